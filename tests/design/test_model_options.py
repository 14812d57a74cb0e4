import tracemalloc

import numpy as np
import pytest
import scipy.sparse

from dpc_cli import read_result, solve_path
from tests.problems import cvxpy_solution, dense, gaussian_tasks, write_root, write_tasks

pytestmark = pytest.mark.usefixtures("at_both_sizes")

OPTIONS = {
    "task weights": {"task_weights": [0.5, 4.0, 9.0]},
    "balanced": {"task_weights": "balanced"},
    "ridge": {"ridge": 3.0},
    "intercept": {"intercept": True},
    "standardize": {"standardize": True},
    "scale response": {"scale_response": True},
    "covariates": {"covariates": True},
    "penalty factors": {"penalty_factors": True},
}
OPTIONS["all"] = {name: value for options in OPTIONS.values() for name, value in options.items()}


def flags(options):
    words = []
    for name, value in options.items():
        if name not in ("covariates", "penalty_factors"):
            words.append("--" + name.replace("_", "-"))
            words += [] if value is True else [",".join(map(str, value)) if isinstance(value, list) else value]
    return words


def check_against_cvxpy(result, Xs, ys, options):
    Zs = options.get("covariates") or [None] * len(Xs)
    for k in (1, 3):
        objective, predict = cvxpy_solution(Xs, ys, result.lambdas[k], **options)
        assert result.objective[k] == pytest.approx(objective, rel=1e-7)
        for t, (X, Z) in enumerate(zip(Xs, Zs, strict=True)):
            fit = dense(X) @ result.coef(k)[:, t] + result.intercept[k, t]
            fit += 0 if Z is None else Z @ result.covariate_coef[k, t, : Z.shape[1]]
            assert fit == pytest.approx(predict(t, X, Z), abs=2e-3 * ys[t].std())


@pytest.mark.parametrize(("solver", "sparse"), [("auto", False), ("auto", True), ("bcd", False), ("bcd", True)])
@pytest.mark.parametrize("case", OPTIONS)
def test_options_alone_and_together_agree_with_cvxpy_and_pass_verify(case, solver, sparse, dpc):
    rng, (Xs, ys), options = np.random.default_rng(1), gaussian_tasks(1, d=25, uneven=0.5), dict(OPTIONS[case])
    Xs, ys = [np.maximum(X, 0) for X in Xs], [y * scale + 4 for y, scale in zip(ys, (1, 5, 0.5), strict=True)]
    Xs[0][:, 2] = 0.1
    Xs = [scipy.sparse.csr_array(X) for X in Xs] if sparse else Xs
    root = {}
    if "covariates" in options:
        Z = rng.standard_normal((14, 2))
        options["covariates"] = [np.column_stack([Z, Z.sum(axis=1), np.ones(14)]), rng.standard_normal((20, 1)), None]
    if "penalty_factors" in options:
        options["penalty_factors"] = root["penalty_factors"] = rng.uniform(0.3, 3, 25)
    write_tasks("in.h5", Xs, ys, options.get("covariates"), **root)
    dpc(f"screen --data in.h5 --grid 4 --min-ratio 0.05 --tol 1e-9 --solver {solver}", *flags(options))
    check_against_cvxpy(read_result("in.screen.h5"), Xs, ys, options)
    dpc("verify in.screen.h5 --data in.h5")


@pytest.mark.parametrize("solver", ["auto", "bcd"])
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("missing", [0.1, 0.6])
def test_a_shared_matrix_with_missing_responses(missing, standardize, solver, dpc):
    rng = np.random.default_rng(2)
    X, Z = rng.integers(0, 3, (30, 45), np.int8), rng.standard_normal((30, 2))
    Y = X[:, :3] @ rng.standard_normal((3, 6)) + rng.standard_normal((30, 6))
    Y[:, 1:5][rng.random((30, 4)) < missing] = np.nan  # the first task and the last keep the same rows
    write_root("in.h5", X=X, Y=Y, Z=Z)
    options = {"standardize": True, "ridge": 0.5} if standardize else {}
    dpc(f"path --data in.h5 --grid 4 --min-ratio 0.05 --tol 1e-9 --solver {solver}", *flags(options))
    rows = [~np.isnan(y) for y in Y.T]
    Xs, ys = [X[own] for own in rows], [y[own] for y, own in zip(Y.T, rows, strict=True)]
    check_against_cvxpy(read_result("in.path.h5"), Xs, ys, {**options, "covariates": [Z[own] for own in rows]})
    dpc("verify in.path.h5 --data in.h5")


@pytest.mark.parametrize("solver", ["auto", "bcd"])
def test_a_large_mean_costs_no_accuracy(solver, dpc):
    Xs, ys = gaussian_tasks(3)
    write_tasks("in.h5", [X + 1e6 for X in Xs], [y + 1e6 for y in ys])
    dpc(f"path --data in.h5 --grid 8 --standardize --solver {solver}")
    dpc("verify in.path.h5 --data in.h5")
    expected = solve_path(Xs, ys, grid=8, standardize=True).objective
    assert read_result("in.path.h5").objective == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("sparse", [False, True])
def test_options_neither_copy_nor_widen_x(sparse):
    rng = np.random.default_rng(4)
    X = (rng.random((800, 30_000), np.float32) < 0.02).astype(np.int8)
    ys = [X[:, :20] @ rng.standard_normal(20) for _ in range(2)]
    X = scipy.sparse.csc_array(X) if sparse else X
    options = {"grid": 3, "min_ratio": 0.7, "standardize": True, "ridge": 1.0, "task_weights": [1, 2], "threads": 1}
    solve_path([X, X], ys, **options)  # compiling takes memory too
    tracemalloc.start()
    solve_path([X, X], ys, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 800 * 30_000


def test_what_is_constant_but_for_rounding_counts_as_constant(dpc):
    Xs, ys = gaussian_tasks(5)
    almost = [np.where(y > 0, 0.3, 0.1 + 0.2) for y in ys]
    write_tasks("in.h5", Xs, [almost[0], *ys[1:]], almost)
    dpc("path --data in.h5 --grid 4 --intercept --scale-response")
    dpc("verify in.path.h5 --data in.h5")
    assert not read_result("in.path.h5").coef(3)[:, 0].any()
