import h5py
import numpy as np
import pytest

from dpc_cli import read_result, solve_path
from dpc_cli.model.options import ModelOptions
from tests.problems import write_root

pytestmark = pytest.mark.usefixtures("at_both_sizes")


def write_variant_without_carriers(classes=False):
    """Variant 0 has no penalty and one missing call. Its three carriers lack trait 1."""
    rng = np.random.default_rng(0)
    X = rng.binomial(2, 0.3, (300, 10)).astype(np.int8)
    X[:, 0], X[150, 0] = np.arange(300) < 3, -127
    Y = 0.5 * X[:, [5]] + rng.standard_normal((300, 2))
    Y[:3] = [[2, np.nan], [-2, np.nan], [2, np.nan]]
    Y = np.where(np.isnan(Y), np.nan, Y > 0.3) if classes else Y
    fill = np.nanmean(np.where(X < 0, np.nan, X), axis=0)
    write_root("in.h5", X=X, Y=Y, penalty_factors=np.sign(np.arange(10.0)), missing_fill=fill)
    with h5py.File("in.h5", "r+") as file:
        file["X"].attrs["missing_value"] = -127


@pytest.mark.parametrize("options", ["", "--intercept", "--standardize", "--intercept --loss logistic"])
def test_an_unpenalised_variant_is_not_fitted_to_its_filled_in_calls(options, dpc):
    write_variant_without_carriers("logistic" in options)
    dpc(f"path in.h5 --grid 3 --min-ratio 0.2 --out r.h5 {options}")
    effects = read_result("r.h5").coef(2)[0]
    assert 0 < abs(effects[0]) < 2 and effects[1] == 0
    dpc("verify r.h5 in.h5")


def test_nor_is_it_in_a_fold_that_holds_out_its_only_carrier(dpc):
    write_variant_without_carriers()
    with h5py.File("in.h5", "r+") as file:
        file["Y"][0, 1] = 0.0
    dpc("cv in.h5 --intercept --grid 4 --min-ratio 0.1 --out r.h5")
    assert dpc("export r.h5 --what tasks").table["r2"].min() > 0


def test_a_result_from_before_that_rule_still_verifies(dpc, monkeypatch):
    write_variant_without_carriers()
    with monkeypatch.context() as patch:
        patch.setattr("dpc_cli.cli.parameters.model_from", lambda _: ModelOptions(True, constant_free_calls=False))
        dpc("path in.h5 --grid 3 --out r.h5")
    assert abs(read_result("r.h5").coef(2)[0, 1]) > 10
    dpc("verify r.h5 in.h5")


@pytest.mark.parametrize("decimals", [6, 7, 8, 9])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_large_mean_beside_nearly_dependent_covariates(decimals, weighted):
    rng, wide = np.random.default_rng(decimals), np.longdouble
    X, Z = rng.binomial(2, 0.3, (500, 20)).astype(float), rng.dirichlet([1, 1, 1], 500).round(decimals)
    y, v = 1e6 + 0.5 * X[:, 0] + rng.standard_normal(500), rng.uniform(0.5, 2, 500) ** weighted
    result = solve_path(X, y, intercept=True, covariates=Z, sample_weights=v, grid=3, min_ratio=0.3)
    w = result.coef(2)[:, 0]
    errors = y.astype(wide) - result.intercept[2, 0] - Z.astype(wide) @ result.covariate_coef[2, 0] - X @ w
    assert float(v @ errors**2 / 2 + result.lambdas[2] * np.abs(w).sum()) == pytest.approx(
        result.objective[2], rel=1e-7
    )
