"""Each step for tasks on one matrix, forced in turn, although these problems are too small to need it."""

import math

import h5py
import numpy as np
import pytest

from dpc_cli import read_result, solve_path
from dpc_cli.base.parallel import threads
from dpc_cli.engine.solver import choice
from dpc_cli.engine.solver.choice import Choice
from dpc_cli.engine.solver.descent import blocked
from dpc_cli.engine.solver.newton import projected
from dpc_cli.engine.solver.protocol import Work
from tests.problems import cvxpy_solution, gaussian_tasks, relative_gap, write_root

pytestmark = pytest.mark.usefixtures("always_packed")
STEPS = {"descent": Choice(math.inf, True, None), **{form: Choice(0, True, form) for form in ("own", "wide", "tall")}}


@pytest.fixture
def force(monkeypatch):
    """Also cut the work among the threads, however little there is."""
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 1)
    monkeypatch.setattr(blocked, "_WORK_PER_MEETING", 1)
    return lambda step: monkeypatch.setattr(choice.Experience, "choose", lambda *_: STEPS[step])


def write_cohort(kind, n=70, d=60, few=False):
    """Linked variants with missing calls, traits that lack samples, and covariates. Returns each task's own data."""
    rng = np.random.default_rng(0)
    G = rng.integers(0, 3, (n, d))
    for j in range(1, d):
        G[:, j] = np.where(rng.random(n) < 0.7, G[:, j - 1], G[:, j])
    absent, fill, Z = rng.random((n, d)) < 0.05, G.mean(axis=0), rng.standard_normal((n, 2))
    X = np.where(absent, fill, G)
    Y = X[:, ::9] @ rng.standard_normal((len(X[0, ::9]), 5)) + Z[:, :1] + rng.standard_normal((n, 5))
    Y[:, 2:][rng.random((n, 3)) < [0.1, 0.2, 0.7 if few else 0.1]] = np.nan
    if kind == "float":
        write_root("in.h5", X=X, Y=Y, Z=Z)
    else:
        write_root("in.h5", X=np.where(absent, -127, G).astype(np.int8), Y=Y, Z=Z, missing_fill=fill)
        with h5py.File("in.h5", "r+") as file:
            file["X"].attrs["missing_value"] = -127
    rows = [~np.isnan(y) for y in Y.T]
    return [X[own] for own in rows], [y[own] for y, own in zip(Y.T, rows, strict=True)], [Z[own] for own in rows]


MODELS = {
    "": {},
    "--standardize --scale-response --ridge 2": {"standardize": True, "scale_response": True, "ridge": 2.0},
    "--intercept --task-weights 1,1,2,1,30": {"intercept": True, "task_weights": [1, 1, 2, 1, 30]},
}


@pytest.mark.parametrize("flags", MODELS)
@pytest.mark.parametrize("kind", ["two-bit", "float"])
@pytest.mark.parametrize("step", STEPS)
def test_objectives_are_those_of_cvxpy(step, kind, flags, force, dpc):
    force(step)
    Xs, ys, Zs = write_cohort(kind, few=True)
    dpc(f"path --data in.h5 --grid 4 --min-ratio 0.03 --tol 1e-10 --threads 3 {flags}")
    result = read_result("in.path.h5")
    expected, _ = cvxpy_solution(Xs, ys, result.lambdas[3], covariates=Zs, **MODELS[flags])
    assert result.objective[3] == pytest.approx(expected, rel=1e-7)
    dpc("verify in.path.h5 --data in.h5")


@pytest.mark.parametrize("step", ["own", "wide", "tall"])
def test_newtons_method_needs_few_steps(step, force, dpc, monkeypatch):
    force(step)
    write_cohort("two-bit", n=300, d=100)
    monkeypatch.setattr(
        blocked._Float32Epochs, "run", lambda *_: pytest.fail("Newton's method should have been enough")
    )
    dpc("path --data in.h5 --grid 20 --standardize")
    assert read_result("in.path.h5").timings["epochs"].mean() < 10


