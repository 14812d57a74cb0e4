import numpy as np
import pytest
from scipy.optimize import brentq

from dpc_cli.model.iterate import row_norms
from dpc_cli.model.penalty import Penalty


@pytest.mark.parametrize("share", [1e-9, 0.3, 0.9, 1 - 1e-9, 1.0])
def test_the_dual_norm_solves_its_equation_and_is_attained(share):
    M = np.random.default_rng(0).standard_normal((7, 40)) * np.logspace(-30, 30, 40)
    M[:, 0], M[:, 1] = 1.0, np.eye(7)[0]
    penalty = Penalty(share)
    for m, norm in zip(M.T, penalty.dual_norms(M), strict=True):
        sizes = np.abs(m) / np.abs(m).max()
        root = (
            1
            if share == 1
            else brentq(
                lambda s, a=sizes: np.linalg.norm(np.maximum(a - share * s, 0)) - (1 - share) * s, 0.5, 9, xtol=1e-15
            )
        )
        assert norm == pytest.approx(root * np.abs(m).max(), rel=1e-12)
        W = penalty.steepest(m[:, None])
        assert W[0] @ m == pytest.approx(norm * ((1 - share) * row_norms(W)[0] + share * np.abs(W).sum()), rel=1e-6)


def test_zero_and_nan():
    assert np.array_equal(Penalty(0.5).dual_norms(np.array([[0, np.nan], [0, 1]])), [0, np.nan], equal_nan=True)
