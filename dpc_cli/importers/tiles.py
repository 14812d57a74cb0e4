"""Pieces of a source's matrix on their way to a task file.

A tile is an array, a CSC array or a `PackedMatrix` with `LEVELS`. A missing entry is `MISSING` in int8, and NaN in
floating point.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from dpc_cli.base.arrays import Floats, Ints, Mask, Numbers
from dpc_cli.design.matrices.packed import PackedMatrix
from dpc_cli.design.matrices.packed_kernels import code_counts

Tile = Any
MISSING = -127  # bed-reader's marker
LEVELS = np.array([2, MISSING, 1, 0], np.int8)
"""What the four codes of a .bed file stand for."""


def as_array(tile: Tile, dtype: np.dtype) -> Numbers:
    if isinstance(tile, PackedMatrix):
        tile = tile.unpacked().array
    elif scipy.sparse.issparse(tile):
        tile = tile.toarray()
    if tile.dtype == dtype:
        return tile
    if dtype == np.int8:
        return np.nan_to_num(tile, nan=MISSING).astype(dtype)
    converted = tile.astype(dtype)
    if tile.dtype == np.int8 and dtype.kind == "f":
        converted[tile == MISSING] = np.nan
    return converted


def assembled(parts: Sequence[tuple[Ints, Tile]], axis: int, dtype: np.dtype, sparse: bool = False) -> Tile:
    """Each part comes with its places along the axis."""
    places, tiles = np.concatenate([own for own, _ in parts]), [tile for _, tile in parts]
    in_order = bool((np.diff(places) > 0).all())
    if all(isinstance(tile, PackedMatrix) for tile in tiles) and dtype == np.int8 and (axis or len(tiles) == 1):
        if not axis:
            return tiles[0] if in_order else as_array(tiles[0], dtype)[np.argsort(places)]
        return replace(tiles[0], words=np.concatenate([tile.words for tile in tiles])[np.argsort(places)])
    if sparse:
        whole = (scipy.sparse.hstack if axis else scipy.sparse.vstack)(tiles, format="csc", dtype=dtype)
    else:
        arrays = [as_array(tile, dtype) for tile in tiles]
        whole = arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis)
    return whole if in_order else whole[:, np.argsort(places)] if axis else whole[np.argsort(places)]


def turned_round(tile: Tile, columns: Mask, dtype: np.dtype) -> Tile:
    """With the other allele counted in these columns."""
    if not columns.any():
        return tile
    counts = as_array(tile, dtype)
    return np.where(columns & (counts != MISSING), 2 - counts, counts)


def added(tile: Tile, places: Ints, more: Tile, dtype: np.dtype) -> Tile:
    """With each column of `more` added at its place. Missing entries stay so."""
    sums = as_array(tile, np.dtype(float)).copy()
    np.add.at(sums.T, places, as_array(more, np.dtype(float)).T)
    return as_array(sums, dtype)


def tally(tile: Tile) -> tuple[Floats, Ints]:
    """For each column, the sum of its known entries, and how many are missing."""
    if isinstance(tile, PackedMatrix):
        counts = code_counts(tile.words, tile.n_rows)
        return counts @ np.maximum(LEVELS, 0), counts[:, 1].astype(np.int64)
    if scipy.sparse.issparse(tile):
        columns, gaps = np.repeat(np.arange(tile.shape[1]), np.diff(tile.indptr)), np.isnan(tile.data)
        known = np.bincount(columns[~gaps], tile.data[~gaps], tile.shape[1])
        return known, np.bincount(columns[gaps], minlength=tile.shape[1])
    if tile.dtype == np.int8:
        missing = (tile == MISSING).sum(axis=0)
        return tile.sum(axis=0, dtype=np.int64) - float(MISSING) * missing, missing
    return np.nansum(tile, axis=0, dtype=float), np.isnan(tile).sum(axis=0)