@pytest.mark.parametrize("step", ["own", "tall"])
def test_so_are_those_of_complete_traits_which_share_everything(step, force, monkeypatch):
    force(step)
    monkeypatch.setattr(blocked._Float32Epochs, "run", lambda *_: pytest.fail("Newton's method should be enough"))
    (X, *_), ys, (Z, *_) = write_cohort("float", n=200)
    result = solve_path(X, np.column_stack(ys[:2]), covariates=Z, intercept=True, grid=10, tol=1e-10, threads=2)
    expected, _ = cvxpy_solution([X] * 2, ys[:2], result.lambdas[9], covariates=[Z] * 2, intercept=True)
    assert result.objective[9] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e50, 1), (1e-42, 1e-9), (1, 1e50)])
def test_data_beyond_float32_are_certified(x_unit, y_unit, step, force):
    force(step)
    (X,), _ = gaussian_tasks(0, sizes=(50,), uneven=1.0)
    X[:, 5], X[:, 6], X[:, 7] = 0.0, X[:, 0], -X[:, 1]
    Xs, ys = [x_unit * X] * 2, [y_unit * X[:, :3].sum(axis=1), y_unit * (X[:, 0] + X[:, 9])]
    result = solve_path(Xs, ys, grid=8)
    assert max(relative_gap(Xs, ys, result.coef(k), lam) for k, lam in enumerate(result.lambdas)) <= 1e-6


@pytest.mark.parametrize("n_threads", [1, 2, 5])
def test_descent_in_blocks_on_separate_matrices_is_certified_and_repeatable(n_threads, force):
    force("descent")
    Xs, ys = gaussian_tasks(1, sizes=(70, 33, 140), d=150, uneven=0.5)
    first, second = (solve_path(Xs, ys, grid=6, min_ratio=0.05, threads=n_threads) for _ in range(2))
    assert np.array_equal(first.coef(5), second.coef(5))
    assert max(relative_gap(Xs, ys, first.coef(k), lam) for k, lam in enumerate(first.lambdas)) <= 1e-6


def test_descent_recovers_from_a_curvature_that_is_far_too_small(force, dpc, monkeypatch):
    force("descent")
    write_cohort("two-bit", few=True)
    monkeypatch.setattr(blocked, "_BOLD", 1e-6)
    monkeypatch.setattr(blocked, "_EVEN", 1.0)
    dpc("path --data in.h5 --grid 5 --min-ratio 0.001 --intercept")
    dpc("verify in.path.h5 --data in.h5")


def test_a_thread_that_fails_does_not_leave_the_others_waiting(force, monkeypatch):
    def epoch(*arguments, sound=blocked.epoch):
        if arguments[2].thread == 1:
            raise MemoryError
        sound(*arguments)

    force("descent")
    monkeypatch.setattr(blocked, "epoch", epoch)
    with pytest.raises(MemoryError):
        solve_path(*gaussian_tasks(1, sizes=(70, 140)), grid=3, threads=2)


@pytest.mark.parametrize("step", ["wide", "tall"])
def test_descent_takes_over_where_newton_fails(step, force, dpc, monkeypatch):
    force(step)
    write_cohort("two-bit")
    monkeypatch.setattr(projected.Newton, "solve", lambda *_: (None, Work(1, 1, 0, 0)))
    dpc("path --data in.h5 --grid 4")
    dpc("verify in.path.h5 --data in.h5")


def test_the_choice_follows_the_progress_of_descent(monkeypatch):
    """The same shapes, with independent columns and with nearly dependent ones."""
    chosen, choose = [], choice.Experience.choose
    monkeypatch.setattr(choice.Experience, "choose", lambda *given: chosen.append(choose(*given)) or chosen[-1])
    monkeypatch.setattr(choice.Experience, "_newton_costs", lambda *_: {"own": 2e8})  # about 40 epochs
    shares = []
    for common in (0.0, 8.0):
        rng = np.random.default_rng(0)
        X = rng.standard_normal((900, 300)) + common * rng.standard_normal((900, 30)) @ rng.standard_normal((30, 300))
        chosen.clear()
        solve_path([X] * 3, list(rng.standard_normal((3, 900))), grid=20, min_ratio=0.03)
        shares.append(np.mean([own.epochs > 0 for own in chosen[-8:]]))
    assert shares[0] > 0.8 and shares[1] < 0.4
