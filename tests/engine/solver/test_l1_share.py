"""Problems with an ℓ1 share on which descent alone crawls."""

import numpy as np
import pytest

from dpc_cli import solve_path
from dpc_cli.engine.solver import choice
from dpc_cli.engine.solver.choice import Choice
from dpc_cli.engine.solver.descent import blocked
from tests.problems import gaussian_tasks

pytestmark = pytest.mark.usefixtures("as_if_large")


def relative_gaps(Xs, ys, result, share, ridge=0.0):
    gaps = []
    for k, lam in enumerate(result.lambdas):
        W = result.coef(k)
        residuals = [y - X @ w for X, y, w in zip(Xs, ys, W.T, strict=True)]
        sizes = np.abs(np.array([r @ X for r, X in zip(residuals, Xs, strict=True)]).T - 2 * ridge * W)
        low, high = lam, 2 * lam
        for _ in range(60):
            middle = (low + high) / 2
            feasible = np.linalg.norm(np.maximum(sizes - share * middle, 0), axis=1).max() <= (1 - share) * middle
            low, high = (low, middle) if feasible else (middle, high)
        loss = sum(r @ r for r in residuals) / 2 + ridge * np.sum(W**2)
        primal = loss + lam * ((1 - share) * np.linalg.norm(W, axis=1).sum() + share * np.abs(W).sum())
        dual = lam / high * sum(map(np.dot, residuals, ys)) - (lam / high) ** 2 * loss
        gaps.append(1 - dual / primal)
    return np.array(gaps)


@pytest.mark.parametrize("ridge", [0.0, 0.3])
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("sizes", [(20, 35, 28), (200, 150)])
def test_newtons_method_solves_them_without_descent(sizes, share, ridge, monkeypatch):
    monkeypatch.setattr(choice.Experience, "choose", lambda *_: Choice(0, True, "own"))
    monkeypatch.setattr(blocked._Float32Epochs, "run", lambda *_: pytest.fail("Newton's method should be enough"))
    Xs, ys = gaussian_tasks(2, sizes=sizes, d=80)
    Xs = [X + 2 * np.roll(X, 1, axis=1) for X in Xs]
    result = solve_path(Xs, ys, grid=15, l1_share=share, ridge=ridge)
    assert relative_gaps(Xs, ys, result, share, ridge).max() <= 1e-6
    assert result.timings["epochs"].mean() < 15


def genotypes(n, d, n_tasks):
    rng = np.random.default_rng(0)
    X = rng.binomial(2, 0.3, (n, d)).astype(np.int8)
    return X, 0.3 * X[:, :100:10] @ rng.standard_normal((10, n_tasks)) + rng.standard_normal((n, n_tasks))


def test_identical_columns_under_a_small_ridge_share_their_weight_in_few_epochs():
    X, Y = genotypes(400, 100, 2)
    X = np.hstack([X, X])
    result = solve_path(X, Y, grid=8, min_ratio=0.03, l1_share=0.5, ridge=1e-3)
    assert relative_gaps([X] * 2, list(Y.T), result, 0.5, 1e-3).max() <= 1e-6
    assert result.timings["epochs"].sum() < 1000


def test_a_small_task_on_a_shared_matrix_needs_the_epochs_that_it_needs_on_its_own(monkeypatch):
    monkeypatch.setattr(choice.Experience, "_newton_costs", lambda *_: {})
    X, Y = genotypes(1000, 300, 2)
    Y[30:, 1], options = np.nan, {"standardize": True, "task_weights": "balanced", "l1_share": 0.5, "grid": 12}
    shared, apart = solve_path(X, Y, **options), solve_path([X, X[:30].copy()], [Y[:, 0], Y[:30, 1]], **options)
    assert shared.objective == pytest.approx(apart.objective, rel=2e-6)
    assert shared.timings["epochs"].sum() < 2 * apart.timings["epochs"].sum()
