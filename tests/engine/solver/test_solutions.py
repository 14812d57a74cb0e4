import numpy as np
import pytest
import scipy.sparse
from sklearn.linear_model import Lasso, MultiTaskLasso

from dpc_cli import DpcWarning, solve_path
from dpc_cli.engine import compression
from dpc_cli.engine.solver import choice
from dpc_cli.engine.solver.newton import projected
from dpc_cli.engine.solver.protocol import Work
from tests.problems import cvxpy_solution, gaussian_tasks, lambda_max, relative_gap


def certified(Xs, ys, result, tol=1e-6):
    gaps = [relative_gap(Xs, ys, result.coef(k), lam) for k, lam in enumerate(result.lambdas)]
    return result.converged.all() and max(gaps) <= tol


@pytest.mark.parametrize("screening", ["dpc", "none"])
@pytest.mark.parametrize("solver", ["auto", "bcd"])
def test_objectives_are_those_of_cvxpy(solver, screening, at_both_sizes):
    Xs, ys = gaussian_tasks(3, uneven=0.7)
    result = solve_path(Xs, ys, grid=5, solver=solver, screening=screening)
    assert result.objective == pytest.approx([cvxpy_solution(Xs, ys, lam)[0] for lam in result.lambdas], rel=1.1e-6)


def test_one_task_is_the_lasso(at_both_sizes):
    Xs, ys = gaussian_tasks(4, sizes=(30,))
    result = solve_path(Xs, ys, grid=6, tol=1e-12)
    for k, lam in enumerate(result.lambdas):
        lasso = Lasso(lam / 30, fit_intercept=False, tol=1e-14, max_iter=10**6).fit(Xs[0], ys[0])
        assert result.coef(k)[:, 0] == pytest.approx(lasso.coef_, abs=1e-7)


def test_equal_matrices_are_the_multi_task_lasso(at_both_sizes):
    rng = np.random.default_rng(5)
    X, Y = rng.standard_normal((25, 50)), rng.standard_normal((25, 4)) + 3
    result = solve_path([X] * 4, list(Y.T), grid=6, tol=1e-12, intercept=True)
    for k, lam in enumerate(result.lambdas):
        lasso = MultiTaskLasso(lam / 25, tol=1e-14, max_iter=10**6).fit(X, Y)
        assert result.coef(k) == pytest.approx(lasso.coef_.T, abs=1e-7)
        assert result.intercept[k] == pytest.approx(lasso.intercept_, abs=1e-7)


def test_the_solution_is_zero_exactly_from_lambda_max_up(at_both_sizes):
    Xs, ys = gaussian_tasks(6)
    top = lambda_max(Xs, ys)
    result = solve_path(Xs, ys, lambdas=[2 * top, top * (1 + 1e-12), 0.99 * top])
    assert result.lambda_max == pytest.approx(top, rel=1e-13)
    assert result.n_active.tolist() == [0, 0, 1] and result.screening["n_rejected"][:2].tolist() == [40, 40]


def awkward_columns(Xs, ys):
    for X in Xs:
        X[:, 5], X[:, 6], X[:, 7], X[:, 8] = 0.0, 3.0, X[:, 0], -X[:, 1]
        X[:, 9] = X[:, 2] + 1e-7 * X[:, 10]
    Xs[1][:, 3] = 0.0
    return Xs, ys


AWKWARD = {
    "zero, constant and duplicate columns": awkward_columns,
    "one sample": lambda Xs, ys: ([X[:1] for X in Xs], [y[:1] for y in ys]),
    "one task with one sample": lambda Xs, ys: ([Xs[0][:1]], [ys[0][:1]]),
    "one feature": lambda Xs, ys: ([X[:, :1] for X in Xs], ys),
    "a response of zeros": lambda Xs, ys: (Xs, [0 * ys[0], *ys[1:]]),
    "a matrix of zeros": lambda Xs, ys: ([0 * Xs[0], *Xs[1:]], ys),
    "tiny y": lambda Xs, ys: (Xs, [1e-9 * y for y in ys]),
    "huge X": lambda Xs, ys: ([1e8 * X for X in Xs], ys),
    "X beyond float32": lambda Xs, ys: ([1e60 * X for X in Xs], ys),
    "many tiny features": lambda Xs, ys: ([1e-42 * X[:, ::-1] for X in gaussian_tasks(7, d=3000)[0]], ys),
    "one huge task": lambda Xs, ys: ([1e4 * Xs[0], *Xs[1:]], ys),
    "uint8": lambda Xs, ys: ([np.clip(60 * X + 128, 0, 255).astype(np.uint8) for X in Xs], ys),
    "bool": lambda Xs, ys: ([X > 0 for X in Xs], ys),
    "float32": lambda Xs, ys: ([X.astype(np.float32) for X in Xs], ys),
    "CSR": lambda Xs, ys: ([scipy.sparse.csr_array(X * (X > 0.7)) for X in Xs], ys),
    "mixed storage": lambda Xs, ys: ([scipy.sparse.csc_array(Xs[0] * (Xs[0] > 0)), Xs[1] > 0, Xs[2]], ys),
    "tall": lambda Xs, ys: gaussian_tasks(0, sizes=(3000, 2000), d=12, uneven=1.0),
    "tall and wide": lambda Xs, ys: gaussian_tasks(0, sizes=(900, 6), d=300),
}


