"""A matrix with at most four different one-byte values, as genotypes have, held at two bits for each entry."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from dpc_cli.base.arrays import Floats, Ints, Mask, Numbers
from dpc_cli.base.kernels.products import aligned_zeros, combine, padded, single_error, within_single
from dpc_cli.design.matrices.by_columns import ColumnMatrix
from dpc_cli.design.matrices.dense import DenseMatrix
from dpc_cli.design.matrices.packed_kernels import (
    Codes,
    correlate_codes,
    decode_rows,
    digest_codes,
    fill_tables,
    known_equal,
    pack_lines,
    pack_words,
    words_on_rows,
)

_SAMPLE = 2**18  # entries that suggest the levels; packing then checks every entry
_LONG = 256  # samples; in shorter columns, adding up the lanes costs more than two bits and float32 save

AnyMatrix = TypeVar("AnyMatrix")


@dataclass(frozen=True)
class PackedMatrix:
    words: Numbers
    """d × (padded(n) / 16) uint32, with 16 samples' codes in each, the first in the lowest bits."""
    n_rows: int
    levels: Numbers
    """The four different int8 or uint8 values that the codes stand for."""
    fill: Floats = field(default_factory=lambda: np.empty(0))
    """Empty, or for each column the value that stands in for the level equal to `missing`."""
    missing: float = 0
    read_width = 0

    @staticmethod
    def empty(shape: tuple[int, int], levels: Numbers, fill: Floats, missing: float) -> "PackedMatrix":
        return PackedMatrix(np.zeros((shape[1], padded(shape[0]) // 16), np.uint32), shape[0], levels, fill, missing)

    def put(self, array: Numbers, top: int, left: int) -> bool:
        """Write entries from row `top` on, a multiple of 16. False if one of them is not among the levels."""
        entries, levels, words = array.view(np.uint8), self.levels.view(np.uint8), self.words[left:, top // 16 :]
        return pack_lines(entries.T, levels, words) if np.isfortran(entries) else pack_words(entries, levels, words)

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_rows, len(self.words)

    @property
    def nbytes(self) -> int:
        return self.words.nbytes + self.fill.nbytes

    @property
    def estimate_error(self) -> float:
        return single_error(self.n_rows)

    @property
    def value_type(self) -> np.dtype:
        return self.fill.dtype if len(self.fill) else self.levels.dtype

    @cached_property
    def _codes(self) -> Codes:
        return self.words, self.levels.astype(float), self.fill, float(self.missing)

    def take(self, features: Ints) -> "PackedMatrix":
        return replace(self, words=self.words[features], fill=self.fill[features] if len(self.fill) else self.fill)

    def window(self, features: Ints) -> tuple["PackedMatrix", Ints]:
        return self, features

    def correlate(self, vectors: Floats, features: Ints, out: Floats, squared: bool = False) -> None:
        correlate_codes(self._codes, features, self._padded(vectors, np.float64), np.ones(len(vectors)), squared, out)

    def estimate(self, vectors: Floats, features: Ints, out: Floats) -> None:
        scaled, units = within_single(vectors)
        correlate_codes(self._codes, features, self._padded(scaled, np.float32), units, False, out)

    def tables(self, features: Ints) -> Floats:
        """len(features) × 4: what each column's codes stand for."""
        out = np.empty((len(features), 4))
        fill_tables(self._codes, features, out)
        return out

    def on_rows(self, features: Ints, rows: Ints) -> Numbers:
        """The words of X[rows, features]."""
        return (
            self.words[features]
            if len(rows) == self.n_rows
            else words_on_rows(self.words, features, rows, padded(len(rows)))
        )

    def columns(self, features: Ints, rows: Ints) -> Floats:
        out = np.empty((len(features), len(rows)))
        decode_rows(self.words, self.tables(features), features, rows, out)
        return out

    def combine(self, features: Ints, weights: Floats, rows: Ints) -> Floats:
        out = aligned_zeros((len(weights), padded(self.n_rows)))
        factors, ones = np.ascontiguousarray(weights.T), np.ones_like(out)
        combine(
            self.words[features], self.tables(features), np.arange(len(features)), factors, ones, 0, out.shape[1], out
        )
        return out.take(rows, axis=1)

    def only_filled_vary(self, features: Ints, rows: Ints) -> Mask:
        if not len(self.fill):
            return np.zeros(len(features), bool)
        return known_equal(self.words, self.levels == self.missing, features, rows)

    def known_means(self, rows: Ints, columns: slice) -> Floats:
        """The means of the entries that are not `missing`; 0 where there is none."""
        features, known = np.arange(*columns.indices(len(self.words))), self.levels != self.missing
        chosen, sums = aligned_zeros((1, padded(self.n_rows))), np.empty((2, 1, len(features)))
        chosen[0, rows] = 1.0
        for levels, out in zip((self.levels * known, known), sums, strict=True):
            correlate_codes(
                (self.words, levels.astype(float), np.empty(0), 0.0), features, chosen, np.ones(1), False, out
            )
        return np.asarray(sums[0, 0] / np.maximum(sums[1, 0], 1))

    def digest(self, features: Ints, row_keys: Ints) -> Ints | None:
        keys, out = np.zeros(padded(self.n_rows), np.uint64), np.zeros(len(features), np.uint64)
        keys[: self.n_rows] = row_keys
        tables = self.tables(features)
        if not np.isfinite(tables).all():  # a fill that is never used does no harm
            return self.take(features).unpacked().digest(np.arange(len(features)), row_keys)
        digest_codes(self.words, tables, features, keys, out)
        return out

    def unpacked(self) -> DenseMatrix:
        by_byte = self.levels[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3].view(np.uint32).ravel()
        by_column = by_byte[self.words.view(np.uint8)].view(self.levels.dtype)
        return DenseMatrix(np.ascontiguousarray(by_column[:, : self.n_rows].T), self.fill, self.missing)

    def unfilled(self) -> Numbers:
        return self.unpacked().unfilled()

    def values(self) -> Numbers:
        return self.unpacked().values()

    def _padded(self, vectors: Floats, dtype: type) -> Floats:
        out = aligned_zeros((len(vectors), padded(self.n_rows)), dtype)
        out[:, : self.n_rows] = vectors
        return out


def is_long(n_rows: int) -> bool:
    """Whether packing such columns makes products faster, and not only the matrix smaller."""
    return n_rows >= _LONG


def packed_bytes(shape: tuple[int, int]) -> int:
    return padded(shape[0]) // 4 * shape[1]


def packed(dense: DenseMatrix, levels: Numbers | None = None) -> PackedMatrix | None:
    """None unless its values are among the levels, which by default a sample of it suggests."""
    if levels is None:
        sample = dense.array[:: max(1, dense.array.size // _SAMPLE)]
        if (levels := levels_of(sample, dense.missing if len(dense.fill) else None)) is None:
            return None
    matrix = PackedMatrix.empty(dense.shape, levels, dense.fill, dense.missing)
    return matrix if dense.array.dtype == levels.dtype and matrix.put(dense.array, 0, 0) else None


def unpacked(matrix: "AnyMatrix | PackedMatrix | ColumnMatrix") -> "AnyMatrix | DenseMatrix":
    return matrix.unpacked() if isinstance(matrix, PackedMatrix | ColumnMatrix) else matrix


def levels_of(sample: Numbers, missing: float | None) -> Numbers | None:
    """Four levels that hold a sample's values, and as far as they can those usual in genotypes. None if none do."""
    if sample.dtype.itemsize != 1:
        return None
    seen = np.flatnonzero(np.bincount(sample.view(np.uint8).ravel(), minlength=256)).astype(np.uint8)
    limits = np.iinfo(sample.dtype)
    usual = [
        value for value in (missing, 0, 1, 2, -1, 3) if value is not None and value in range(limits.min, limits.max + 1)
    ]
    levels = list(dict.fromkeys([*seen.view(sample.dtype).tolist(), *usual]))
    return np.array(sorted(levels[:4]), sample.dtype) if len(seen) <= 4 else None
