"""Sets of integers, held as ascending arrays. NumPy's set functions would sort or hash them anew at every call."""

import numpy as np

from dpc_cli.base.arrays import Ints, Mask


def among(values: Ints, members: Ints) -> Mask:
    """Which of the values, in any order, are members."""
    if not len(members):
        return np.zeros(len(values), bool)
    return np.asarray(members.take(members.searchsorted(values), mode="clip") == values)


def common(first: Ints, second: Ints) -> Ints:
    short, long = sorted((first, second), key=len)
    return short[among(short, long)]


def without(values: Ints, members: Ints) -> Ints:
    return values[~among(values, members)]


def union(*parts: Ints) -> Ints:
    """The parts may be in any order, but ascending ones are only merged."""
    merged = np.sort(np.concatenate(parts), kind="stable")
    first = np.ones(len(merged), bool)
    first[1:] = merged[1:] != merged[:-1]
    return merged[first]


def matches(values: Ints, members: Ints) -> tuple[Ints, Ints]:
    """Where the values are that are members, and where those are among the members."""
    found = np.flatnonzero(among(values, members))
    return found, members.searchsorted(values[found])
