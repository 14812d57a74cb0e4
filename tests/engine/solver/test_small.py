"""Descent on Gram matrices, and its handing over to the general solver."""

import numpy as np
import pytest
from sklearn.linear_model import lasso_path

from dpc_cli import cross_validate, solve_path
from dpc_cli.engine.solver import small
from dpc_cli.engine.solver.auto import AutoSolver
from tests.models import cvxpy_model, mixed_tasks
from tests.problems import gaussian_tasks, relative_gap


@pytest.fixture
def general(monkeypatch):
    """The λ at which the general solver was called."""
    lambdas, solve = [], AutoSolver.solve

    def spy(self, design, request):
        lambdas.append(request.lam)
        return solve(self, design, request)

    monkeypatch.setattr(AutoSolver, "solve", spy)
    return lambdas


def gene(seed=0, n=120, d=600):
    """Genotypes in strong linkage, with runs of identical ones."""
    rng = np.random.default_rng(seed)
    X = rng.binomial(2, 0.3, (n, d)).astype(np.int8)
    for j in range(1, d):
        np.copyto(X[:, j], X[:, j - 1], where=rng.random(n) < rng.choice([0.5, 0.97, 1]))
    return X, X[:, [40, 300, 500]] @ [0.6, -0.5, 0.4] + rng.standard_normal(n)


def worst_gap(Xs, ys, result):
    return max(relative_gap(Xs, ys, result.coef(k), lam) for k, lam in enumerate(result.lambdas))


@pytest.mark.parametrize("seed", range(3))
def test_it_solves_a_gene_alone_and_gives_the_first_of_identical_columns_their_weight(seed, general):
    X, y = gene(seed)
    result = solve_path([X], [y], grid=20, min_ratio=0.02)
    assert not general and worst_gap([X], [y], result) <= 1e-6
    theirs = lasso_path(X.astype(float), y, alphas=result.lambdas / len(y), tol=1e-12, max_iter=10**6)[1]
    assert np.allclose(X @ result.coef(19)[:, 0], X @ theirs[:, -1], atol=1e-3)
    assert np.isin(result.active(19), np.unique(X, axis=1, return_index=True)[1]).all()


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_small_ridge_spreads_the_weight_evenly_over_copies_of_either_sign(share, general):
    Xs, ys = gaussian_tasks(0, sizes=(60, 70), d=20)
    Xs = [np.hstack([X, X, sign * X]) for X, sign in zip(Xs, (1, -1), strict=True)]
    result = solve_path(Xs, ys, grid=6, ridge=1e-3, l1_share=share)
    first, second, third = np.split(result.coef(5), 3)
    assert not general and np.allclose(first, second) and np.allclose(first, third * [1, -1])
    theirs = cvxpy_model(Xs, ys, result.lambdas[5], l1_share=share, ridge=1e-3)[0]
    assert result.objective[5] == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize("limits", [{"_BYTES": 8 * 120 * 60, "_LEAST_ROOM": 1}, {"_ALLOWANCE": 0, "_MOST_SAVED": 1e5}])
def test_the_general_solver_goes_on_where_room_or_patience_ends(limits, general, monkeypatch):
    for name, value in limits.items():
        monkeypatch.setattr(small, name, value)
    X, y = gene()
    result = solve_path([X], [y], grid=20, min_ratio=0.005)
    assert result.lambdas[1] > general[0] > general[-1] == result.lambdas[-1]
    assert worst_gap([X], [y], result) <= 1e-6


def test_columns_that_only_look_identical_are_let_in_at_last(general, monkeypatch):
    monkeypatch.setattr("dpc_cli.engine.solver.working_set._SAME_SIGNATURE", 0.5)
    Xs, ys = gaussian_tasks(0)
    assert worst_gap(Xs, ys, solve_path(Xs, ys, grid=8)) <= 1e-6 and general


def test_it_follows_shortlists_from_one_to_the_next(general):
    Xs, ys = gaussian_tasks(0, sizes=(25, 30), d=60_000)
    result = solve_path(Xs, ys, grid=30, min_ratio=0.1)
    assert not general and result.timings["passes"][1:].min() < 1 and worst_gap(Xs, ys, result) <= 1e-6


def test_folds_with_covariates_and_missing_responses_score_as_under_the_general_solver(general, request):
    X, y = gene()
    rng = np.random.default_rng(1)
    Y = np.where(rng.random((len(y), 3)) < 0.2, np.nan, y[:, None] + 0.1 * rng.standard_normal((len(y), 3)))
    options = {"covariates": rng.standard_normal((len(y), 4)), "standardize": True, "grid": 8, "min_ratio": 0.3}
    ours = cross_validate(X, Y, **options, tol=1e-9)
    assert not general
    request.getfixturevalue("as_if_large")
    theirs = cross_validate(X, Y, **options, tol=1e-9)
    assert general and np.allclose(ours.sections["cv"]["errors"], theirs.sections["cv"]["errors"], rtol=1e-5)


def test_a_small_logistic_path_needs_no_other_least_squares_solver(monkeypatch):
    monkeypatch.setattr(AutoSolver, "least_squares", None)
    Xs, ys = mixed_tasks(0)
    result = solve_path(Xs, ys, loss="auto", intercept=True, grid=6, tol=1e-9)
    theirs = cvxpy_model(Xs, ys, result.lambdas[-1], loss="auto", intercept=True)[0]
    assert result.converged.all() and result.objective[-1] == pytest.approx(theirs, rel=1e-7)
