"""The innermost loops of thin matrix products, written in LLVM's vector instructions.

A few vectors times many long columns is a shape that BLAS serves badly: it copies the columns first, and it cannot read
two-bit entries. These loops decode in registers instead.

`entries` and `tables` have a row for each column of X. Entries are either uint32 with 16 two-bit codes in each word,
the first in the lowest bits, and the table then has the column's four values. Or they are numbers no wider than the
vectors, and the table's first number is subtracted from them; for int16 it must be 0. Rows are contiguous, and the
sample bounds are multiples of `PADDING`.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dpc_cli.base.kernels.emitter import Emitter
from dpc_cli.base.kernels.jit import INTERPRETED

PADDING = 32
"""Samples: two of the widest vectors."""
TILE_COLUMNS = 3
"""Each is decoded once for all vectors of a tile, and each vector is loaded once for all three."""
SIDE_BY_SIDE = 16
"""Vectors that a sparse column is multiplied with at once: a cache line of float32 for each sample."""
COMBINED = 64
"""Columns added up in registers between two visits to the result; their cache lines stay at hand."""


@intrinsic
def _correlate_tile(_typing: Any, arguments: Any) -> Any:
    """`_correlate_in_numpy`, with the same arguments in one tuple."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        emit = Emitter(context, builder, arguments, cgutils.unpack_tuple(builder, values[0]), arguments[4].dtype)
        entries, tables, columns, j, vectors, t, count, low, high, out = emit.arguments
        wanted = [emit.plus(j, f) for f in range(TILE_COLUMNS)]
        exists = [builder.icmp_signed("<", place, columns.nitems) for place in wanted]
        places = [builder.select(fine, place, j) for fine, place in zip(exists, wanted, strict=True)]
        picked = [builder.load(builder.gep(columns.data, [place])) for place in places]
        rows, levels = [emit.row(entries, own) for own in picked], [emit.table(tables, own) for own in picked]

        def tile(tasks: list[Any]) -> None:
            def terms(at: Any) -> list[Any]:
                for place in wanted:
                    emit.fetch_ahead(entries, columns, place, at, 4 * TILE_COLUMNS)
                decoded = [emit.entries(row, table, at) for row, table in zip(rows, levels, strict=True)]
                return [
                    (column, vector)
                    for vector in (emit.load(emit.row(vectors, k), at) for k in tasks)
                    for column in decoded
                ]

            sums = emit.sums(low, high, emit.lanes, len(tasks) * TILE_COLUMNS, terms)
            for f, place in enumerate(places):
                with builder.if_then(exists[f], likely=True):
                    for task, vector in zip(tasks, sums[f::TILE_COLUMNS], strict=True):
                        cell = builder.gep(emit.row(out, task), [place])
                        total = context.cast(builder, emit.total(vector), arguments[4].dtype, types.float64)
                        builder.store(builder.fadd(builder.load(cell), total), cell)

        emit.for_each_count(t, count, tile)
        return context.get_dummy_value()

    return types.none(arguments), generate


@intrinsic
def _combine_tile(_typing: Any, arguments: Any) -> Any:
    """`_combine_in_numpy`, with the same arguments in one tuple."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        emit = Emitter(context, builder, arguments, cgutils.unpack_tuple(builder, values[0]), arguments[9].dtype)
        entries, tables, columns, factors, weights, t, count, low, high, out = emit.arguments
        most = low.type(COMBINED)
        used = builder.select(builder.icmp_signed("<", columns.nitems, most), columns.nitems, most)

        def tile(tasks: list[Any]) -> None:
            # One task leaves registers for more samples, which share what it costs to turn to a column.
            width = min(PADDING // emit.lanes, 8 if len(tasks) == 1 else 2)
            with cgutils.for_range_slice(builder, low, high, low.type(width * emit.lanes)) as (first, _):
                starts = [emit.plus(first, k * emit.lanes) for k in range(width)]

                def terms(j: Any) -> list[Any]:
                    picked = builder.load(builder.gep(columns.data, [j]))
                    row, table = emit.row(entries, picked), emit.table(tables, picked)
                    for at in starts[:: max(512 // (emit.stored.bitwidth * emit.lanes), 1)]:
                        emit.fetch_ahead(entries, columns, j, at, COMBINED)
                    decoded = [emit.entries(row, table, at) for at in starts]
                    own = (emit.splat(builder.load(builder.gep(emit.row(factors, j), [k]))) for k in tasks)
                    return [(column, factor) for factor in own for column in decoded]

                sums = iter(emit.sums(low.type(0), used, 1, width * len(tasks), terms))
                for task in tasks:
                    row, weighing = emit.row(out, task), emit.row(weights, task)
                    for at in starts:
                        emit.store(emit.multiply_add(next(sums), emit.load(weighing, at), emit.load(row, at)), row, at)

        emit.for_each_count(t, count, tile)
        return context.get_dummy_value()

    return types.none(arguments), generate


@intrinsic
def _decode(_typing: Any, arguments: Any) -> Any:
    """`_decode_in_numpy`, with the same arguments in one tuple."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        emit = Emitter(context, builder, arguments, cgutils.unpack_tuple(builder, values[0]), arguments[6].dtype)
        entries, tables, column, j, low, high, out = emit.arguments
        row, table, target = emit.row(entries, column), emit.table(tables, column), emit.row(out, j)
        with cgutils.for_range_slice(builder, low, high, low.type(emit.lanes)) as (at, _):
            emit.store(emit.entries(row, table, at), target, builder.sub(at, low))
        return context.get_dummy_value()

    return types.none(arguments), generate


