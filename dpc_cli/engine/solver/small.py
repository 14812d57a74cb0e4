"""The start of `--solver auto` on few samples and task groups, where Python would take longer than the arithmetic.

The working set is held with its Gram matrices, so that a solve is one call of a kernel. Once the set outgrows its room,
or descent gets slow or fails, the general solver has the rest of the path.
"""

import math

import numpy as np

from dpc_cli.base.arrays import Mask
from dpc_cli.base.ascending import among, union
from dpc_cli.design.scaled import Design
from dpc_cli.engine.problem import Problem
from dpc_cli.engine.solver.auto import AutoSolver
from dpc_cli.engine.solver.descent.grams import Grams
from dpc_cli.engine.solver.protocol import Attempt, Request, Solver, Start
from dpc_cli.engine.solver.working_set import first_of_their_kind
from dpc_cli.model.loss import SquaredLoss
from dpc_cli.model.options import SolverOptions

_BYTES = 2**23  # for the columns, and for their Gram matrices; more would not stay in the cache
_LEAST_ROOM = 256  # columns; with less, most paths would soon outgrow it
_LEAST_EPOCHS = 1000  # a user who allows fewer has them spent on Newton's steps, and kept to
_WATCHED = 16  # features beyond twice the active ones: those that enter at the next λ are nearly always among them
_FORESEEN = 32  # features more that are taken in with them, since calls cost more than columns
_MOST_ATTEMPTS = 8  # the set doubles at each, so columns that only look identical must by then be the cause
_UNSEEN, _REPEAT = -1, -2  # in place of a slot; a repeat is identical to a column that has one
_ALLOWANCE, _MOST_SAVED = 2e7, 2e8  # multiply-adds: about what the general solver takes for a solve, and for ten


def auto_solver(problem: Problem, options: SolverOptions) -> Solver:
    samples, d, size = problem.samples, problem.data.n_features, min(_BYTES, options.memory / 8) // 8
    is_squared = isinstance(samples.loss, SquaredLoss)
    counts = [len(group.rows) for group in samples.task_groups for _ in range(1 if is_squared else group.n_tasks)]
    room = int(min(d, size // sum(counts), math.sqrt(size // len(counts))))
    if room < min(d, _LEAST_ROOM) or options.max_epochs < _LEAST_EPOCHS:
        return AutoSolver(options)
    if is_squared:
        return _Growing(options, problem, room)
    return _Afresh(options, min(room, math.sqrt(_ALLOWANCE / sum(counts))))


class _Small(AutoSolver):
    def __init__(self, options: SolverOptions) -> None:
        super().__init__(options)
        self._saved = _MOST_SAVED

    def _on_grams(self, grams: Grams, start: Start, usable: Mask) -> Attempt | None:
        attempt, work = grams.solve(start, usable, self._saved)
        self._saved = min(self._saved - work + _ALLOWANCE, _MOST_SAVED)
        return attempt if attempt.converged else None


class _Afresh(_Small):
    """For a logistic loss, whose weights change from solve to solve."""

    def __init__(self, options: SolverOptions, room: float) -> None:
        super().__init__(options)
        self._room = room

    def least_squares(self, design: Design, start: Start, request: Request) -> Attempt:
        if (size := len(start.features)) <= self._room:
            (grams := Grams(design.samples)).add(design, start.features)
            if attempt := self._on_grams(grams, start, np.ones(size, bool)):
                return attempt
            self._room = 0
        return super().least_squares(design, start, request)


class _Growing(_Small):
    """For the squared loss. No column leaves, so most λ need no new one."""

    def __init__(self, options: SolverOptions, problem: Problem, room: int) -> None:
        super().__init__(options)
        self._grams: Grams | None = Grams(problem.samples)
        self._room, self._signatures = room, np.empty(0)
        self._slots = np.full(problem.data.n_features, _UNSEEN, np.int32)

    def solve(self, design: Design, request: Request) -> Attempt:
        if (grams := self._grams) and request.attempt < _MOST_ATTEMPTS and self._admit(grams, design, request):
            W = np.zeros((len(grams.features), design.samples.n_tasks))
            W[self._slots[request.start.features]] = request.start.W
            start = Start(grams.features, W, request.lam, request.tol, request.max_epochs)
            if attempt := self._on_grams(grams, start, among(grams.features, request.survivors)):
                return attempt
        self._grams = None
        return super().solve(design, request)

    def _admit(self, grams: Grams, design: Design, request: Request) -> bool:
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
        new, count = union(needed, new), len(grams.features)
        if count + len(new) > self._room:
            return False
        self._slots[new] = count + np.arange(len(new))
        self._signatures = np.append(self._signatures, stats.signature[design.positions(new)])
        grams.add(design, new)
        return True
