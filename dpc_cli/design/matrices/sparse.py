"""A sparse matrix, held by columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from dpc_cli.base.arrays import Floats, Ints, Mask, Numbers
from dpc_cli.base.errors import InputError
from dpc_cli.base.kernels.jit import kernel
from dpc_cli.base.kernels.products import RUN, aligned_zeros, single_error, within_single
from dpc_cli.base.kernels.simd import SIDE_BY_SIDE, gather_rows
from dpc_cli.design.matrices.dense import kernel_type
from dpc_cli.design.matrices.hashing import hash_entry


def check_pointers(indptr: Ints, n_lines: int, n_entries: int, where: str) -> None:
    if indptr.shape != (n_lines + 1,):
        raise InputError(f"{where}: the sparse indptr has {indptr.size} entries, but the shape needs {n_lines + 1}")
    if indptr[0] != 0 or indptr[-1] != n_entries or (indptr[1:] < indptr[:-1]).any():
        raise InputError(f"{where}: the sparse indptr must rise from 0 to the number of entries, {n_entries}")


def check_indices(indices: Ints, size: int, where: str) -> None:
    if len(indices) and not 0 <= indices.min() <= indices.max() < size:
        bad = indices[(indices < 0) | (indices >= size)][0]
        raise InputError(f"{where}: the sparse indices hold {bad}, outside 0 to {size - 1}")


def compressed(data: Numbers, indices: Ints, indptr: Ints, shape: tuple[int, int], by_rows: bool, where: str) -> Any:
    """A CSC array with no repeated entry, from CSR or CSC parts. Nothing indexes with the parts before the checks."""
    lines, size = shape if by_rows else shape[::-1]
    if len(indices) != len(data):
        raise InputError(f"{where}: the sparse matrix has {len(indices)} indices for {len(data)} values")
    check_pointers(indptr, lines, len(data), where)
    check_indices(indices, size, where)
    index = np.int32 if max(*shape, len(data)) < 2**31 else np.int64
    parts = data.astype(kernel_type(data.dtype), copy=False), indices.astype(index, copy=False), indptr.astype(index)
    array = scipy.sparse.csr_array(parts, shape).tocsc() if by_rows else scipy.sparse.csc_array(parts, shape)
    if not array.has_canonical_format:
        array = array.sorted_indices()
    if not array.has_canonical_format:  # repeated entries add up, which could overflow a narrow type
        array = array.astype(np.float64)
        array.sum_duplicates()
    return array


@dataclass(frozen=True)
class SparseMatrix:
    array: Any
    """A CSC array that has been through `compressed`."""
    read_width = 0

    @property
    def shape(self) -> tuple[int, int]:
        return self.array.shape[0], self.array.shape[1]

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self._parts)

    @property
    def estimate_error(self) -> float:
        return single_error(self.shape[0])

    @property
    def value_type(self) -> np.dtype:
        return np.dtype(self.array.dtype)

    @property
    def _parts(self) -> tuple[Numbers, Ints, Ints]:
        return self.array.data, self.array.indices, self.array.indptr

    def take(self, features: Ints) -> "SparseMatrix":
        return SparseMatrix(self.array[:, features])

    def window(self, features: Ints) -> tuple["SparseMatrix", Ints]:
        return self, features

    def correlate(self, vectors: Floats, features: Ints, out: Floats, squared: bool = False) -> None:
        if len(vectors) == 1:
            _correlate_one(self._parts, np.ascontiguousarray(vectors[0]), features, squared, out[0])
        else:
            self._products(vectors, features, squared, out, np.float64)

    def estimate(self, vectors: Floats, features: Ints, out: Floats) -> None:
        if len(vectors) == 1:
            return self.correlate(vectors, features, out)
        scaled, units = within_single(vectors)
        self._products(scaled, features, False, out, np.float32)
        out *= units[:, None]

    def _products(self, vectors: Floats, features: Ints, squared: bool, out: Floats, precision: type) -> None:
        """Each entry is read once for many vectors, which lie side by side."""
        by_row = aligned_zeros((self.shape[0], SIDE_BY_SIDE), precision)
        for first in range(0, len(vectors), SIDE_BY_SIDE):
            some = vectors[first : first + SIDE_BY_SIDE]
            by_row[:, : len(some)] = some.T
            _correlate(self._parts, by_row, features, squared, out[first : first + SIDE_BY_SIDE])

    def columns(self, features: Ints, rows: Ints) -> Floats:
        out = np.zeros((len(features), len(rows)))
        _columns(self._parts, features, rows, out)
        return out

    def combine(self, features: Ints, weights: Floats, rows: Ints) -> Floats:
        sums = np.zeros((self.shape[0], len(weights)))
        _combine(self._parts, features, np.ascontiguousarray(weights.T), sums)
        return np.ascontiguousarray(sums[rows].T)

    def only_filled_vary(self, features: Ints, rows: Ints) -> Mask:
        return np.zeros(len(features), bool)

    def digest(self, features: Ints, row_keys: Ints) -> Ints | None:
        out = np.zeros(len(features), np.uint64)
        return out if _digest(self._parts, features, row_keys, out) else None

    def unfilled(self) -> Any:
        return self.array

    def values(self) -> Any:
        return self.array


@kernel
def _correlate(parts: tuple[Numbers, Ints, Ints], by_row: Floats, features: Ints, squared: bool, out: Floats) -> None:
    data, indices, indptr = parts
    run, sums, squares = np.empty(SIDE_BY_SIDE, by_row.dtype), np.empty(SIDE_BY_SIDE), np.empty(RUN)
    for j in range(len(features)):
        sums.fill(0.0)
        for low in range(indptr[features[j]], indptr[features[j] + 1], RUN):
            high = min(low + RUN, indptr[features[j] + 1])
            if squared:
                for entry in range(low, high):
                    squares[entry - low] = np.float64(data[entry]) ** 2
                gather_rows((by_row, squares, indices[low:], 0, high - low, run))
            else:
                gather_rows((by_row, data, indices, low, high, run))
            for k in range(SIDE_BY_SIDE):
                sums[k] += run[k]
        for k in range(len(out)):
            out[k, j] = sums[k]


@kernel
def _correlate_one(
    parts: tuple[Numbers, Ints, Ints], vector: Floats, features: Ints, squared: bool, out: Floats
) -> None:
    data, indices, indptr = parts
    for j in range(len(features)):
        entry, end, total = np.uint64(indptr[features[j]]), np.uint64(indptr[features[j] + 1]), 0.0
        while entry < end:
            value = np.float64(data[entry])
            total += (value * value if squared else value) * vector[np.uint64(indices[entry])]
            entry += np.uint64(1)
        out[j] = total


@kernel
def _combine(parts: tuple[Numbers, Ints, Ints], features: Ints, weights: Floats, out: Floats) -> None:
    data, indices, indptr = parts
    for j in range(len(features)):
        for entry in range(np.uint64(indptr[features[j]]), np.uint64(indptr[features[j] + 1])):
            row, value = np.uint64(indices[entry]), np.float64(data[entry])
            for k in range(out.shape[1]):
                out[row, k] += value * weights[j, k]


@kernel
def _columns(parts: tuple[Numbers, Ints, Ints], features: Ints, rows: Ints, out: Floats) -> None:
    """Both a column's entries and `rows` ascend, so they are merged from where the first row would be."""
    data, indices, indptr = parts
    for j in range(len(features)):
        entry, end = np.int64(indptr[features[j]]), np.int64(indptr[features[j] + 1])
        high = end
        while entry < high:
            middle = (entry + high) // 2
            entry, high = (middle + 1, high) if indices[middle] < rows[0] else (entry, middle)
        for i in range(len(rows)):
            while entry < end and indices[entry] < rows[i]:
                entry += 1
            if entry == end:
                break
            if indices[entry] == rows[i]:
                out[j, i] = data[entry]


@kernel
def _digest(parts: tuple[Numbers, Ints, Ints], features: Ints, row_keys: Ints, out: Ints) -> bool:
    data, indices, indptr = parts
    bad = 0
    for j in range(len(features)):
        for entry in range(indptr[features[j]], indptr[features[j] + 1]):
            value = np.float64(data[entry])
            out[j] += hash_entry(value, row_keys[indices[entry]])
            bad += not abs(value) < np.inf
    return bad == 0
