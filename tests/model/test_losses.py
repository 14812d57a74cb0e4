import math

import numpy as np
import pytest
import scipy.sparse
from sklearn.linear_model import LogisticRegression

from dpc_cli import InputError, solve_path
from dpc_cli.base.parallel import threads
from dpc_cli.engine.solver import choice
from dpc_cli.engine.solver.choice import Choice
from dpc_cli.engine.solver.descent import blocked
from tests.models import cvxpy_model, extras, mixed_tasks
from tests.problems import dense, gaussian_tasks

OPTIONS = {
    "logistic": {"loss": "auto"},
    "intercept": {"loss": "auto", "intercept": True},
    "covariates": {"loss": "auto", "covariates": True},
    "ridge and task weights": {"loss": "auto", "ridge": 0.4, "task_weights": [0.5, 4.0, 2.0]},
    "weights": {"sample_weights": True, "standardize": True, "scale_response": True, "task_weights": "balanced"},
    "offsets": {"sample_offsets": True, "scale_response": True},
    "half ℓ1": {"l1_share": 0.5},
    "all ℓ1": {"l1_share": 1.0, "ridge": 0.3},
    "free features": {"penalty_factors": True, "ridge": 0.5},
}
OPTIONS["all but ℓ1"] = {name: value for own in OPTIONS.values() for name, value in own.items() if name != "l1_share"}
OPTIONS["all but ℓ1"]["ridge"] = 0.01
OPTIONS["all"] = {**OPTIONS["all but ℓ1"], "l1_share": 0.3}


def check_against_cvxpy(Xs, ys, case, given=None, **settings):
    options = {name: (given or extras(1, Xs)).get(name, value) for name, value in OPTIONS[case].items()}
    result = solve_path(Xs, ys, grid=4, min_ratio=0.05, tol=1e-10, **options, **settings)
    assert result.converged.all()
    for k in (0, 3):
        objective, fits = cvxpy_model(Xs, ys, result.lambdas[k], **options)
        assert result.objective[k] == pytest.approx(objective, rel=1e-7)
        for t, X in enumerate(Xs):
            fit = dense(X) @ result.coef(k)[:, t] + result.intercept[k, t]
            if "covariates" in options:
                fit += options["covariates"][t] @ result.covariate_coef[k, t, : options["covariates"][t].shape[1]]
            fit += options["sample_offsets"][t] if "sample_offsets" in options else 0
            assert fit == pytest.approx(fits[t], abs=5e-3)
    assert len(solve_path(Xs, ys, lambdas=[0.999 * result.lambda_max], **options).active(0)) > result.n_active[0]


@pytest.mark.parametrize(("solver", "sparse"), [("auto", False), ("auto", True), ("bcd", False)])
@pytest.mark.parametrize("case", OPTIONS)
def test_options_alone_and_together_agree_with_cvxpy(at_both_sizes, case, solver, sparse):
    Xs, ys = mixed_tasks(1, uneven=0.3)
    check_against_cvxpy([scipy.sparse.csr_array(X * (X > 0)) for X in Xs] if sparse else Xs, ys, case, solver=solver)


@pytest.mark.parametrize(
    ("step", "case"),
    [
        ("descent", "all"),
        ("own", "all"),
        *((step, case) for step in ("descent", "own", "wide", "tall") for case in ("weights", "all but ℓ1")),
    ],
)
def test_every_step_does_so_on_shared_genotypes(as_if_large, step, case, monkeypatch):
    forced = Choice(math.inf, True, None) if step == "descent" else Choice(0, True, step)
    monkeypatch.setattr(choice.Experience, "choose", lambda *_: forced)
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 1)
    monkeypatch.setattr(blocked, "_WORK_PER_MEETING", 1)
    rng = np.random.default_rng(2)
    X = rng.integers(0, 3, (90, 25), np.int8)
    ys = [X[:, :4] @ rng.standard_normal(4) + rng.standard_normal(90) for _ in range(4)]
    ys[:2] = [1.0 * (y > np.median(y)) for y in ys[:2]]
    given = extras(1, [X] * 4)
    given["sample_weights"][3] = given["sample_weights"][2] * (np.arange(90) % 9 > 0)
    check_against_cvxpy([X] * 4, ys, case, given, threads=2)