@pytest.mark.parametrize("solver", ["auto", "bcd"])
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_but_valid_problems_are_certified(case, solver, at_both_sizes):
    Xs, ys = AWKWARD[case](*gaussian_tasks(7))
    assert certified(Xs, ys, solve_path(Xs, ys, grid=12, solver=solver))


def test_a_cold_start_far_below_lambda_max(at_both_sizes):
    Xs, ys = gaussian_tasks(8, sizes=(30,) * 6, d=3000, n_true=100)
    assert certified(Xs, ys, solve_path(Xs, ys, lambdas=[1e-3 * lambda_max(Xs, ys)]))


@pytest.mark.parametrize("sparse", [False, True])
def test_descent_goes_first_where_newton_is_dear(sparse, monkeypatch, as_if_large):
    monkeypatch.setattr(choice.Experience, "_newton_costs", lambda *_: {"own": 1e13})
    monkeypatch.setattr(projected.Newton, "solve", lambda *_: pytest.fail("descent should have been enough"))
    Xs, ys = gaussian_tasks(9, sizes=(150, 200), d=400)
    Xs = [scipy.sparse.csc_array(X * (abs(X) > 1)) for X in Xs] if sparse else Xs
    assert certified(Xs, ys, solve_path(Xs, ys, grid=8, min_ratio=0.1))


def test_descent_takes_over_where_newton_fails(monkeypatch, as_if_large):
    monkeypatch.setattr(projected.Newton, "solve", lambda *_: (None, Work(0, 1, 0, 0)))
    Xs, ys = gaussian_tasks(10)
    assert certified(Xs, ys, solve_path(Xs, ys, grid=8))


def test_compressing_tall_tasks_changes_nothing(monkeypatch, at_both_sizes):
    Xs, ys = gaussian_tasks(11, sizes=(4000, 2500), d=15)
    options = {"grid": 10, "standardize": True, "ridge": 2.0, "covariates": [X[:, :2] ** 2 for X in Xs]}
    verdicts, pays = [], compression._pays
    monkeypatch.setattr(compression, "_pays", lambda *given: verdicts.append(pays(*given)) or len(verdicts) == 1)
    short, full = solve_path(Xs, ys, **options), solve_path(Xs, ys, **options)
    assert verdicts == [True, True]
    assert short.objective == pytest.approx(full.objective, rel=1e-9)
    assert short.coef(9) == pytest.approx(full.coef(9), abs=1e-6)
    assert short.covariate_coef == pytest.approx(full.covariate_coef, abs=1e-6)


@pytest.mark.parametrize("solver", ["auto", "bcd"])
@pytest.mark.parametrize("limits", [{"max_epochs": 1}, {"tol": 1e-30, "max_epochs": 3000}])
def test_what_does_not_converge_ends_flagged_with_its_true_gap(limits, solver, at_both_sizes):
    Xs, ys = gaussian_tasks(12)
    with pytest.warns(DpcWarning, match="did not converge"):
        result = solve_path(Xs, ys, grid=8, solver=solver, **limits)
    gaps = [relative_gap(Xs, ys, result.coef(k), lam) for k, lam in enumerate(result.lambdas)]
    assert result.duality_gap / result.objective == pytest.approx(gaps, abs=1e-12)
    assert np.array_equal(result.converged, result.duality_gap <= result.tol * result.objective)
