"""Float32 columns and sparse columns, against NumPy."""

import h5py
import numpy as np
import pytest
import scipy.sparse

from dpc_cli import read_result, solve_path
from dpc_cli.design.matrices.by_columns import ColumnMatrix
from dpc_cli.design.matrices.dense import DenseMatrix
from dpc_cli.design.matrices.sparse import SparseMatrix
from dpc_cli.engine.solver.columns.pool import Pool


def held(kind, X):
    if kind == "sparse":
        return SparseMatrix(scipy.sparse.csc_array(X))
    matrix = ColumnMatrix.empty(X.shape)
    matrix.put(X[:100], 0, 0)
    matrix.put(np.asfortranarray(X[100:]), 100, 0)
    return matrix


@pytest.mark.parametrize("kind", ["sparse", "by columns"])
@pytest.mark.parametrize("n_vectors", [1, 5, 35])
def test_products_are_those_of_numpy(kind, n_vectors):
    rng = np.random.default_rng(0)
    whole = (rng.standard_normal((2501, 45)) * (rng.random((2501, 45)) < np.linspace(0, 1, 45))).astype(np.float32)
    matrix, X = held(kind, whole).take(np.arange(0, 45, 2)), whole[:, ::2].astype(float)
    vectors = rng.standard_normal((n_vectors, 2501)) * np.logspace(-60, 60, n_vectors)[:, None]
    features, rows = np.array([0, 1, 4, 9, 21, 22]), np.arange(3, 2501, 7)
    sizes, out = np.abs(vectors) @ np.abs(X[:, features]), np.empty((n_vectors, 6))
    matrix.correlate(vectors, features, out)
    assert (np.abs(out - vectors @ X[:, features]) <= 1e-14 * sizes).all()
    matrix.estimate(vectors, features, out)
    assert (np.abs(out - vectors @ X[:, features]) <= matrix.estimate_error * sizes).all()
    matrix.correlate(np.abs(vectors), features, out, squared=True)
    np.testing.assert_allclose(out, np.abs(vectors) @ X[:, features] ** 2, rtol=1e-13)
    weights, keys = rng.standard_normal((n_vectors, 6)), rng.integers(2**62, size=2501).astype(np.uint64)
    np.testing.assert_allclose(matrix.combine(features, weights, rows), weights @ X[rows][:, features].T, atol=1e-12)
    assert np.array_equal(matrix.columns(features, rows), X[rows][:, features].T)
    assert np.array_equal(matrix.digest(features, keys), DenseMatrix(X).digest(features, keys))


@pytest.mark.parametrize(("unit", "storage"), [(1, {}), (1, {"chunks": (7, 900)}), (1e25, {}), (1e-25, {})])
def test_dosages_are_solved_in_place_unless_float32_cannot_square_them(as_if_large, unit, storage, dpc, monkeypatch):
    rng = np.random.default_rng(1)
    X = (unit * (rng.binomial(2, 0.3, (300, 2500)) + 0.1 * rng.random((300, 2500)))).astype(np.float32)
    Y = X[:, ::250].astype(float) / unit @ rng.standard_normal((10, 3)) + rng.standard_normal((300, 3))
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("X", data=X, **storage)
        file["Y"] = Y
    copies, copy = [], Pool._copy
    monkeypatch.setattr(Pool, "_copy", lambda *given: copies.append(1) or copy(*given))
    dpc("path --data in.h5 --grid 8 --min-ratio 0.05 --standardize")
    assert bool(copies) == (unit != 1)
    dpc("verify in.path.h5 --data in.h5")
    expected = solve_path(X.astype(float), Y, grid=8, min_ratio=0.05, standardize=True)
    assert read_result("in.path.h5").objective == pytest.approx(expected.objective, rel=2e-6)