@pytest.mark.parametrize("d", [6, 300])
def test_tall_tasks_with_weights_agree_with_repeated_rows(d):
    Xs, ys = gaussian_tasks(3, sizes=(1500, 900), d=d)
    counts = [np.random.default_rng(t).integers(0, 4, len(y)) for t, y in enumerate(ys)]
    options = {"grid": 6, "min_ratio": 0.02, "tol": 1e-9, "standardize": True, "scale_response": True}
    weighted = solve_path(Xs, ys, sample_weights=counts, **options)
    repeated = solve_path(
        *([a.repeat(own, axis=0) for a, own in zip(arrays, counts, strict=True)] for arrays in (Xs, ys)), **options
    )
    assert weighted.objective == pytest.approx(repeated.objective, rel=2e-9)
    assert weighted.coef(5) == pytest.approx(repeated.coef(5), abs=1e-5)


@pytest.mark.filterwarnings("ignore")  # scikit-learn is changing how the ℓ1 penalty is spelled
def test_one_task_is_l1_logistic_regression():
    Xs, ys = mixed_tasks(4, sizes=(80,))
    result = solve_path(Xs, ys, loss="logistic", intercept=True, grid=4, min_ratio=0.1, tol=1e-12)
    for k in (1, 2, 3):
        settings = {"penalty": "elasticnet", "l1_ratio": 1, "solver": "saga", "tol": 1e-12, "max_iter": 10**5}
        fitted = LogisticRegression(C=1 / result.lambdas[k], random_state=0, **settings).fit(Xs[0], ys[0])
        assert result.coef(k)[:, 0] == pytest.approx(fitted.coef_[0], abs=1e-6)
        assert result.intercept[k] == pytest.approx(fitted.intercept_, abs=1e-6)


def test_any_two_values_code_the_classes():
    Xs, ys = mixed_tasks(5, binary=(0, 1, 2))
    paths = [solve_path(Xs, [a * y + b for y in ys], loss="logistic", grid=3) for a, b in ((1, 0), (1, -1), (2, -3))]
    assert all(np.array_equal(path.coef(2), paths[0].coef(2)) for path in paths)


def test_an_l1_share_leaves_a_selected_feature_out_of_some_tasks():
    Xs, ys = gaussian_tasks(6)
    assert (
        solve_path(Xs, ys, grid=3).active_coef(1).all()
        and not solve_path(Xs, ys, grid=3, l1_share=0.5).active_coef(1).all()
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("intercept", [False, True])
def test_features_that_separate_the_classes_are_valid(intercept):
    Xs, _ = gaussian_tasks(7, sizes=(30, 25), d=80)
    ys = [1.0 * (X[:, 0] > 0) for X in Xs]
    result = solve_path(Xs, ys, loss="logistic", intercept=intercept, grid=12, min_ratio=1e-9)
    assert result.converged.all() and np.abs(Xs[0] @ result.coef(-1)[:, 0]).max() > 40


@pytest.mark.filterwarnings("error")
def test_one_case_in_a_thousand_is_valid():
    Xs, ys = gaussian_tasks(8, sizes=(1000, 3000), d=30)
    ys = [1.0 * (y >= np.sort(y)[-len(y) // 1000]) for y in ys]
    result = solve_path(Xs, ys, loss="logistic", standardize=True, grid=8)
    assert result.converged.all() and result.intercept[0] == pytest.approx(-np.log(999))
    assert result.objective[4] == pytest.approx(
        cvxpy_model(Xs, ys, result.lambdas[4], "auto", standardize=True)[0], rel=1e-5
    )


def test_bad_input_names_the_task():
    Xs, ys = mixed_tasks(9)
    batch = np.zeros((30, 1))
    batch[np.flatnonzero(ys[2] == 1)[:3]] = 1  # three controls and no case
    for words, options in {
        "task '1'.*two values": {"loss": "logistic"},
        "task '0'.*separate": {"loss": "auto", "covariates": [ys[0] - 1.5, None, None]},
        "task '2'.*separate": {"loss": "auto", "intercept": True, "covariates": [None, None, batch]},
        "task '1'.*negative": {"sample_weights": [None, -np.ones(55), None]},
        "task '2'.*two values.*has 1": {"loss": "logistic", "sample_weights": [None, None, 1.0 * (ys[2] == 1)]},
        "between 0 and 1": {"l1_share": 1.1},
    }.items():
        given = [ys[0], 1.0 * (ys[1] > 0), ys[2]] if "has 1" in words else ys
        with pytest.raises(InputError, match=words):
            solve_path(Xs, given, **options)
