"""Products with the working columns as solved, for kernels.

What goes in and comes out is float64, whatever the precision of the product, and may be of any size. A *part* is a row
of (matrix, first task, end, first sample, end). Arrays over tasks begin with the first part's first task.
"""

from typing import NamedTuple

import numpy as np

from dpc_cli.base.arrays import Floats, Ints, Numbers
from dpc_cli.base.kernels.addresses import call
from dpc_cli.base.kernels.jit import helper, kernel
from dpc_cli.base.kernels.products import Routines, aligned_rows


class Operands(NamedTuple):
    """The type of `tables` and `roots` is the precision."""

    entries: Numbers
    """matrices × slots × the bytes of the samples"""
    routines: Routines
    """For those entries."""
    correlate_plain: int
    """`correlate` for entries in the precision itself, whose `tables` are zeros."""
    tables: Floats
    """matrices × slots × 4"""
    slots: Ints
    """Of the A working columns."""
    everyone: Ints
    """Those columns by ascending slot, which is the fastest order to read them in."""
    scale: Floats
    """T × A: what the stored columns still have to be multiplied by."""
    roots: Floats
    """T × samples: of the weights."""
    bases: Floats
    """task groups × the largest rank × samples"""
    ranks: Ints
    group_of_task: Ints


@helper
def unit_of(vector: Floats) -> float:
    """A size by which to bring it into float32's range, without its squares, which may be out of float64's."""
    total = 0.0
    for i in range(len(vector)):
        total += abs(vector[i])
    return total if total > 0.0 else 1.0


@kernel
def pick_nonzero(everyone: Ints, rows: Floats, out: Ints) -> int:
    """List the columns that are not 0 in all rows, and return their number. Much of a working set is at zero."""
    totals, count = np.zeros((1, len(everyone))), 0
    for t in range(len(rows)):
        for j in range(len(everyone)):
            totals[0, j] += abs(rows[t, j])
    for place in range(len(everyone)):
        out[np.uint64(count)] = everyone[place]
        count += totals[0, np.uint64(everyone[place])] != 0.0
    return count


@kernel
def fit(given: Operands, parts: Ints, coefficients: Floats, out: Floats) -> None:
    """Write the fit of the parts' tasks on their samples, not yet projected."""
    size = len(given.slots)
    scaled, units = np.empty(size), np.empty(len(out))
    picked, used = np.empty(size, np.int64), np.empty(size, np.int64)
    for p in range(len(parts)):
        m, first, count, low, high = parts[p, 0], parts[p, 1], parts[p, 2] - parts[p, 1], parts[p, 3], parts[p, 4]
        top = first - parts[0, 1]
        n_used = pick_nonzero(given.everyone, coefficients[top : top + count], picked)
        factors, sums = aligned_rows(n_used, count, given.roots), aligned_rows(count, high, given.roots)
        for t in range(count):
            for j in range(size):
                scaled[j] = coefficients[top + t, j] * given.scale[first + t, j]
            units[t] = unit_of(scaled)
            inverse = 1 / units[t]
            for place in range(n_used):
                column = np.uint64(picked[place])
                factors[place, t], used[place] = scaled[column] * inverse, given.slots[column]
        columns = given.entries[m], given.tables[m], used[:n_used]
        call(given.routines.combine, (*columns, factors, given.roots[first:], low, high, sums))
        for t in range(count):
            for i in range(np.uint64(low), np.uint64(high)):
                out[top + t, i] = sums[t, i] * units[t]


@kernel
def add_products(given: Operands, parts: Ints, vectors: Floats, picked: Ints, out: Floats) -> None:
    """Add the products of the picked columns with projected vectors."""
    slots, units = np.empty(len(picked), np.int64), np.empty(len(out))
    for j in range(len(picked)):
        slots[j] = given.slots[np.uint64(picked[j])]
    for p in range(len(parts)):
        m, first, count, low, high = parts[p, 0], parts[p, 1], parts[p, 2] - parts[p, 1], parts[p, 3], parts[p, 4]
        weighted, sums, top = (
            aligned_rows(count, high, given.roots),
            np.zeros((count, len(picked))),
            first - parts[0, 1],
        )
        for t in range(count):
            units[t] = unit_of(vectors[top + t])
            inverse = 1 / units[t]
            for i in range(np.uint64(low), np.uint64(high)):
                weighted[t, i] = vectors[top + t, i] * inverse * given.roots[first + t, i]
        call(given.routines.correlate, (given.entries[m], given.tables[m], slots, weighted, low, high, sums))
        for t in range(count):
            for j in range(len(picked)):
                place = np.uint64(picked[j])
                out[top + t, place] += sums[t, j] * units[t] * given.scale[first + t, place]


@kernel
def project(bases: Floats, ranks: Ints, groups: Ints, vectors: Floats) -> None:
    """Take each vector's basis out of it. `groups` has the task group of each."""
    for t in range(len(vectors)):
        for k in range(ranks[groups[t]]):
            row, along = bases[groups[t], k], 0.0
            for i in range(len(row)):
                along += row[i] * vectors[t, i]
            for i in range(len(row)):
                vectors[t, i] -= along * row[i]
