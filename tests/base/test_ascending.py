import numpy as np
import pytest

from dpc_cli.base.ascending import among, common, matches, union, without


@pytest.mark.parametrize("sizes", [(0, 0), (0, 5), (5, 0), (1, 1), (3, 40), (40, 3), (30, 30)])
def test_against_the_sets_of_python(sizes):
    generator = np.random.default_rng(sizes)
    for _ in range(20):
        values, members = (generator.choice(45, size, replace=False) for size in sizes)
        members = np.sort(members).astype(np.int32)
        ours, theirs = set(values), set(members)
        assert among(values, members).tolist() == [value in theirs for value in values]
        assert without(values, members).tolist() == [value for value in values if value not in theirs]
        assert common(np.sort(values), members).tolist() == sorted(ours & theirs)
        assert union(values, members, values).tolist() == sorted(ours | theirs)
        here, there = matches(values, members)
        assert values[here].tolist() == members[there].tolist() == [value for value in values if value in theirs]
