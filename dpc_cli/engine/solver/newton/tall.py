"""The Newton step for tasks on one matrix with more samples than working columns, from one inverse of that size.

With D_t = diag(√(η/λ))·S_t, a task's coefficients on the stored columns are D_t·u, where
(I + D_t·G_t·D_t)·u = D_t·Xᵀy_t and G_t is the Gram matrix of its own samples. The shared C = I + D·R·D has the cosines
R over all samples in its place. λ·XᵀK⁻¹X is then D⁻¹(I − C⁻¹)D⁻¹, so the Hessian can be written down.

Where all tasks are one unweighted task group, R is exactly theirs, and X is read only to update the residual.

It is for thousands of related samples on few linked markers, such as large families.
"""

from functools import partial

import numpy as np

from dpc_cli.base.arrays import Floats, Ints
from dpc_cli.base.ascending import matches
from dpc_cli.base.kernels.blas import invert_symmetric
from dpc_cli.base.kernels.jit import kernel
from dpc_cli.base.kernels.products import aligned_zeros, correlate, decode, padded, within_single
from dpc_cli.base.parallel import threads
from dpc_cli.engine.solver.columns.operands import add_products, fit
from dpc_cli.engine.solver.columns.working import Columns
from dpc_cli.engine.solver.newton.conjugate_gradients import conjugate_gradients
from dpc_cli.engine.solver.newton.staleness import ACCURACY, SHARED_ERROR, STALE, staleness

_SPLIT = 768  # rows; smaller factorisations are mostly waiting, on BLAS's threads
_LEAST_ROOT = 1e-3  # stands in for D = 0; its square is too small to show beside 1 in the Hessian
_FRESH = 16  # columns decoded at a time: two tiles of vectors, and several pieces for the threads


class KeptGram:
    """Of the stored columns, kept from one working set to the next. They are projected if that makes it exact."""

    def __init__(self) -> None:
        self._features, self._gram = np.empty(0, np.int64), np.empty((0, 0), np.float32)

    def of(self, columns: Columns) -> Floats:
        if np.array_equal(columns.features, self._features):
            return self._gram
        size, rows = len(columns.features), columns.rows
        stays, before = matches(columns.features, self._features)
        gram, fresh = np.empty((size, size), np.float32), np.setdiff1d(np.arange(size), stays, assume_unique=True)
        _carry_over(self._gram, before, gram, stays)
        entries, tables = columns.stored[0], columns.single.tables[0]
        slots = columns.single.slots

        def products(own: Ints) -> Floats:
            tile, out = aligned_zeros((len(own), rows.length), np.float32), np.zeros((len(own), size))
            decode(entries, tables, slots[own], 0, rows.length, tile)
            tile[:, len(rows.used[0]) :] = 0.0
            if rows.is_uniform:
                tile -= (tile @ rows.bases[0].T) @ rows.bases[0]
            correlate(entries, tables, slots, tile, 0, rows.length, out)
            return out.astype(np.float32)

        pieces = [fresh[start : start + _FRESH] for start in range(0, len(fresh), _FRESH)]
        for own, new in zip(pieces, threads.each(products, pieces), strict=True):
            gram[own], gram[:, own] = new, new.T
        self._features, self._gram = columns.features, gram
        return gram


