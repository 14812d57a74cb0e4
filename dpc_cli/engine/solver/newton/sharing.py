"""Which tasks share an inverse of K, and where the parts of each lie in one array. `inverses` has their form."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dpc_cli.base.arrays import Floats, Ints, Mask
from dpc_cli.base.kernels.products import padded
from dpc_cli.engine.solver.columns.sample_rows import Rows

_FEW_COLUMNS = 0.5  # for each sample; with fewer, R takes no longer to apply than M, and less to make


class Sets(NamedTuple):
    matrix: Ints
    places: Ints
    """The samples of one set after another."""
    roots: Floats
    """Of their weights, in float32."""
    bounds: Ints
    of_task: Ints
    leads: Mask
    """For each task, whether it has another R than the task before."""
    constraints: Ints
    """For each task, how many."""


class Layout(NamedTuple):
    squares: Ints
    """Where each set's M starts in the store, or −1 for I. Rows are padded."""
    strips: Ints
    """Where each task's R starts."""
    depths: Ints
    """Its rows."""
    costs: Floats
    """For each set, the multiply-adds of making them."""
    size: int


@dataclass(frozen=True)
class Sharing:
    sets: Sets
    members: list[Ints]
    is_mixed: Mask
    """For each set, whether its tasks differ in their K_t."""

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.sets.bounds)

    @cached_property
    def entries(self) -> float:
        """Of every task's K."""
        return float(np.square(self.sizes[self.sets.of_task]).sum())

    def layout(self, n_columns: Ints) -> Layout:
        """With so many columns in each set, or in all."""
        sets, sizes = self.sets, self.sizes
        has_square, widths = self.is_mixed | (n_columns > _FEW_COLUMNS * sizes), padded(sizes)
        depths = sets.constraints + np.where(has_square, 0, n_columns)[sets.of_task]
        squares, strips = has_square * sizes * widths, sets.leads * depths * widths[sets.of_task]
        costs = has_square * sizes**2.0 * (n_columns + sizes) / 2
        costs += np.bincount(sets.of_task, strips * (depths + (has_square * sizes)[sets.of_task] * (depths > 0) / 8))
        ends = np.concatenate([squares, strips]).cumsum()
        starts = np.where(has_square, ends[: len(sizes)] - squares, -1)
        return Layout(starts, ends[len(sizes) :] - depths * widths[sets.of_task], depths, costs, int(ends[-1]))


_known = WeakKeyDictionary[Rows, dict[bool, Sharing]]()


def sharing_of(rows: Rows, across_groups: bool) -> Sharing:
    known = _known.setdefault(rows, {})
    if across_groups not in known:
        known[across_groups] = _arrange(rows, across_groups)
    return known[across_groups]


def _arrange(rows: Rows, across_groups: bool) -> Sharing:
    """With an ℓ1 share, every task has its own columns, and so its own set."""
    samples, tasks = rows.samples, np.arange(rows.samples.n_tasks)
    of_group = np.arange(len(samples.task_groups))
    for number, groups in enumerate(rows.sharing_sets if across_groups else ()):
        of_group[groups] = number
    of_task = tasks if samples.penalty.l1_share else of_group[samples.group_of_task]
    leads = (np.diff(of_task, prepend=-1) != 0) | (np.diff(samples.group_of_task, prepend=-1) != 0)
    members = np.split(np.argsort(of_task, kind="stable"), np.cumsum(np.bincount(of_task))[:-1])
    roots = [rows.roots.double[own].max(axis=0) for own in members]
    places = [own.nonzero()[0] for own in roots]
    sizes = np.array([*map(len, places)])
    absent = sizes[of_task] - np.count_nonzero(rows.roots.double, axis=1)
    sets = Sets(
        matrix=rows.matrix_of_task[[own[0] for own in members]],
        places=np.concatenate(places),
        roots=np.concatenate([own[own > 0] for own in roots], dtype=np.float32),
        bounds=np.cumsum([0, *sizes]),
        of_task=of_task,
        leads=leads,
        constraints=absent + rows.ranks[samples.group_of_task],
    )
    return Sharing(sets, members, np.bincount(of_task, leads) > 1)
