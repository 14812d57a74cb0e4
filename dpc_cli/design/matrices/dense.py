"""A dense matrix, kept in the type it came in and widened to float64 a cache-sized tile at a time."""

from dataclasses import dataclass, field

import numpy as np

from dpc_cli.base.arrays import Floats, Ints, Mask, Numbers
from dpc_cli.base.kernels.blas import multiply
from dpc_cli.base.kernels.jit import helper, kernel
from dpc_cli.design.matrices.hashing import hash_entry

_TILE_ROWS, _TILE_COLUMNS = 64, 512  # 256 kB of float64, which stay in the second-level cache
_RUN = 4096  # columns whose float64 sums stay in the first-level cache
_COMBINED = 2**17  # entries widened at a time in `combine`: 1 MB
_TURNED_ROWS = 16  # transposed together, so that each write fills whole cache lines


def kernel_type(dtype: np.dtype) -> np.dtype:
    """The nearest type that kernels can read."""
    if dtype.kind == "b":
        return np.dtype(np.uint8)
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return np.dtype(f"{dtype.kind}{dtype.itemsize}")


@dataclass(frozen=True)
class DenseMatrix:
    array: Numbers
    """n × d, C-contiguous, of a `kernel_type`."""
    fill: Floats = field(default_factory=lambda: np.empty(0))
    """Empty, or for each column the value that stands in for entries equal to `missing`."""
    missing: float = 0
    read_width = 0
    estimate_error = 0.0

    @property
    def shape(self) -> tuple[int, int]:
        return self.array.shape[0], self.array.shape[1]

    @property
    def nbytes(self) -> int:
        return self.array.nbytes + self.fill.nbytes

    @property
    def value_type(self) -> np.dtype:
        return np.dtype(float) if len(self.fill) else self.array.dtype

    def take(self, features: Ints) -> "DenseMatrix":
        fill = self.fill[features] if len(self.fill) else self.fill
        return DenseMatrix(self.array.take(features, axis=1), fill, self.missing)

    def window(self, features: Ints) -> tuple["DenseMatrix", Ints]:
        return self, features

    def correlate(self, vectors: Floats, features: Ints, out: Floats, squared: bool = False) -> None:
        neighbours = len(features) > 0 and features[-1] - features[0] == len(features) - 1
        if neighbours and not squared and not len(self.fill):
            if self.array.dtype == np.float64:
                np.matmul(vectors, self.array[:, features[0] : features[-1] + 1], out=out)
                return
            if len(vectors) == 1:
                _correlate_one(self.array, vectors[0], features[0], out[0])
                return
        _correlate(self.array, self.fill, self.missing, vectors, features, squared, out)

    def estimate(self, vectors: Floats, features: Ints, out: Floats) -> None:
        self.correlate(vectors, features, out)

    def columns(self, features: Ints, rows: Ints) -> Floats:
        out = np.empty((len(features), len(rows)))
        _columns(self.array, self.fill, self.missing, features, rows, out)
        return out

    def combine(self, features: Ints, weights: Floats, rows: Ints) -> Floats:
        out = np.empty((len(weights), len(rows)))
        step = max(_TURNED_ROWS, _COMBINED // max(len(features), 1))
        for start in range(0, len(rows), step):
            out[:, start : start + step] = weights @ self.columns(features, rows[start : start + step])
        return out

    def only_filled_vary(self, features: Ints, rows: Ints) -> Mask:
        return (
            _known_equal(self.array, self.missing, features, rows) if len(self.fill) else np.zeros(len(features), bool)
        )

    def digest(self, features: Ints, row_keys: Ints) -> Ints | None:
        out = np.zeros(len(features), np.uint64)
        return out if _digest(self.array, self.fill, self.missing, features, row_keys, out) else None

    def known_means(self, rows: Ints, columns: slice) -> Floats:
        """The means of the entries that are not `missing`; 0 where there is none."""
        entries = self.array[rows, columns]
        known = entries != self.missing
        return np.asarray((entries * known).sum(axis=0, dtype=float) / np.maximum(known.sum(axis=0), 1))

    def unfilled(self) -> Numbers:
        return np.where(self.array == self.missing, np.nan, self.array) if len(self.fill) else self.array

    def values(self) -> Numbers:
        return np.where(self.array == self.missing, self.fill, self.array) if len(self.fill) else self.array


@helper
def _widen(row: Numbers, fill: Floats, missing: float, features: Ints, out: Floats) -> None:
    count, first = len(features), features[0]
    if features[count - 1] - first != count - 1:
        for j in range(count):
            value = row[features[j]]
            out[j] = fill[features[j]] if len(fill) and value == missing else value
    elif len(fill):
        run, run_fill = row[first : first + count], fill[first : first + count]
        for j in range(count):
            filled = run_fill[j]
            out[j] = filled if run[j] == missing else run[j]
    else:
        run = row[first : first + count]
        for j in range(count):
            out[j] = run[j]


@kernel
def _correlate(
    X: Numbers, fill: Floats, missing: float, vectors: Floats, features: Ints, squared: bool, out: Floats
) -> None:
    tile = np.empty((_TILE_ROWS, _TILE_COLUMNS))
    for left in range(0, len(features), _TILE_COLUMNS):
        chosen = features[left : left + _TILE_COLUMNS]
        for top in range(0, X.shape[0], _TILE_ROWS):
            height, width = min(_TILE_ROWS, X.shape[0] - top), len(chosen)
            for i in range(height):
                wide = tile[i]
                _widen(X[top + i], fill, missing, chosen, wide)
                if squared:
                    for j in range(width):
                        wide[j] *= wide[j]
            keep = 1.0 if top else 0.0
            multiply(vectors[:, top : top + height], tile[:height, :width], False, out[:, left : left + width], keep)


@kernel
def _correlate_one(X: Numbers, vector: Floats, first: int, out: Floats) -> None:
    """One vector against neighbouring columns: no tile, and four rows for each visit to `out`."""
    n = X.shape[0]
    for left in range(0, len(out), _RUN):
        sums = out[left : left + _RUN]
        start, stop = first + left, first + left + len(sums)
        for j in range(len(sums)):
            sums[j] = 0.0
        for i in range(0, n - 3, 4):
            a, b, c, d = X[i, start:stop], X[i + 1, start:stop], X[i + 2, start:stop], X[i + 3, start:stop]
            va, vb, vc, vd = vector[i], vector[i + 1], vector[i + 2], vector[i + 3]
            for j in range(len(sums)):
                sums[j] += va * a[j] + vb * b[j] + vc * c[j] + vd * d[j]
        for i in range(n - n % 4, n):
            a, va = X[i, start:stop], vector[i]
            for j in range(len(sums)):
                sums[j] += va * a[j]


@kernel
def _columns(X: Numbers, fill: Floats, missing: float, features: Ints, rows: Ints, out: Floats) -> None:
    for top in range(0, len(rows), _TURNED_ROWS):
        for j in range(len(features)):
            for i in range(top, min(top + _TURNED_ROWS, len(rows))):
                value = X[rows[i], features[j]]
                out[j, i] = fill[features[j]] if len(fill) and value == missing else value


@kernel
def _known_equal(X: Numbers, missing: float, features: Ints, rows: Ints) -> Mask:
    equal = np.ones(len(features), np.bool_)
    for j, feature in enumerate(features):
        first = -1
        for row in rows:
            if X[row, feature] == missing:
                continue
            if first < 0:
                first = row
            elif X[row, feature] != X[first, feature]:
                equal[j] = False
                break
    return equal


@kernel
def _digest(X: Numbers, fill: Floats, missing: float, features: Ints, row_keys: Ints, out: Ints) -> bool:
    wide = np.empty(_RUN // 2)
    bad = 0
    for left in range(0, len(features), len(wide)):
        chosen, sums = features[left : left + len(wide)], out[left : left + len(wide)]
        for i in range(X.shape[0]):
            _widen(X[i], fill, missing, chosen, wide)
            key = row_keys[i]
            for j in range(len(chosen)):
                sums[j] += hash_entry(wide[j], key)
                bad += not abs(wide[j]) < np.inf
    return bad == 0
