"""How a subproblem's columns are laid out, and the loops over one of them."""

from typing import NamedTuple

import numpy as np

from dpc_cli.base.arrays import Floats, Ints, Numbers
from dpc_cli.base.kernels.jit import helper, inner_helper
from dpc_cli.design.samples import Samples, TaskGroup


class Layout(NamedTuple):
    """Where each task group's columns are. Task groups with the same `start` share one panel of them."""

    start: Ints
    stride: Ints
    length: Ints
    first_task: Ints
    """One more than there are task groups."""
    offsets: Ints
    """The bounds of the tasks' segments in a vector."""
    projector_start: Ints
    projector_rows: Ints
    projectors: Floats
    """A projector is the task group's row scales, 0 outside its rows, and then the basis that is projected out."""


class Entries(NamedTuple):
    """The columns: dense, or in CSC form if there are `pointers`."""

    values: Numbers
    rows: Ints
    pointers: Ints
    fill: Floats
    """Empty, or task groups × A stand-ins for entries equal to `missing`."""
    missing: float

    @staticmethod
    def dense(values: Numbers) -> "Entries":
        return Entries(values, np.empty(0, np.int32), np.empty(0, np.int64), np.empty((0, 0)), np.nan)


def projector_of(group: TaskGroup, n_rows: int) -> Floats:
    return group.padded(np.vstack([group.row_scales, group.basis]), n_rows)


def make_layout(samples: Samples, start: Ints, stride: Ints, length: Ints, projectors: list[Floats]) -> Layout:
    return Layout(
        start,
        stride,
        length,
        first_task=np.cumsum([0, *(group.n_tasks for group in samples.task_groups)]),
        offsets=np.cumsum([0, *length[samples.group_of_task]]),
        projector_start=np.cumsum([0, *(projector.size for projector in projectors)]),
        projector_rows=np.array([len(projector) for projector in projectors]),
        projectors=np.concatenate([projector.ravel() for projector in projectors]),
    )


@helper
def matrix_at(flat: Floats, start: int, rows: int, columns: int) -> Floats:
    return flat[start : start + rows * columns].reshape((rows, columns))


@helper
def projector(layout: Layout, group: int) -> Floats:
    return matrix_at(
        layout.projectors, layout.projector_start[group], layout.projector_rows[group], layout.length[group]
    )


@helper
def project(vector: Floats, projector: Floats) -> None:
    """Take out the projector's basis."""
    for k in range(1, len(projector)):
        row, along = projector[k], 0.0
        for i in range(len(vector)):
            along += vector[i] * row[i]
        for i in range(len(vector)):
            vector[i] -= along * row[i]


@inner_helper
def column_products(
    entries: Entries, layout: Layout, task_groups: tuple[int, int], slot: int, vector: Floats, out: Floats
) -> None:
    """For each task of these task groups, the product of its stored column with its segment of the vector."""
    # Unsigned indices spare the test for negative ones, which would keep the loops from vectorising.
    # Uncompiled, a range gives Python integers, and NumPy 1 makes a float of their sum with an unsigned one.
    values, one = entries.values, np.uint64(1)
    start, stride, first_task, offsets = layout.start, layout.stride, layout.first_task, layout.offsets
    for group in range(np.uint64(task_groups[0]), np.uint64(task_groups[1])):
        first = np.uint64(start[group] + slot * stride[group])
        for t in range(np.uint64(first_task[group]), np.uint64(first_task[np.uint64(group) + one])):
            base, total = np.uint64(offsets[t]), 0.0
            if len(entries.pointers):
                entry, end = np.uint64(entries.pointers[first]), np.uint64(entries.pointers[first + one])
                while entry < end:
                    total += values[entry] * vector[base + np.uint64(entries.rows[entry])]
                    entry += one
            elif len(entries.fill):
                fill = entries.fill[group, slot]
                for step in range(np.uint64(layout.length[group])):
                    i = np.uint64(step)
                    value = np.float64(values[first + i])
                    total += (fill if value == entries.missing else value) * vector[base + i]
            else:
                for step in range(np.uint64(layout.length[group])):
                    i = np.uint64(step)
                    total += values[first + i] * vector[base + i]
            out[t] = total


@inner_helper
def column_subtract(
    entries: Entries, layout: Layout, group: int, slot: int, factor: float, vectors: Floats, offset: int
) -> None:
    """Subtract a multiple of a stored column, times the task group's row scales."""
    first, base = np.uint64(layout.start[group] + slot * layout.stride[group]), np.uint64(offset)
    mask = np.uint64(layout.projector_start[group])
    if len(entries.pointers):
        for entry in range(entries.pointers[first], entries.pointers[first + np.uint64(1)]):
            row = np.uint64(entries.rows[entry])
            vectors[base + row] -= factor * entries.values[entry] * layout.projectors[mask + row]
    else:
        fill = entries.fill[group, slot] if len(entries.fill) else 0.0
        for step in range(np.uint64(layout.length[group])):
            i = np.uint64(step)
            value = np.float64(entries.values[first + i])
            vectors[base + i] -= factor * (fill if value == entries.missing else value) * layout.projectors[mask + i]