@intrinsic
def _add_multiple(_typing: Any, arguments: Any) -> Any:
    """target += factor·source, for `PADDING` numbers. A compiled loop would spend longer on its tests."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        *arrays, factor = cgutils.unpack_tuple(builder, values[0])
        emit = Emitter(context, builder, arguments[:2], arrays, arguments[2])
        (target, source), factor = (array.data for array in emit.arguments), emit.splat(factor)
        for at in map(cgutils.intp_t, range(0, PADDING, emit.lanes)):
            emit.store(emit.multiply_add(factor, emit.load(source, at), emit.load(target, at)), target, at)
        return context.get_dummy_value()

    return types.none(arguments), generate


@intrinsic
def _gather_rows(_typing: Any, arguments: Any) -> Any:
    """`_gather_rows_in_numpy`, with the same arguments in one tuple. `rows` has `SIDE_BY_SIDE` columns."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        emit = Emitter(context, builder, arguments, cgutils.unpack_tuple(builder, values[0]), arguments[0].dtype)
        rows, data, indices, low, high, out = emit.arguments
        starts = [low.type(at) for at in range(0, SIDE_BY_SIDE, emit.lanes)]

        def terms(entry: Any) -> list[Any]:
            value, index = (builder.load(builder.gep(own.data, [entry])) for own in (data, indices))
            factor = emit.splat(context.cast(builder, value, arguments[1].dtype, arguments[0].dtype))
            row = emit.row(rows, context.cast(builder, index, arguments[2].dtype, types.intp))
            return [(emit.load(row, at), factor) for at in starts]

        # Two sums for each lane, so that a multiply-add need not wait for the one before.
        pairs = emit.sums(low, emit.plus(high, -1), 2, 2 * len(starts), lambda at: terms(at) + terms(emit.plus(at, 1)))
        odd = emit.sums(
            builder.sub(high, builder.and_(builder.sub(high, low), low.type(1))), high, 1, len(starts), terms
        )
        for k, at in enumerate(starts):
            emit.store(builder.fadd(builder.fadd(pairs[k], pairs[len(starts) + k]), odd[k]), out.data, at)
        return context.get_dummy_value()

    return types.none(arguments), generate


def _gather_rows_in_numpy(arguments: Any) -> None:
    rows, data, indices, low, high, out = arguments
    out[:] = data[low:high].astype(rows.dtype) @ rows[indices[low:high]]


def _add_multiple_in_numpy(arguments: Any) -> None:
    target, source, factor = arguments
    target += factor * source


def _values(entries: Any, tables: Any, columns: Any, low: int, high: int) -> Any:
    if entries.dtype != np.uint32:
        return entries[columns, low:high] - tables[columns, :1]
    samples = np.arange(low, high)
    return np.take_along_axis(tables[columns], entries[columns][:, samples // 16] >> 2 * (samples % 16) & 3, axis=1)


def _correlate_in_numpy(arguments: Any) -> None:
    entries, tables, columns, j, vectors, t, count, low, high, out = arguments
    tile, tasks = slice(j, j + TILE_COLUMNS), slice(t, t + count)
    out[tasks, j : min(tile.stop, len(columns))] += (
        vectors[tasks, low:high] @ _values(entries, tables, columns[tile], low, high).T
    )


def _combine_in_numpy(arguments: Any) -> None:
    entries, tables, columns, factors, weights, t, count, low, high, out = arguments
    tasks, columns = slice(t, t + count), columns[:COMBINED]
    out[tasks, low:high] += weights[tasks, low:high] * (
        factors[: len(columns), tasks].T @ _values(entries, tables, columns, low, high)
    )


def _decode_in_numpy(arguments: Any) -> None:
    entries, tables, column, j, low, high, out = arguments
    out[j, : high - low] = _values(entries, tables, [column], low, high)


correlate_tile: Any = _correlate_in_numpy if INTERPRETED else _correlate_tile
combine_tile: Any = _combine_in_numpy if INTERPRETED else _combine_tile
add_multiple: Any = _add_multiple_in_numpy if INTERPRETED else _add_multiple
gather_rows: Any = _gather_rows_in_numpy if INTERPRETED else _gather_rows
decode_column: Any = _decode_in_numpy if INTERPRETED else _decode
