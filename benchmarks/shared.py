"""The judge's view of complete traits on one matrix: plain NumPy, with X read from its file a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import scipy.sparse

from benchmarks.reference import Solutions, squared_gaps

_BLOCK = 2**24  # entries of X held as float64 at once


@dataclass(frozen=True)
class Shared:
    """The problem under --standardize, and perhaps --scale-response."""

    path: Path
    Y: np.ndarray
    """n × T, as solved."""
    centres: np.ndarray
    scales: np.ndarray
    to_solved: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.Y), len(self.scales)

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Standardised columns."""
        for span, X in _filled_blocks(self.path):
            X -= self.centres[span]
            X /= self.scales[span]
            yield span, X


def sparse_matrix(path: Path) -> scipy.sparse.csc_matrix | None:
    """X as it is stored, if that is by sparse columns."""
    with h5py.File(path) as file:
        if not isinstance(X := file["X"], h5py.Group):
            return None
        return scipy.sparse.csc_matrix((X["data"][()], X["indices"][()], X["indptr"][()]), tuple(X.attrs["shape"]))


def _filled_blocks(path: Path) -> Iterator[tuple[slice, np.ndarray]]:
    sparse = sparse_matrix(path)
    with h5py.File(path) as file:
        n, d = (file["X"] if sparse is None else sparse).shape
        width = max(1, _BLOCK // n)
        for start in range(0, d, width):
            span = slice(start, min(start + width, d))
            stored = file["X"][:, span] if sparse is None else sparse[:, span].toarray()
            X = stored.astype(float)
            if "missing_fill" in file:
                np.copyto(X, file["missing_fill"][span], where=stored == file["X"].attrs["missing_value"])
            yield span, X


def load(path: Path, flags: list[str]) -> Shared:
    with h5py.File(path) as file:
        Y = file["Y"][()].astype(float)
        if "Z" in file or np.isnan(Y).any() or "--standardize" not in flags:
            raise ValueError(f"{path}: only complete traits without covariates, and standardised, are judged")
    centres, scales = np.hstack([[X.mean(axis=0), X.std(axis=0)] for _, X in _filled_blocks(path)])
    scales[scales < 1e-12] = 1.0  # a constant column is zero once centred
    spreads = Y.std(axis=0) if "--scale-response" in flags else np.ones(Y.shape[1])
    return Shared(path, (Y - Y.mean(axis=0)) / spreads, centres, scales, scales[:, None] / spreads)


def relative_gaps(problem: Shared, lambdas: np.ndarray, path: Solutions) -> tuple[np.ndarray, np.ndarray]:
    """Duality gap over objective at each λ, and the objectives. Two passes over X serve the whole path."""
    residuals = np.repeat(problem.Y.T[None], len(path), axis=0)
    for span, X in problem.blocks():
        for residual, (features, rows) in zip(residuals, path, strict=True):
            inside = (span.start <= features) & (features < span.stop)
            residual -= (X[:, features[inside] - span.start] @ rows[inside]).T
    dual_norms = np.zeros(len(path))
    for _, X in problem.blocks():
        correlations = (residuals.reshape(-1, len(X)) @ X).reshape(len(path), -1, X.shape[1])
        dual_norms = np.maximum(dual_norms, np.linalg.norm(correlations, axis=1).max(axis=1))
    loss, with_y = (residuals**2).sum(axis=(1, 2)) / 2, np.einsum("ktn,nt->k", residuals, problem.Y)
    return squared_gaps(lambdas, path, loss, with_y, dual_norms)
