"""No active feature is ever discarded, and these tests would notice if one were."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from dpc_cli import screen, solve_path
from dpc_cli.engine.screening import bound, rule
from tests.problems import gaussian_tasks, relative_gap

pytestmark = pytest.mark.usefixtures("at_both_sizes")

GRIDS, SLOPPINESS = [4, 150], [0.0, 0.002, 0.05, 1.0]
MODELS = [{}, {"ridge": 0.7}, {"standardize": True, "task_weights": "balanced"}]


@cache
def truth(seed, grid, model=0):
    """Half of the problems have very few samples: there the bound is nearly attained, and a fault shows."""
    Xs, ys = gaussian_tasks(seed, sizes=((12, 7, 15) if seed < 4 else (3, 4, 3))[: 1 + seed % 3], d=60, uneven=0.8)
    Xs = [X * 10.0 ** (seed % 4 - 1) for X in Xs]
    exact = solve_path(Xs, ys, grid=grid, min_ratio=0.05, tol=1e-12, screening="none", **MODELS[model])
    if not model:
        assert max(relative_gap(Xs, ys, exact.coef(k), lam) for k, lam in enumerate(exact.lambdas)) < 1e-11
    return Xs, ys, exact


def active(exact, k):
    return exact.active(k)[exact.row_norms(k) > 1e-6 * exact.row_norms(k).max(initial=0)]


def losses(seeds, grid, sloppiness, model=0):
    """How many active features are lost to spoilt solutions, at the previous λ or the same, and how many in all."""
    lost = discarded = 0
    for seed in seeds:
        (Xs, ys, exact), rng = truth(seed, grid, model), np.random.default_rng(seed)
        for k, back in itertools.product(range(1, grid, max(1, grid // 6)), (1, 0)):
            W = exact.coef(k - back) * (1 + sloppiness * rng.standard_normal((60, len(Xs))))
            W[rng.integers(60)] += sloppiness * np.abs(W).max()
            survivors = screen(Xs, ys, exact.lambdas[k], W, threads=1, **MODELS[model])
            lost += len(np.setdiff1d(active(exact, k), survivors))
            discarded += 60 - len(survivors)
    return lost, discarded


@pytest.mark.parametrize("model", range(len(MODELS)))
@pytest.mark.parametrize("sloppiness", SLOPPINESS)
@pytest.mark.parametrize("grid", GRIDS)
def test_no_active_feature_is_lost_from_a_sloppy_solution(grid, sloppiness, model):
    lost, discarded = losses(range(8), grid, sloppiness, model)
    assert lost == 0 and discarded > 0


@pytest.mark.parametrize("solver", ["auto", "bcd"])
@pytest.mark.parametrize("grid", GRIDS)
def test_no_active_feature_is_lost_along_a_path_solved_loosely(grid, solver):
    for seed in range(8):
        Xs, ys, exact = truth(seed, grid)
        loose = solve_path(Xs, ys, grid=grid, min_ratio=0.05, tol=0.03, solver=solver)
        assert all(np.isin(active(exact, k), loose.survivors(k)).all() for k in range(grid))
        assert (loose.screening["n_rejected"] <= loose.screening["n_rejected_final"]).all()


def test_a_shrunken_radius_is_caught(monkeypatch):
    sound = rule.dpc_ball
    monkeypatch.setattr(rule, "dpc_ball", lambda *given: replace(sound(*given), radius=0.3 * sound(*given).radius))
    assert any(losses(range(8), grid, sloppiness)[0] for grid in GRIDS for sloppiness in SLOPPINESS)


def test_unsquared_norms_are_caught(monkeypatch):
    sound = bound.Columns.of

    def misprinted(stats, samples):
        return sound(stats, samples)._replace(squared_norms=np.sqrt(stats.squared_norms))

    monkeypatch.setattr(bound.Columns, "of", misprinted)
    assert losses(range(8), 4, 0.002)[0] > 0


def test_an_exact_solution_at_the_same_lambda_leaves_little_but_its_support():
    Xs, ys, exact = truth(2, 4)
    assert np.array_equal(screen(Xs, ys, exact.lambdas[2], exact.coef(2)), exact.active(2))
    assert len(screen(Xs, ys, 1.001 * exact.lambda_max)) == 0
