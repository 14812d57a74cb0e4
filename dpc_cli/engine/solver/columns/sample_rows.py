"""The samples' side of a subproblem, which for the squared loss stays the same along a path.

What sets the tasks of a matrix apart is kept beside its columns: a weight for each sample (0 where the task lacks it),
and the basis that is projected out. A vector here is a row of `length` for each task.
"""

from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from dpc_cli.base.arrays import Floats, Ints, Numbers
from dpc_cli.base.kernels.products import aligned_zeros, padded
from dpc_cli.base.parallel import threads
from dpc_cli.design.matrices.packed import PackedMatrix
from dpc_cli.design.matrices.protocol import Matrix
from dpc_cli.design.matrices.sparse import SparseMatrix
from dpc_cli.design.samples import Samples
from dpc_cli.design.scaled import Design
from dpc_cli.engine.solver.columns.operands import project

STREAMED = 2
"""Multiply-adds that take as long as reading a byte from memory."""


class Precisions(NamedTuple):
    """The same array for products in float64 and in float32."""

    double: Numbers
    single: Numbers


class Rows:
    def __init__(self, design: Design) -> None:
        samples = self.samples = design.samples
        self.tasks = samples.tasks_of_matrix
        by_matrix: list[list[Ints]] = [[] for _ in self.tasks]
        for group in samples.task_groups:
            by_matrix[group.matrix].append(group.rows)
        self.used = [np.flatnonzero(np.bincount(np.concatenate(own))) for own in by_matrix]
        """For each matrix, the rows that some task has."""
        self.lengths = np.array([padded(len(used)) for used in self.used])
        self.length = int(self.lengths.max())
        self.ranks = np.array([len(group.basis) for group in samples.task_groups])
        self.rank = int(self.ranks.max())
        self.packed = all(isinstance(source, PackedMatrix) for source in design.sources)
        self.is_sparse = any(isinstance(source, SparseMatrix) for source in design.sources)
        self.is_uniform = len(samples.task_groups) == 1 and samples.task_groups[0].roots is None
        """Whether all tasks have the same columns as solved, with no weights."""
        common = np.result_type(*{cast(Matrix, source).value_type for source in design.sources})
        self.is_rounded = not (self.packed or np.can_cast(common, np.float32))
        """Whether products in float64 need a copy of their own."""
        exact = np.uint32 if self.packed else common if common.itemsize == 1 else np.float32
        self.stored = np.dtype(np.int16 if self.is_rounded else exact)
        self.entry_bytes = 0.25 if self.packed else self.stored.itemsize
        self.first_task = np.array([0, *(tasks.stop for tasks in self.tasks)])
        self.matrix_of_task = np.repeat(np.arange(len(self.tasks)), np.diff(self.first_task))
        self.entries_per_column = float(self.lengths[self.matrix_of_task].sum())
        self.column_cost = self.entries_per_column + STREAMED * self.entry_bytes * float(self.lengths.sum())
        """Multiply-adds of a product with one column, for all tasks."""
        self._cuts: dict[tuple[bool, int], list[Ints]] = {}

    def respond(self, samples: Samples) -> None:
        """Take on other responses of the same task groups."""
        self.samples = samples
        vars(self).pop("y", None)

    @cached_property
    def places(self) -> list[Ints]:
        """Where each task group's samples are among those used."""
        return [self.used[group.matrix].searchsorted(group.rows) for group in self.samples.task_groups]

    @cached_property
    def units(self) -> Floats:
        """For each matrix, the largest root of a weight."""
        out, groups = np.zeros(len(self.tasks)), self.samples.task_groups
        np.maximum.at(out, [group.matrix for group in groups], [group.row_scales.max() for group in groups])
        return out

    @cached_property
    def roots(self) -> Precisions:
        """Of the weights, in those units."""
        double, single = (aligned_zeros((self.samples.n_tasks, self.length), kind) for kind in (np.float64, np.float32))
        for group, places in zip(self.samples.task_groups, self.places, strict=True):
            double[group.tasks, places] = group.row_scales / self.units[group.matrix]
        single[:] = double
        return Precisions(double, single)

    @cached_property
    def weights(self) -> Floats:
        """In float32."""
        return np.square(self.roots.double, out=aligned_zeros(self.roots.double.shape, np.float32), casting="same_kind")

    @cached_property
    def bases(self) -> Floats:
        """task groups × rank × length"""
        out = aligned_zeros((len(self.samples.task_groups), self.rank, self.length))
        for own, group, places in zip(out, self.samples.task_groups, self.places, strict=True):
            own[: len(group.basis), places] = group.basis
        return out

    @cached_property
    def has_most(self) -> list[bool]:
        """Whether each task group has most of its matrix's samples, so that their Gram matrix resembles its own."""
        return [2 * len(group.rows) > len(self.used[group.matrix]) for group in self.samples.task_groups]

    @cached_property
    def sharing_sets(self) -> list[list[int]]:
        """Task groups of one matrix that can share K: those with most of its samples, their weights and a like ρ_t."""
        usual, sharing_sets = self.roots.double.max(axis=0), dict[object, list[int]]()
        for number, (group, kind) in enumerate(zip(self.samples.task_groups, self._kinds, strict=True)):
            own = self.roots.double[group.tasks.start]
            shares = kind is not None and ((own == 0) | (own == usual)).all()
            sharing_sets.setdefault(kind if shares else (number,), []).append(number)
        return list(sharing_sets.values())

    @cached_property
    def alike(self) -> bool:
        """Whether one Gram matrix resembles every task's, but for its diagonal."""
        return set(self._kinds) == {0}

    @cached_property
    def _kinds(self) -> list[int | None]:
        """None for a task group that lacks most samples, and otherwise how many doublings its ρ_t is from the usual."""
        weights = np.array([group.weight for group in self.samples.task_groups])
        doublings = np.round(2 * np.log2(weights / np.median(weights)))
        return [int(own) if most else None for own, most in zip(doublings, self.has_most, strict=True)]

    @cached_property
    def y(self) -> Floats:
        return self.laid_out(self.samples.y)

    def laid_out(self, vector: Floats) -> Floats:
        """From a vector that is stacked as in the design."""
        out = np.zeros((self.samples.n_tasks, self.length))
        out[self._is_used] = vector[self._stacked_at]
        return out

    def stacked(self, vectors: Floats) -> Floats:
        out = np.zeros(len(self.samples.y))
        out[self._stacked_at] = vectors[self._is_used]
        return out

    @cached_property
    def _is_used(self) -> Numbers:
        return np.arange(self.length) < np.array([*map(len, self.used)])[self.matrix_of_task, None]

    @cached_property
    def _stacked_at(self) -> Ints:
        offsets = self.samples.offsets
        return np.concatenate(
            [(offsets[tasks, None] + used).ravel() for tasks, used in zip(self.tasks, self.used, strict=True)]
        )

    def project(self, vectors: Floats, tasks: slice = slice(None)) -> None:
        if self.rank:
            project(self.bases, self.ranks, self.samples.group_of_task[tasks], vectors)

    def cut_by_samples(self, n_threads: int) -> list[Ints]:
        """For each thread, parts of about equal cost that have all tasks of their matrix."""
        if (False, n_threads) not in self._cuts:
            step = padded(1)
            matrices = np.repeat(np.arange(len(self.lengths)), self.lengths // step)
            starts = np.concatenate([np.arange(0, length, step) for length in self.lengths])
            pieces = [matrices, self.first_task[matrices], self.first_task[matrices + 1], starts, starts + step]
            self._cuts[False, n_threads] = _cut(np.column_stack(pieces), n_threads)
        return self._cuts[False, n_threads]

    def cut_by_tasks(self, n_threads: int) -> list[Ints]:
        """Likewise, with all samples of their tasks."""
        if (True, n_threads) not in self._cuts:
            matrices, tasks = self.matrix_of_task, np.arange(self.samples.n_tasks)
            pieces = [matrices, tasks, tasks + 1, np.zeros_like(tasks), self.lengths[matrices]]
            self._cuts[True, n_threads] = _cut(np.column_stack(pieces), n_threads)
        return self._cuts[True, n_threads]


def _cut(pieces: Ints, n_threads: int) -> list[Ints]:
    """Deal small parts out in order, and join a thread's parts of each matrix."""
    costs, shares = (pieces[:, 2] - pieces[:, 1]) * (pieces[:, 4] - pieces[:, 3]), []
    for low, high in threads.shares(costs, n_threads):
        firsts = low + np.flatnonzero(np.diff(pieces[low:high, 0], prepend=-1))
        parts, lasts = pieces[firsts], np.append(firsts[1:], high) - 1
        parts[:, 2::2] = pieces[lasts, 2::2]
        shares.append(parts)
    return shares
