"""Writing a matrix at two bits for each entry."""

from collections.abc import Iterable
from typing import Any

import h5py
import numpy as np
import scipy

from dpc_cli.base.arrays import Ints, Numbers
from dpc_cli.base.errors import InputError
from dpc_cli.design.matrices.packed import PackedMatrix
from dpc_cli.design.matrices.protocol import Matrix
from dpc_cli.formats.hdf5.checksums import write_array, write_attributes
from dpc_cli.formats.matrices.packed_reader import ENCODING, ENCODING_VERSION

_CHUNK_BYTES = 2**16  # of whole features; reading one of them checks no more than this


def write_packed(
    group: h5py.Group, parts: Iterable[Matrix], rows: Ints, n_features: int, checked: bool, where: str
) -> None:
    """These rows of the parts, side by side. Parts that are packed already must have the same levels."""
    node, length = group.create_group("X", track_order=True), -(-len(rows) // 4)
    shape = len(rows), n_features
    write_attributes(node, {"encoding-type": ENCODING, "encoding-version": ENCODING_VERSION, "shape": shape})
    chunks = (min(max(1, _CHUNK_BYTES // length), n_features), length) if checked else None
    codes = node.create_dataset("codes", (n_features, length), np.uint8, chunks=chunks, fletcher32=checked)
    left, seen = 0, list[int]()
    for part in parts:
        if isinstance(part, PackedMatrix):
            words, levels = part.on_rows(np.arange(part.shape[1]), rows), part.levels
        else:
            words, levels = _pack(part.values()[rows], seen, where)
        codes[left : left + len(words)] = words.view(np.uint8)[:, :length]
        left += len(words)
    write_array(node, "levels", levels)


def _pack(values: Any, seen: list[int], where: str) -> tuple[Numbers, Numbers]:
    """The words and the levels. New values join `seen` at its end, so the codes of earlier blocks stay true."""
    values = values.toarray() if scipy.sparse.issparse(values) else values
    found = [*seen, *(value for value in np.unique(values).tolist() if value not in seen)]
    dtype = np.dtype(np.int8 if min(found) < 0 or max(found) < 128 else np.uint8)
    limits = np.iinfo(dtype)
    if len(found) > 4 or not all(limits.min <= value <= limits.max and value == int(value) for value in found):
        shown = ", ".join(f"{value:g}" for value in sorted(found[:5]))
        raise InputError(
            f"{where}: --packed needs at most four different values in X, all whole numbers from -128 to 127 or from 0 "
            f"to 255, but its values include {shown}"
        )
    seen[:] = map(int, found)
    levels = np.array([*seen, *(unused for unused in range(4) if unused not in seen)][:4], dtype)
    matrix = PackedMatrix.empty(values.shape, levels, np.empty(0), 0)
    matrix.put(np.ascontiguousarray(values, dtype), 0, 0)
    return matrix.words, levels
