"""`--solver auto`: a working set, solved by descent or by Newton's method, whichever has been costing less."""

from dataclasses import replace
from functools import partial

import numpy as np

from dpc_cli.design.scaled import Design
from dpc_cli.engine.solver.choice import Experience
from dpc_cli.engine.solver.extrapolation import History
from dpc_cli.engine.solver.protocol import Attempt, Request, Start
from dpc_cli.engine.solver.proximal_newton import proximal_newton
from dpc_cli.engine.solver.steps import Steps
from dpc_cli.engine.solver.working_set import choose_working_set
from dpc_cli.model.options import SolverOptions

_SCOUTING = 1e-3  # relative gap at which most of the features that a working set lacks already show
_MISSING = 1.001  # times the solver's own dual norm; a feature that was left out is then the cause


class AutoSolver:
    def __init__(self, options: SolverOptions) -> None:
        memory = options.memory / 2  # the other half is the shortlist's
        self._steps, self._experience = Steps(memory), Experience(memory)
        self._history, self._working_set = History(), np.empty(0, np.int64)
        self._dual_norm = 0.0
        self._falls_short = self._scouted = self._descends = False

    def solve(self, design: Design, request: Request) -> Attempt:
        """While first working sets keep falling short, descent solves them only roughly, to find what they lack.

        For Newton's method a rough solve is hardly cheaper than a full one.
        """
        if request.attempt == 0:
            self._scouted = self._falls_short and self._descends and request.tol < _SCOUTING
            self._falls_short = False
        elif request.attempt == 1:
            self._falls_short = request.answer.dual_norm > max(request.lam, self._dual_norm) * _MISSING
        is_rough = self._scouted and request.attempt == 0
        attempt = self._solve(design, replace(request, tol=_SCOUTING) if is_rough else request)
        self._dual_norm = attempt.dual_norm
        return attempt

    def _solve(self, design: Design, request: Request) -> Attempt:
        self._history.remember(request)
        features = self._working_set = choose_working_set(design, request, self._history, self._working_set)
        samples, lam = design.samples, request.lam
        if not len(features):
            return Attempt(samples.loss.zero(samples.n_tasks), 0.0, True, 0)
        W, residual = self._history.guess(request, features)
        start = Start(features, W, lam, request.tol, request.max_epochs, residual)
        if request.start.curve is None:
            return self.least_squares(design, start, request)
        return proximal_newton(design, start, request.start, partial(self.least_squares, request=request))

    def least_squares(self, design: Design, start: Start, request: Request) -> Attempt:
        steps, experience = self._steps, self._experience
        choice, spent = experience.choose(design, steps.prepare(design), start), 0
        self._descends = choice.epochs > 0
        typical = request.attempt == self._scouted
        if choice.epochs:
            budget = int(min(choice.epochs, start.max_epochs))
            tried = steps.descend(design, replace(start, max_epochs=budget), choice.blocked)
            experience.after_descent(design.samples.objective, start, tried, typical)
            if tried.converged or choice.form is None or tried.epochs >= start.max_epochs:
                return tried
            spent = tried.epochs
            start = replace(
                start, W=tried.iterate.rows(start.features), max_epochs=start.max_epochs - spent, residual=None
            )
        assert choice.form is not None
        attempt, work = steps.newton(design, start, choice.form)
        experience.after_newton(choice.form, work, typical)
        return replace(attempt, epochs=attempt.epochs + spent)
