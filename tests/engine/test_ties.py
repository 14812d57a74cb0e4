"""Under an ℓ1 share, the first of several identical columns has the weight."""

import numpy as np
import pytest
import scipy.sparse

from dpc_cli import cross_validate, read_result, solve_path
from dpc_cli.engine.exchanges import earliest
from tests.problems import write_root

pytestmark = pytest.mark.usefixtures("at_both_sizes")


def copies(seed):
    """Columns 20 to 24 are copies of 0 to 4, some turned round; in task 1, column 25 is one of 5 too."""
    rng = np.random.default_rng(seed)
    X = rng.binomial(2, 0.4, (60, 700)).astype(float)
    X[:, 20:25], X[:30, 25] = np.where(np.arange(5) % 2, X[:, :5], 2 - X[:, :5]), X[:30, 5]
    Y = X[:, :5] @ rng.standard_normal((5, 2)) + 0.3 * rng.standard_normal((60, 2))
    Y[:, 1] += 3 * X[:, 5]
    Y[30:, 1] = np.nan
    return X, Y


@pytest.mark.parametrize("how", ["", "--solver bcd", "--screening none", "--max-features 7", "--workers 2"])
@pytest.mark.parametrize("share", [0.7, 1])
def test_later_copies_have_no_weight_and_the_certificate_stands(share, how, dpc):
    X, Y = copies(0)
    write_root("in.h5", X=X[:, ::-1], Y=Y)
    dpc(f"path in.h5 --intercept --l1-share {share} --grid 8 --min-ratio 0.05 --tol 1e-9 --out r.h5 {how}")
    dpc("verify r.h5 in.h5")
    result = read_result("r.h5")
    W = np.array([result.coef(k)[::-1] for k in range(len(result.lambdas))])
    assert not W[:, :5].any() and W[-1, 20:25].any()
    assert not (W[:, 5, 1] * (W[:, 5, 0] == 0)).any() and W[:, 25, 1].any()


def test_a_ridge_spreads_the_weight():
    W = solve_path(*copies(1), intercept=True, l1_share=0.5, ridge=1.0, grid=3, min_ratio=0.1, tol=1e-12).coef(2)
    assert np.abs(W[:5]) == pytest.approx(np.abs(W[20:25]), abs=1e-4) and W[:5].any()


@pytest.mark.filterwarnings("ignore::dpc_cli.DpcWarning")
@pytest.mark.parametrize("share", [0.5, 1])
def test_held_out_predictions_do_not_depend_on_storage(share):
    rng = np.random.default_rng(0)
    X = np.zeros((90, 200), np.int8)
    X[rng.integers(90, size=(2, 200)), np.arange(200)] = 1
    Y = np.where(rng.random((90, 3)) < 0.1, np.nan, rng.standard_normal((90, 3)))
    options = {"standardize": True, "l1_share": share, "folds": 3, "grid": 3, "min_ratio": 0.4, "tol": 1e-12}
    first, *others = (
        cross_validate(own, Y, **options).sections["cv"]["predictions"]
        for own in (X, X.astype(float), scipy.sparse.csc_matrix(X))
    )
    assert np.abs(others - first).max() < 1e-4


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 3, 0, 1], [3, 0, 1, 2], [1, 2, 3, 0]])
@pytest.mark.parametrize("solver", ["auto", "bcd"])
def test_different_columns_that_tie(order, solver):
    """{a} + {b, c} = {a, c} + {b}, so every solution with the fit (2, 1.5, 2) and the sum 3.5 is as good."""
    X = np.array([[1, 0, 0], [0, 1, 1], [1, 0, 1], [0, 1, 0]], float).T[:, order]
    w = solve_path(X, [3.0, 2.5, 2.0], l1_share=1, lambdas=[1.0], tol=1e-12, solver=solver).coef(0)[:, 0]
    ends = np.array([[1.5, 1.5, 0.5, 0], [0, 0, 2, 1.5]])[:, order]
    assert w == pytest.approx(min(ends, key=lambda end: end @ np.arange(1, 5) ** 0.37), abs=1e-5)


def test_ties_far_into_a_genome_are_decided_too():
    columns, ends = np.array([[1.0, 0, 0], [0, 1, 1], [1, 0, 1], [0, 1, 0]]), np.array([[1.0, 1, 0, 0], [0, 0, 1, 1]])
    for end, features in zip(ends, ([0, 3, 1, 2], [1, 2, 0, 3]), strict=True):
        assert earliest(columns, np.full(4, 0.5), 10**6 + np.array(features)) == pytest.approx(end)