class TallSystems:
    def __init__(self, columns: Columns, tol: float, W: Floats, gram: Floats) -> None:
        self.columns, self._tol, self._gram = columns, tol, gram
        self._lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        self._W = W.T.copy()
        self._residual = self._correlations = np.empty(0)
        self._inverse: Floats = np.empty((0, 0))
        self._roots = self._factored = self._weights = np.empty(0)
        self.factorisations = self.iterations = 0

    def solve(self, weights: Floats) -> tuple[Floats, Floats] | None:
        self._weights = weights
        if not len(self._inverse) and not self._factor():
            return None
        columns, roots = self.columns, np.sqrt(weights)
        shares, dropped = columns.rows.cut_by_tasks(columns.n_threads), self._W * (roots == 0)
        self._W -= dropped
        if self._residual.size and columns.rows.is_uniform:
            self._correlations += self._through_gram(dropped)
        else:
            self._residual, dropped = columns.residual(self._W), np.zeros_like(dropped)
            self._correlations = columns.correlations(self._residual)
        start = np.divide(self._W, roots, out=np.zeros_like(self._W), where=roots > 0)
        floor = ACCURACY * self._tol * float(np.linalg.norm(start)) / len(shares)
        self.iterations += max(threads.each(partial(self._refine, roots, start, dropped, floor), shares))
        return (self._residual, self._correlations) if np.isfinite(self._correlations).all() else None

    def _refine(self, roots: Floats, start: Floats, dropped: Floats, floor: float, parts: Ints) -> int:
        """For the tasks of one part. The residual does not know yet of the `dropped` coefficients."""
        rows, given, size, tasks = self.columns.rows, self.columns.single, len(roots), slice(parts[0, 1], parts[0, 2])

        def fitted(coefficients: Floats) -> Floats:
            fits = np.zeros_like(self._residual[tasks])
            fit(given, parts, coefficients, fits)
            rows.project(fits, tasks)
            return fits

        def times(vectors: Floats) -> tuple[Floats, Floats]:
            if rows.is_uniform:
                products = self._through_gram(vectors * roots)
                return vectors + products * roots, products
            fits, products = fitted(vectors * roots), np.zeros_like(vectors)
            add_products(given, parts, fits, given.everyone, products)
            return vectors + products * roots, np.hstack([products, fits])

        left = self._correlations[tasks] * roots - start[tasks]
        step, more, iterations = conjugate_gradients(times, self._precondition, left, floor)
        self._W[tasks] += step * roots
        self._correlations[tasks] -= more[:, :size]
        if rows.is_uniform:
            self._residual[tasks] -= fitted(step * roots - dropped[tasks])
        elif iterations:
            self._residual[tasks] -= more[:, size:]
        return iterations

    def _through_gram(self, coefficients: Floats) -> Floats:
        """The correlations of their fit."""
        scale = self.columns.single.scale[0]
        scaled, units = within_single(coefficients * scale)
        return np.asarray(scaled.astype(np.float32) @ self._gram * units[:, None] * scale)

    def hessian(self, m: Floats, afresh: bool) -> "_Hessian":
        if afresh or staleness(self._factored, self._weights) > STALE:
            self._factor()
        return _Hessian(self._inverse, self._diagonal, m * np.sqrt(self.columns.squared_norms) / self._roots)

    def _precondition(self, vectors: Floats) -> Floats:
        size, width = self._inverse.shape
        single, out = aligned_zeros((len(vectors), width), np.float32), np.zeros(vectors.shape)
        single[:, :size] = vectors
        correlate(self._inverse, np.zeros((size, 4), np.float32), np.arange(size), single, 0, width, out)
        return out

    def _factor(self) -> bool:
        """A failure leaves the last factorisation in place."""
        squares = self._weights * np.median(self.columns.squared_norms, axis=0)
        roots, inverse = np.maximum(np.sqrt(squares), _LEAST_ROOT), _square(len(squares))
        factors = (roots / self._lengths).astype(np.float32)
        _fill_in(self._gram, factors, inverse)
        self.factorisations += 1
        with threads.in_blas(len(inverse) ** 3 / 2 if len(inverse) >= _SPLIT else 0):
            is_inverted = invert_symmetric(inverse)
        if is_inverted:
            self._inverse, self._roots, self._factored = inverse, roots, self._weights
            # The diagonal of I − C⁻¹ = C⁻¹·D·R·D, without the cancellation.
            self._diagonal = np.maximum(_diagonal_of_product(inverse, self._gram, factors), 0.0)
        return len(self._inverse) > 0


class _Hessian:
    precision, error = np.dtype(np.float32), SHARED_ERROR

    def __init__(self, inverse: Floats, diagonal: Floats, pulls: Floats) -> None:
        size, unit = len(inverse), float(np.abs(pulls).max()) or 1.0
        self.rough_diagonal = diagonal * np.einsum("tl,tl->l", pulls, pulls)
        self._unit, single = unit**2, np.ascontiguousarray(pulls.T / unit, np.float32)
        self._matrix = _square(size)
        self._halves = threads.shares(np.full(size, float(size)))
        self.cost = 8.0 * size**2  # a product is bound by memory

        def fill(bounds: tuple[int, int]) -> None:
            own = self._matrix[slice(*bounds), :size]
            np.matmul(-single[slice(*bounds)], single.T, out=own)
            own *= inverse[slice(*bounds), :size]

        threads.each(fill, self._halves)
        self._matrix[np.arange(size), np.arange(size)] = self.rough_diagonal / self._unit

    def times(self, vector: Floats) -> Floats:
        unit = float(np.abs(vector).max()) or 1.0
        single = (vector / unit).astype(np.float32)
        parts = threads.each(lambda bounds: self._matrix[slice(*bounds), : len(vector)] @ single, self._halves)
        return np.concatenate(parts).astype(float) * (unit * self._unit)

    def block_costs(self, size: int) -> Floats:
        return np.array([8.0 * size * len(self._matrix)])

    def blocks(self, order: Ints, size: int) -> Floats:
        """The slots ascend, so `order` changes nothing."""
        out = np.zeros((-(-len(order) // size), size, size), np.float32)
        for block, low in zip(out, range(0, len(order), size), strict=True):
            own = slice(low, min(low + size, len(order)))
            block[: own.stop - low, : own.stop - low] = self._matrix[own, own] * self._unit
        return out


def _square(size: int) -> Floats:
    return aligned_zeros((size, padded(size)), np.float32)


@kernel
def _carry_over(old: Floats, before: Ints, new: Floats, after: Ints) -> None:
    for j in range(len(before)):
        source, target = old[before[j]], new[after[j]]
        for k in range(len(before)):
            target[np.uint64(after[k])] = source[np.uint64(before[k])]


@kernel
def _fill_in(gram: Floats, factors: Floats, out: Floats) -> None:
    for j in range(len(gram)):
        row, target, right = gram[j, j:], out[j, j:], factors[j:]
        for k in range(len(row)):
            target[k] = factors[j] * row[k] * right[k]
        out[j, j] += 1.0


@kernel
def _diagonal_of_product(inverse: Floats, gram: Floats, factors: Floats) -> Floats:
    out = np.empty(len(gram))
    for j in range(len(gram)):
        total = 0.0
        for k in range(len(gram)):
            total += inverse[j, k] * gram[j, k] * factors[k]
        out[j] = total * factors[j] if factors[j] ** 2 * gram[j, j] < 1.0 else 1.0 - inverse[j, j]
    return out
