"""The start of `--solver auto` on few samples and task groups, where Python would take longer than the arithmetic.

The working set only grows, and is held as solved, with its Gram matrices, so that a solve is one call of a kernel. Once
the set outgrows its room, or descent gets slow or fails, the general solver has the rest of the path.
"""

import math

import numpy as np

from dpc_cli.base.ascending import among, union
from dpc_cli.design.scaled import Design
from dpc_cli.engine.problem import Problem
from dpc_cli.engine.solver.auto import AutoSolver
from dpc_cli.engine.solver.descent.on_grams import Products, descend_on_grams
from dpc_cli.engine.solver.protocol import Attempt, Request, Solver
from dpc_cli.engine.solver.working_set import first_of_their_kind
from dpc_cli.model.iterate import Iterate
from dpc_cli.model.loss import SquaredLoss
from dpc_cli.model.options import SolverOptions

_BYTES = 2**23  # for the columns, and for their Gram matrices; more would not stay in the cache
_LEAST_ROOM = 256  # columns; with less, most paths would soon outgrow it
_WATCHED = 16  # features beyond twice the active ones: those that enter at the next λ are nearly always among them
_FORESEEN = 32  # features more that are taken in with them, since calls cost more than columns
_MOST_ATTEMPTS = 8  # the set doubles at each, so columns that only look identical must by then be the cause
_UNSEEN, _REPEAT = -1, -2  # in place of a slot; a repeat is identical to a column that has one
_ALLOWANCE, _MOST_SAVED = 2e7, 2e8  # multiply-adds: about what the general solver takes for a solve, and for ten


def auto_solver(problem: Problem, options: SolverOptions) -> Solver:
    samples, d, size = problem.samples, problem.data.n_features, min(_BYTES, options.memory / 8) // 8
    n_rows = sum(len(group.rows) for group in samples.task_groups)
    room = int(min(d, size // n_rows, math.sqrt(size // len(samples.task_groups))))
    if isinstance(samples.loss, SquaredLoss) and room >= min(d, _LEAST_ROOM):
        return _SmallSolver(problem, options, room)
    return AutoSolver(options)


class _SmallSolver:
    def __init__(self, problem: Problem, options: SolverOptions, room: int) -> None:
        self._held: _Held | None = _Held(problem, room)
        self._general, self._saved = AutoSolver(options), _MOST_SAVED

    def solve(self, design: Design, request: Request) -> Attempt:
        if self._held and request.attempt < _MOST_ATTEMPTS and self._held.admit(design, request):
            attempt, work = self._held.solve(request, self._saved)
            self._saved = min(self._saved - work + _ALLOWANCE, _MOST_SAVED)
            if attempt.converged:
                return attempt
        self._held = None
        return self._general.solve(design, request)


class _Held:
    """Columns are in the order of their admission."""

    def __init__(self, problem: Problem, room: int) -> None:
        samples = self._samples = problem.samples
        self._features, self._signatures = np.empty(0, np.int64), np.empty(0)
        self._slots = np.full(problem.data.n_features, _UNSEEN, np.int32)
        self._columns = [np.empty((room, len(group.rows))) for group in samples.task_groups]
        self._grams, self._ridge = np.empty((len(self._columns), room, room)), np.empty(room)
        self._targets, self._squares = np.empty((room, samples.n_tasks)), float(samples.y @ samples.y)
        self._places = [samples.offsets[group.tasks, None] + group.rows for group in samples.task_groups]

    def admit(self, design: Design, request: Request) -> bool:
        """Take in the active features, and those near to entering. False if there is no room."""
        active, nearest, stats = request.start.features, request.answer.nearest, design.stats
        watched, nearest = 2 * len(active) + _WATCHED, nearest[self._slots[nearest] != _REPEAT]
        needed = active[self._slots[active] < 0]
        if not len(needed) and (self._slots[nearest[:watched]] >= 0).all():
            return True
        new = nearest[: watched + _FORESEEN]
        new = new[(self._slots[new] == _UNSEEN) & among(new, design.features) & ~among(new, needed)]
        if not stats.ridge[0]:
            signatures = np.append(self._signatures, stats.signature[design.positions(np.append(needed, new))])
            self._slots[new], new = _REPEAT, new[first_of_their_kind(signatures, new)]
        new = union(needed, new)
        positions, low, high = design.positions(new), len(self._features), len(self._features) + len(new)
        if high > len(self._ridge):
            return False
        self._features, self._slots[new] = np.append(self._features, new), np.arange(low, high)
        self._signatures = np.append(self._signatures, stats.signature[positions])
        self._ridge[low:high], self._targets[low:high] = (
            stats.ridge[positions],
            stats.response_correlations.T[positions],
        )
        for number, (columns, gram) in enumerate(zip(self._columns, self._grams, strict=True)):
            columns[low:high] = design.columns(number, positions)
            gram[low:high, :high] = columns[low:high] @ columns[:high].T
            gram[:low, low:high] = gram[low:high, :low].T
        return True

    def solve(self, request: Request, most_work: float) -> tuple[Attempt, float]:
        """With the multiply-adds that it took."""
        samples, size, usable = self._samples, len(self._features), among(self._features, request.survivors)
        W, limits = np.zeros((size, samples.n_tasks)), (request.max_epochs, most_work)
        W[self._slots[request.start.features]] = request.start.W
        W[~usable] = 0.0
        held = Products(self._grams, samples.group_of_task, self._targets[:size], self._ridge[:size], self._squares)
        converged, dual_norm, rounds, work = descend_on_grams(
            held, usable, W, request.lam, samples.penalty.l1_share, request.tol, limits
        )
        features = np.sort(self._features[W.any(axis=1)])
        slots, residual = self._slots[features], samples.y.copy()
        W = W[slots]
        for group, columns, places in zip(samples.task_groups, self._columns, self._places, strict=True):
            residual[places] -= W[:, group.tasks].T @ columns[slots]
        return Attempt(Iterate(features, W, residual, self._ridge[slots]), dual_norm, converged, rounds), work
