"""A float32 matrix of long columns, such as dosages, held so that each column is contiguous.

Products then run as they do on two-bit columns, and neither a shortlist nor the solver needs a copy.
"""

from dataclasses import dataclass, replace

import numpy as np

from dpc_cli.base.arrays import Floats, Ints, Mask, Numbers
from dpc_cli.base.kernels.jit import kernel
from dpc_cli.base.kernels.products import aligned_zeros, combine, correlate, padded, single_error, within_single
from dpc_cli.design.matrices.dense import DenseMatrix
from dpc_cli.design.matrices.hashing import hash_entry

_SQUARED = 2**15  # entries at a time, which stay in the cache until they are multiplied
_TURNED = 16  # rows and columns at a time, so that each write fills a cache line


@dataclass(frozen=True)
class ColumnMatrix:
    entries: Floats
    """A row of padded(n) for each column, and perhaps for others."""
    slots: Ints
    """The rows of `entries` that are this matrix's columns, ascending."""
    n_rows: int
    read_width = 0
    value_type = np.dtype(np.float32)

    @staticmethod
    def empty(shape: tuple[int, int]) -> "ColumnMatrix":
        return ColumnMatrix(aligned_zeros((shape[1], padded(shape[0])), np.float32), np.arange(shape[1]), shape[0])

    def put(self, array: Floats, top: int, left: int) -> None:
        target = self.entries[left : left + array.shape[1]]
        if np.isfortran(array):
            target[:, top : top + len(array)] = array.T
        else:
            _turn(array, target, top)

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_rows, len(self.slots)

    @property
    def nbytes(self) -> int:
        return len(self.slots) * self.entries.strides[0]

    @property
    def estimate_error(self) -> float:
        return single_error(self.n_rows)

    def take(self, features: Ints) -> "ColumnMatrix":
        return replace(self, slots=self.slots[features])

    def window(self, features: Ints) -> tuple["ColumnMatrix", Ints]:
        return self, features

    def correlate(self, vectors: Floats, features: Ints, out: Floats, squared: bool = False) -> None:
        if not squared:
            out[:] = _products(self.entries, self.slots[features], vectors, np.float64)
            return
        step = max(1, _SQUARED // self.n_rows)
        for start in range(0, len(features), step):
            squares = np.square(self.entries[self.slots[features[start : start + step]], : self.n_rows], dtype=float)
            out[:, start : start + step] = vectors @ squares.T

    def estimate(self, vectors: Floats, features: Ints, out: Floats) -> None:
        scaled, units = within_single(vectors)
        np.multiply(_products(self.entries, self.slots[features], scaled, np.float32), units[:, None], out=out)

    def columns(self, features: Ints, rows: Ints) -> Floats:
        if len(rows) and rows[-1] - rows[0] < len(rows):
            return self.entries[self.slots[features], rows[0] : rows[-1] + 1].astype(float)
        return self.entries[self.slots[features]].take(rows, axis=1).astype(float)

    def combine(self, features: Ints, weights: Floats, rows: Ints) -> Floats:
        out, no_shifts = aligned_zeros((len(weights), self.entries.shape[1])), np.zeros((len(self.entries), 4))
        factors, ones = np.ascontiguousarray(weights.T), np.ones_like(out)
        combine(self.entries, no_shifts, self.slots[features], factors, ones, 0, out.shape[1], out)
        return out.take(rows, axis=1)

    def only_filled_vary(self, features: Ints, rows: Ints) -> Mask:
        return np.zeros(len(features), bool)

    def digest(self, features: Ints, row_keys: Ints) -> Ints | None:
        out = np.zeros(len(features), np.uint64)
        return out if _digest(self.entries, self.slots[features], row_keys, out) else None

    def unpacked(self) -> DenseMatrix:
        return DenseMatrix(np.ascontiguousarray(self.entries[self.slots, : self.n_rows].T))

    def unfilled(self) -> Numbers:
        return self.values()

    def values(self) -> Numbers:
        return self.unpacked().array


def _products(entries: Floats, slots: Ints, vectors: Floats, precision: type) -> Floats:
    own, out = aligned_zeros((len(vectors), entries.shape[1]), precision), np.zeros((len(vectors), len(slots)))
    own[:, : vectors.shape[1]] = vectors
    correlate(entries, np.zeros((len(entries), 4), precision), slots, own, 0, own.shape[1], out)
    return out


@kernel
def _turn(array: Floats, entries: Floats, top: int) -> None:
    for left in range(0, array.shape[1], _TURNED):
        for first in range(0, len(array), _TURNED):
            for j in range(np.uint64(left), np.uint64(min(left + _TURNED, array.shape[1]))):
                for i in range(first, min(first + _TURNED, len(array))):
                    entries[j, np.uint64(top + i)] = array[np.uint64(i), j]


@kernel
def _digest(entries: Floats, slots: Ints, row_keys: Ints, out: Ints) -> bool:
    bad = 0
    for j in range(len(slots)):
        column, total = entries[slots[j]], np.uint64(0)
        for i in range(len(row_keys)):
            total += hash_entry(np.float64(column[i]), row_keys[i])
            bad += not abs(column[i]) < np.inf
        out[j] = total
    return bad == 0
