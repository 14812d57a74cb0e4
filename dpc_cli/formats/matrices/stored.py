"""Recognising a matrix in HDF5, and the reader of a sparse one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import h5py
import numpy as np
import scipy

from dpc_cli.base.arrays import Ints, Numbers
from dpc_cli.base.errors import InputError
from dpc_cli.base.progress import Advance
from dpc_cli.design.matrices.dense import kernel_type
from dpc_cli.design.matrices.protocol import Matrix
from dpc_cli.design.matrices.sparse import SparseMatrix, check_pointers, compressed
from dpc_cli.formats.hdf5.datasets import check_numeric, check_size
from dpc_cli.formats.hdf5.links import child
from dpc_cli.formats.hdf5.markers import missing_markers, unknown_as_nan
from dpc_cli.formats.hdf5.opening import attribute, filters, reading, text
from dpc_cli.formats.matrices.dense_reader import TILE_BYTES, StoredDense, unheeded
from dpc_cli.formats.matrices.packed_reader import ENCODING, StoredPacked, stored_packed


@dataclass(frozen=True)
class StoredSparse:
    data: Any
    indices: Any
    indptr: Any
    shape: tuple[int, int]
    by_rows: bool
    where: str
    unknown: frozenset[float] = frozenset()

    @property
    def nbytes(self) -> int:
        return len(self.data) * (kernel_type(self.data.dtype).itemsize + 4) + 4 * self.shape[1]

    @property
    def kind(self) -> str:
        return f"{'CSR' if self.by_rows else 'CSC'} {self.data.dtype.name}"

    def flipped(self) -> "StoredSparse":
        return replace(self, shape=self.shape[::-1], by_rows=not self.by_rows)

    def read(self, start: int, stop: int, advance: Advance = unheeded) -> Matrix:
        slabs = []
        for _, slab in self.tiles(start, stop, stop - start):
            slabs.append(slab)
            advance(slab.shape[0] * slab.shape[1])
        return SparseMatrix(slabs[0] if len(slabs) == 1 else scipy.sparse.vstack(slabs, format="csc"))

    def wrap(self, array: Any, start: int) -> Matrix:
        return SparseMatrix(array)

    def is_slow_by_columns(self, width: int) -> bool:
        return self.by_rows or any(
            isinstance(part, h5py.Dataset) and filters(part) for part in (self.data, self.indices)
        )

    def tiles(self, start: int, stop: int, width: int) -> Iterator[tuple[int, Any]]:
        if not self.by_rows:
            yield from ((left, self._lines(left, min(left + width, stop))) for left in range(start, stop, width))
            return
        top, pointers = 0, self._pointers
        while top < self.shape[0]:
            bottom = max(top + 1, int(np.searchsorted(pointers, pointers[top] + TILE_BYTES // 16, "right")) - 1)
            slab = self._lines(top, bottom)
            yield start, slab if stop - start == self.shape[1] else slab[:, start:stop]
            top = bottom

    @cached_property
    def _pointers(self) -> Ints:
        with reading(self.where):
            pointers = _whole_numbers(self.indptr[()], self.where)
        if len(self.indices) != len(self.data):
            raise InputError(
                f"{self.where}: the sparse matrix has {len(self.indices)} indices for {len(self.data)} values"
            )
        check_pointers(pointers, self.shape[0 if self.by_rows else 1], len(self.data), self.where)
        return pointers.astype(np.int32 if len(self.data) < 2**31 else np.int64)

    def _lines(self, start: int, stop: int) -> Any:
        """Rows of CSR or columns of CSC, as a checked CSC array."""
        pointers = self._pointers[start : stop + 1]
        with reading(self.where):
            data, indices = self.data[pointers[0] : pointers[-1]], self.indices[pointers[0] : pointers[-1]]
        data = unknown_as_nan(data, self.unknown, self.where)
        shape = (stop - start, self.shape[1]) if self.by_rows else (self.shape[0], stop - start)
        return compressed(
            data, _whole_numbers(indices, self.where), pointers - pointers[0], shape, self.by_rows, self.where
        )


Stored = StoredDense | StoredSparse | StoredPacked


def stored_matrix(node: Any, where: str) -> Stored:
    """A dataset, a packed group, or a sparse group as AnnData writes one. No entry is read."""
    if not isinstance(node, h5py.Group):
        unknown = check_numeric(node, where) | missing_markers(node, where)
        if node.ndim != 2:
            raise InputError(f"{where} has the shape {node.shape}, but must be a matrix of samples by features")
        return StoredDense(node, where, unknown=frozenset(unknown))
    parts = [child(node, name) for name in ("data", "indices", "indptr")]
    encoding = text(attribute(node, "encoding-type", attribute(node, "h5sparse_format", ""))).lower()
    if encoding == ENCODING:
        return stored_packed(node, where)
    shape = np.ravel(attribute(node, "shape", attribute(node, "h5sparse_shape", [])))
    if any(part is None for part in parts) or encoding[:3] not in ("csr", "csc") or len(shape) != 2:
        advice = "; convert MATLAB files with 'dpc import'" if "MATLAB_class" in node.attrs else ""
        raise InputError(
            f"{where} is a group but not a sparse matrix, which needs the datasets data, indices and indptr and the "
            f"attributes shape and encoding-type (csr_matrix or csc_matrix){advice}"
        )
    markers = {}
    for name, part in zip(("data", "indices", "indptr"), parts, strict=True):
        markers[name] = check_numeric(part, f"{where}/{name}")
        if part.ndim != 1:
            raise InputError(f"{where}/{name} has the shape {part.shape}, but must be a vector")
    check_size(parts[2], f"{where}/indptr")
    if not shape.min() >= 0:
        raise InputError(f"{where} declares the shape {tuple(shape.tolist())}")
    unknown = markers["data"] | missing_markers(parts[0], where) | missing_markers(parts[0], where, owner=node)
    size = int(shape[0]), int(shape[1])
    return StoredSparse(parts[0], parts[1], parts[2], size, encoding[:3] == "csr", where, frozenset(unknown))


def _whole_numbers(values: Numbers, where: str) -> Ints:
    if values.dtype.kind == "f" and not (np.isfinite(values) & (values == np.round(values))).all():
        raise InputError(f"{where}: the sparse indices and indptr must be whole numbers")
    return values
