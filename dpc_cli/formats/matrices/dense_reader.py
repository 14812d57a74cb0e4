"""The reader of a dense matrix in HDF5, stored either way round."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from dpc_cli.base.arrays import Floats, Numbers
from dpc_cli.base.kernels.products import padded
from dpc_cli.base.kernels.simd import PADDING
from dpc_cli.base.parallel import threads
from dpc_cli.base.progress import Advance
from dpc_cli.design.matrices.by_columns import ColumnMatrix
from dpc_cli.design.matrices.dense import DenseMatrix, kernel_type
from dpc_cli.design.matrices.protocol import Matrix
from dpc_cli.formats.hdf5.markers import kernel_marker, marked, missing_markers, unknown_as_nan
from dpc_cli.formats.hdf5.opening import filters, reading

TILE_BYTES = 2**24  # no single read is larger, so signals are answered promptly
_TURNED = 2**20  # entries at a time, which are still in the cache when they are turned


def unheeded(entries: float) -> None:
    """For a read whose progress nobody follows."""


@dataclass(frozen=True)
class StoredDense:
    dataset: h5py.Dataset
    where: str
    transposed: bool = False
    unknown: frozenset[float] = frozenset()
    """Markers that are read as NaN."""
    fill: Floats = field(default_factory=lambda: np.empty(0))
    missing: int = 0
    """The marker that is read as the column's entry in `fill`."""
    aliases: frozenset[float] = frozenset()
    """Markers that are turned into `missing`, which is the only one that kernels know."""

    @cached_property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.dataset.shape
        return (columns, rows) if self.transposed else (rows, columns)

    @cached_property
    def dtype(self) -> np.dtype:
        return kernel_type(self.dataset.dtype)

    @property
    def nbytes(self) -> int:
        return self.shape[0] * self.shape[1] * self.dtype.itemsize

    @property
    def kind(self) -> str:
        return f"dense {self.dataset.dtype.name}"

    def flipped(self) -> "StoredDense":
        return replace(self, transposed=not self.transposed)

    def filled(self, fill: Floats) -> "StoredDense":
        """With `fill` for the entries that the attribute missing_value describes."""
        markers = missing_markers(self.dataset, self.where)
        if any(map(math.isnan, markers)):
            markers |= self.unknown
        if (missing := kernel_marker(markers, self.dtype)) is None:
            return self
        aliases = frozenset(markers - {missing})
        return replace(self, unknown=self.unknown - markers, fill=fill, missing=missing, aliases=aliases)

    def read(self, start: int, stop: int, advance: Advance = unheeded) -> Matrix:
        n, (chunk_rows, chunk_columns) = self.shape[0], self.chunk
        out = np.empty((n, stop - start), self.dtype)
        if self.transposed:
            step = _multiple(TILE_BYTES // (n * self.dtype.itemsize), chunk_columns)
            for left in range(start, stop, step):
                right = min(left + step, stop)
                out[:, left - start : right - start] = self.tile(slice(0, n), slice(left, right))
                advance(n * (right - left))
        else:
            step = _multiple(TILE_BYTES // max(out[0].nbytes, 1), chunk_rows)
            for top in range(0, n, step):
                self._fill(out[top : top + step], slice(top, min(top + step, n)), slice(start, stop))
                advance(out[top : top + step].size)
        return self.wrap(out, start)

    def read_by_columns(self, advance: Advance) -> ColumnMatrix:
        """All of a float32 matrix that has no fill."""
        (n, d), (chunk_rows, chunk_columns) = self.shape, self.chunk
        matrix = ColumnMatrix.empty(self.shape)
        if self.transposed or self.dataset.chunks:
            across = _multiple(_TURNED // n, chunk_columns)
        else:
            across = min(d, _TURNED // PADDING)
        down = _multiple(padded(max(_TURNED // across, 1)), chunk_rows)

        def turn(corner: tuple[int, int]) -> None:
            top, left = corner
            tile = self.tile(slice(top, min(top + down, n)), slice(left, min(left + across, d)))
            matrix.put(unknown_as_nan(tile, self.unknown, self.where), top, left)
            advance(tile.size)

        threads.each(turn, [(top, left) for left in range(0, d, across) for top in range(0, n, down)])
        return matrix

    def recoded(self, array: Numbers) -> Numbers:
        """With `missing` in place of its aliases."""
        if (mask := marked(array, self.aliases)) is not None:
            array = array if array.flags.writeable else array.copy()
            array[mask] = self.missing
        return array

    def wrap(self, array: Numbers, start: int) -> Matrix:
        fill = self.fill[start : start + array.shape[1]]
        return DenseMatrix(unknown_as_nan(self.recoded(array), self.unknown, self.where), fill, self.missing)

    def is_slow_by_columns(self, width: int) -> bool:
        return bool(filters(self.dataset)) or self.chunk[1] > 4 * width

    def tiles(self, start: int, stop: int, width: int) -> Iterator[tuple[int, Any]]:
        """The columns in pieces that suit the file: (first column, array), top to bottom, on bounds of `width`."""
        n, (chunk_rows, chunk_columns) = self.shape[0], self.chunk
        across = -(-2 * chunk_columns // width) * width
        down = _multiple(TILE_BYTES // (across * self.dtype.itemsize), chunk_rows)
        for left in range(start, stop, across):
            for top in range(0, n, down):
                yield left, self.tile(slice(top, min(top + down, n)), slice(left, min(left + across, stop)))

    @cached_property
    def chunk(self) -> tuple[int, int]:
        rows, columns = self.dataset.chunks or (1, 1)
        return (columns, rows) if self.transposed else (rows, columns)

    def tile(self, rows: slice, columns: slice) -> Numbers:
        if self.transposed:
            rows, columns = columns, rows
        out = np.empty((rows.stop - rows.start, columns.stop - columns.start), self.dtype)
        self._fill(out, rows, columns)
        return out.T if self.transposed else out

    def _fill(self, out: Numbers, rows: slice, columns: slice) -> None:
        with reading(self.where):
            if self.dataset.dtype == out.dtype:
                self.dataset.read_direct(out, (rows, columns))
            else:
                out[...] = self.dataset[rows, columns]


def _multiple(size: int, of: int) -> int:
    return max(size // of, 1) * of
