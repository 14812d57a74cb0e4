import numpy as np
import pytest

from dpc_cli import screen, solve_path
from dpc_cli.design import scaled
from dpc_cli.engine import batches, state
from tests.problems import gaussian_tasks, relative_gap

pytestmark = pytest.mark.usefixtures("as_if_large")


def test_skipped_features_are_certified_and_counted_as_the_full_rule_counts_them():
    Xs, ys = gaussian_tasks(0, sizes=(15, 12, 18), d=12_000)
    result = solve_path(Xs, ys, grid=60)
    assert result.timings["passes"].sum() < 20
    for k in range(1, 60):
        assert relative_gap(Xs, ys, result.coef(k), result.lambdas[k]) <= 1e-6
        assert np.array_equal(result.survivors(k), screen(Xs, ys, result.lambdas[k], result.coef(k - 1)))


def test_a_shortlist_that_is_far_too_short_costs_only_time(monkeypatch):
    for module in (batches, state):
        monkeypatch.setattr(module, "shortlist_size", lambda problem, n_active, *_: n_active + 2)
    monkeypatch.setattr(batches, "_must_certify", lambda problem, shortlist, waiting: len(waiting) > 4)
    Xs, ys = gaussian_tasks(1, d=500)
    result = solve_path(Xs, ys, grid=15)
    assert max(relative_gap(Xs, ys, result.coef(k), lam) for k, lam in enumerate(result.lambdas)) <= 1e-6
    assert all(np.isin(result.active(k), result.survivors(k)).all() for k in range(15))


def test_a_small_problem_does_without_one_and_ends_in_the_same_place(monkeypatch):
    Xs, ys = gaussian_tasks(0, sizes=(15, 12, 18), d=12_000)
    listed = solve_path(Xs, ys, grid=30, tol=1e-10)
    monkeypatch.setattr(scaled, "_SMALL", 10**5)
    whole = solve_path(Xs, ys, grid=30, tol=1e-10)
    assert whole.timings["passes"][1:].min() >= 1 > listed.timings["passes"][1:].min()
    assert np.allclose(whole.objective, listed.objective, rtol=2e-10, atol=0)
