"""Products of a few vectors with many long columns, in float32 or float64. `simd` describes `entries` and `tables`.

`columns` picks rows of both.
"""

import ctypes
import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from dpc_cli.base.arrays import Floats, Ints, Numbers
from dpc_cli.base.kernels.addresses import address_of
from dpc_cli.base.kernels.emitter import TILE_VECTORS
from dpc_cli.base.kernels.jit import either, helper, lean_kernel
from dpc_cli.base.kernels.simd import COMBINED, PADDING, TILE_COLUMNS, combine_tile, correlate_tile, decode_column

RUN = 1024
"""Samples summed in the vectors' precision, before float64 takes over. Eight such runs fit the first-level cache."""
Whole = TypeVar("Whole", int, Ints)


@either
def padded(n: Whole) -> Whole:
    return -(-n // PADDING) * PADDING


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float64) -> Floats:
    """A vector load that straddles two cache lines costs double."""
    spare = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + 64, np.uint8)
    return np.ndarray(shape, dtype, spare, -ctypes.addressof(ctypes.c_char.from_buffer(spare.data)) % 64)


def single_error(n_terms: int) -> float:
    """Bounds the error of a float32 product of so many terms, as a share of Σ|x_i·v_i|.

    A sum of k terms, in any order, is off by at most k roundings; the two conversions and the product add 3. The rest
    of the margin covers the terms of higher order, the float64 sum of the runs, and underflow.
    """
    return (min(RUN, n_terms) + 8) * 2.0**-24


def within_single(vectors: Floats) -> tuple[Floats, Floats]:
    """Each row divided by a power of two, which brings it into float32's range and loses nothing; and those powers."""
    units = np.ldexp(1.0, np.frexp(np.abs(vectors).max(axis=1))[1])
    return vectors / units[:, None], units


@helper
def aligned_rows(count: int, length: int, like: Floats) -> Floats:
    """`aligned_zeros` for kernels, in the type of another array."""
    spare = np.zeros(count * length + 64 // like.itemsize, like.dtype)
    start = (64 - np.int64(spare.ctypes.data) % 64) % 64 // like.itemsize
    return spare[start : start + count * length].reshape((count, length))


@lean_kernel
def correlate(
    entries: Numbers, tables: Floats, columns: Ints, vectors: Floats, low: int, high: int, out: Floats
) -> None:
    """out[t, j] += ⟨vectors[t], column j⟩ over the samples from low to high. `out` is float64."""
    groups = -(-len(vectors) // TILE_VECTORS)
    for group in range(groups):
        t, end = group * len(vectors) // groups, (group + 1) * len(vectors) // groups
        for start in range(low, high, RUN):
            for j in range(0, len(columns), TILE_COLUMNS):
                correlate_tile((entries, tables, columns, j, vectors, t, end - t, start, min(start + RUN, high), out))


@lean_kernel
def combine(
    entries: Numbers, tables: Floats, columns: Ints, factors: Floats, weights: Floats, low: int, high: int, out: Floats
) -> None:
    """out[t] += weights[t] ∘ Σ_j factors[j, t]·column j, on the samples from low to high."""
    groups = -(-len(out) // TILE_VECTORS)
    for j in range(0, len(columns), COMBINED):
        for group in range(groups):
            t, end = group * len(out) // groups, (group + 1) * len(out) // groups
            combine_tile((entries, tables, columns[j:], factors[j:], weights, t, end - t, low, high, out))


@lean_kernel
def decode(entries: Numbers, tables: Floats, columns: Ints, low: int, high: int, out: Floats) -> None:
    """out[j] begins with those samples of column j."""
    for j in range(len(columns)):
        decode_column((entries, tables, columns[j], j, low, high, out))


class Routines(NamedTuple):
    """The addresses of the three, for `addresses.call`."""

    correlate: int
    combine: int
    decode: int


@cache
def routine(function: Callable[..., None], stored: np.dtype, real: np.dtype) -> int:
    """The address of one of the three, for entries of one type and vectors of another."""
    entries, rows, columns = np.empty((0, 0), stored), np.empty((0, 0), real), np.empty(0, np.int64)
    rest = {correlate: (rows, 0, 0, np.empty((0, 0))), combine: (rows, rows, 0, 0, rows), decode: (0, 0, rows)}
    return address_of(function, entries, rows, columns, *rest[function])


@cache
def routines(stored: np.dtype, real: np.dtype) -> Routines:
    return Routines(*(routine(function, stored, real) for function in (correlate, combine, decode)))
