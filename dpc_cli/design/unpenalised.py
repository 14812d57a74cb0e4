"""What is fitted without a penalty: the intercept, the covariates, and the features whose penalty factor is 0."""

import numpy as np

from dpc_cli.base.arrays import Floats, Ints
from dpc_cli.design.tasks import TaskSet
from dpc_cli.model.options import ModelOptions

NEGLIGIBLE = 1e-13
"""What a projection leaves of a vector is rounding error if it is this small a share of the vector."""
_DEPENDENT = 1e-10  # singular values of the unit-length covariates below this count as zero


def free_columns(data: TaskSet, model: ModelOptions) -> list[Floats]:
    """For each task, its samples × the unpenalised features."""
    free: Ints = data.free_features
    if not len(free):
        return [np.empty((len(task.rows), 0)) for task in data.tasks]
    matrices, everyone, out = [source.take(free) for source in data.matrices], np.arange(len(free)), []
    for task in data.tasks:
        columns = matrices[task.matrix].columns(everyone, task.rows)
        if model.standardize or model.constant_free_calls:
            # The trace of filled-in means would get a huge coefficient. A true constant may serve as an intercept.
            columns[matrices[task.matrix].only_filled_vary(everyone, task.rows) & (np.ptp(columns, axis=1) > 0)] = 0.0
        out.append(columns.T)
    return out


def orthonormal_basis(Z: Floats, roots: Floats, intercept: bool) -> tuple[Floats, Floats]:
    """Of the intercept and the columns of Z, each times `roots`; and what turns coordinates into their coefficients."""
    n, c = Z.shape
    basis, to_coefficients, weights = np.empty((0, n)), np.empty((0, 1 + c)), roots**2
    if c:
        shares = weights / weights.sum() * intercept
        centred = Z - (means := shares @ Z)
        centred -= shares @ centred
        centred *= roots[:, None]
        lengths = np.sqrt(np.einsum("ic,ic->c", centred, centred))
        lengths[lengths <= NEGLIGIBLE * np.sqrt(weights @ Z**2)] = np.inf
        left, singular, right = np.linalg.svd(centred / lengths, full_matrices=False)
        rank = int((singular > _DEPENDENT).sum())
        slopes = right[:rank] / singular[:rank, None] / lengths
        basis, to_coefficients = left[:, :rank].T, np.column_stack([-slopes @ means, slopes])
    if intercept:
        unit = float(weights.sum()) ** -0.5
        # A singular vector of a nearly dependent set leans towards the constant, which a large mean would magnify.
        basis = np.vstack([roots * unit, basis - np.outer(basis @ roots, roots * unit**2)])
        to_coefficients = np.vstack([np.eye(1, 1 + c) * unit, to_coefficients])
    return np.ascontiguousarray(basis), to_coefficients
