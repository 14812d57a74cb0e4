"""The loop over λ: screen, solve, certify, yield."""

from collections.abc import Iterator, Sequence

from dpc_cli.base.ascending import union
from dpc_cli.design.tasks import Task
from dpc_cli.engine.batches import certify_batch, solve_batch
from dpc_cli.engine.compression import compressed
from dpc_cli.engine.problem import Problem
from dpc_cli.engine.solver.plain import PlainSolver
from dpc_cli.engine.solver.small import auto_solver
from dpc_cli.engine.state import Course, Step, first_state
from dpc_cli.engine.ties import Ties
from dpc_cli.engine.units import Units
from dpc_cli.model.options import SolverOptions
from dpc_cli.model.records import Coefficients, PathPoint


def solve_path(
    problem: Problem,
    lambdas: Sequence[float],
    options: SolverOptions,
    start: Coefficients | None = None,
    held_out: Sequence[Task] = (),
) -> Iterator[PathPoint]:
    """One point for each of the decreasing `lambdas`, warm-started from `start` and scored on `held_out`.

    The first point with more than `options.max_features` active features is the last.
    """
    units = Units(problem, held_out)
    for lam in (lam for lam in lambdas if lam >= problem.lambda_max):
        yield _empty_point(problem, units, lam)
        if options.too_many(len(problem.data.free_features)):
            return
    below = [float(lam) for lam in lambdas if lam < problem.lambda_max]
    if not below:
        return
    if options.solver == "auto":
        solved = compressed(problem, below, options)
        course = Course(solved, options, auto_solver(solved, options))
    else:
        course = Course(problem, options, PlainSolver(options))
    iterate = units.iterate(course.problem, start)
    ties = Ties(problem, course.problem) if problem.samples.penalty.l1_share else None

    # The first λ is screened here. Each later one is screened by the sweep that certifies the one before it.
    state = first_state(course, below, iterate)
    while state.lambdas:
        batch = solve_batch(course, state)
        steps, state = certify_batch(course, state, batch)
        for point in (_point(course, units, ties.settled(step) if ties else step) for step in steps):
            yield point
            if options.too_many(len(point.model.features)):
                return
        del batch, steps  # their columns make room for the next ones


def _empty_point(problem: Problem, units: Units, lam: float) -> PathPoint:
    zero, free = problem.zero, problem.data.free_features
    objective, rejected = problem.objective.primal(zero, lam), problem.data.n_features - len(free)
    return PathPoint(lam, units.model(None, zero), objective, 0.0, True, rejected, rejected, free, 0, 0, 0, 0)


def _point(course: Course, units: Units, step: Step) -> PathPoint:
    objective, d = course.problem.objective, course.problem.data.n_features
    iterate, lam, effort = step.swept.iterate, step.lam, step.effort
    survivors, final = step.survivors, step.final_survivors()
    if len(free := course.problem.data.free_features):
        survivors, final = union(survivors, free), union(final, free)
    return PathPoint(
        lam=lam,
        model=units.model(step.design, iterate, step.swept.answer.nearest),
        objective=objective.primal(iterate, lam),
        duality_gap=objective.gap(iterate, lam, step.swept.answer.dual_norm),
        converged=step.swept.meets(objective, lam, course.options.tol),
        n_rejected=d - len(survivors),
        n_rejected_final=d - len(final),
        survivors=survivors,
        screen_seconds=effort.screen_seconds,
        solve_seconds=effort.solve_seconds,
        epochs=effort.epochs,
        passes=effort.passes,
    )
