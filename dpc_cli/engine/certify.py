"""One λ on a design in memory: solve, sweep, and go on until the gap over all its features is small."""

import time
from dataclasses import dataclass

from dpc_cli.base.arrays import Ints
from dpc_cli.base.ascending import common
from dpc_cli.design.scaled import Design
from dpc_cli.engine.screening.rule import after_solving
from dpc_cli.engine.screening.sweep import Answer, Query, sweep
from dpc_cli.engine.solver.protocol import Request, Solver
from dpc_cli.engine.solver.working_set import n_candidates
from dpc_cli.model.iterate import Iterate
from dpc_cli.model.objective import Objective
from dpc_cli.model.options import SolverOptions

_MAX_ATTEMPTS = 60  # a working set may double at each, so any number of features has entered long before
_MAX_STALLS = 8  # the solver's tolerance has then been cut 256-fold, and only rounding can be in the way
_NOTHING_MISSING = 1.0001  # a dual norm this near the solver's own is its inexactness, and no left-out feature
_QUICK_ATTEMPTS = 2  # most λ need no more, and would end before fewer survivors could pay for a sweep
_SAFETY = 0.8  # a solver aims at this share of the tolerance, so that a gap recomputed elsewhere still meets it


@dataclass
class Effort:
    """What one λ has cost so far."""

    screen_seconds: float = 0.0
    solve_seconds: float = 0.0
    epochs: int = 0
    passes: float = 0.0
    """Sweeps, each counted as the share of all features that it read."""
    attempts: int = 0

    def add_sweep(self, seconds: float, share: float, screens: bool) -> None:
        """Without screening a sweep serves the certificate alone, and counts as solving."""
        self.passes += share
        self.screen_seconds += seconds if screens else 0.0
        self.solve_seconds += 0.0 if screens else seconds

    def absorb(self, wasted: "Effort") -> None:
        self.screen_seconds += wasted.screen_seconds
        self.solve_seconds += wasted.solve_seconds
        self.passes += wasted.passes

    def exhausted(self, options: SolverOptions) -> bool:
        return self.epochs >= options.max_epochs or self.attempts >= _MAX_ATTEMPTS


@dataclass(frozen=True)
class Swept:
    """An iterate and what a sweep said about it."""

    query: Query
    answer: Answer

    @property
    def iterate(self) -> Iterate:
        return self.query.iterate

    @property
    def balls_hold(self) -> bool:
        return self.answer.dual_norm <= self.query.scale

    def meets(self, objective: Objective, lam: float, tol: float) -> bool:
        return objective.gap(self.iterate, lam, self.answer.dual_norm) <= tol * objective.primal(self.iterate, lam)


def solve_certified(
    design: Design,
    solver: Solver,
    options: SolverOptions,
    lambdas: list[float],
    start: Swept,
    survivors: Ints,
    effort: Effort,
    share: float,
) -> Swept:
    """Solve at lambdas[0]. With screening, the result has a ball that holds for each of `lambdas`."""
    objective, lam, tol = design.samples.objective, lambdas[0], options.tol * _SAFETY

    def look_at(iterate: Iterate, dual_norm: float) -> Swept:
        began = time.perf_counter()
        query = after_solving(objective, iterate, dual_norm, lam, lambdas if options.screens else [])
        swept = Swept(query, sweep(design, [query], n_candidates(len(iterate.features)))[0])
        effort.add_sweep(time.perf_counter() - began, share, options.screens)
        return swept

    current, stalls = start, 0
    while True:
        began = time.perf_counter()
        budget = options.max_epochs - effort.epochs
        attempt = solver.solve(
            design, Request(lam, tol, budget, current.iterate, survivors, current.answer, effort.attempts)
        )
        effort.solve_seconds += time.perf_counter() - began
        effort.epochs += attempt.epochs
        effort.attempts += 1
        current = look_at(attempt.iterate, attempt.dual_norm)
        if current.answer.dual_norm <= max(lam, attempt.dual_norm) * _NOTHING_MISSING:
            # No feature is missing by much, so rounding or the tolerance itself may be what is in the way.
            tol /= 2
            stalls += not attempt.converged or attempt.epochs == 0
        finished = current.meets(objective, lam, options.tol) or effort.exhausted(options) or stalls > _MAX_STALLS
        # A second sweep, with a point now known to be feasible, pays only at the end or in a long solve.
        if options.screens and not current.balls_hold and (finished or effort.attempts > _QUICK_ATTEMPTS):
            current = look_at(attempt.iterate, current.answer.dual_norm)
        if finished:
            return current
        if options.screens and current.balls_hold:
            survivors = common(survivors, current.answer.kept[0])
