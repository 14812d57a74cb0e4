"""Saving passes over X: solve several λ on a shortlist, and certify them together.

A λ is certified as soon as the shortlist's safe bound covers it. Otherwise it waits for one pass over all features.
Where a shortlist would not pay, a batch is one λ, solved on all features.
"""

import time
from dataclasses import dataclass, replace

from dpc_cli.base.ascending import among, common
from dpc_cli.design.scaled import Design
from dpc_cli.engine.certify import solve_certified
from dpc_cli.engine.problem import Problem
from dpc_cli.engine.screening.rule import after_solving
from dpc_cli.engine.shortlist import MAX_WAITING, Shortlist, shortlist_size, widened
from dpc_cli.engine.state import Course, PathState, Step

_MAX_WAITING_WORK = 4e10
"""Multiply-adds, a few seconds' worth: a waiting λ is not saved yet. A clock would make results unrepeatable."""
_PASS_WORK = 10  # multiply-adds that take as long as a pass over one byte of X, from disk if need be
_LEAST_SAVING = 3  # copying a shortlist pays only if all features are so many times more
_SHORT_RUN = 4  # values of λ; a shortlist that carries fewer costs more in passes than a larger one would
_FULL_SPEED = 12  # vectors for each matrix
_SAME_NORM = 1 + 1e-12  # the shortlist's sweep and the pass add the same products in another order


@dataclass(frozen=True)
class Batch:
    steps: list[Step]
    shortlist: Shortlist | None
    certified: bool
    """Whether the steps' sweeps speak for all features already."""


def solve_batch(course: Course, state: PathState) -> Batch:
    problem, options, shortlist = course.problem, course.options, state.shortlist
    if shortlist is None:
        whole = problem.store.resident
        size = shortlist_size(problem, len(state.start.iterate.features), state.margin, options.memory)
        if whole is not None and (
            options.solver == "bcd" or whole.is_small or _LEAST_SAVING * size > len(whole.features)
        ):
            return Batch([_solve(course, state, whole)], None, certified=True)
        began = time.perf_counter()
        shortlist = Shortlist.around(problem, state.start.query, state.start.answer, size)
        state.effort.solve_seconds += time.perf_counter() - began
    steps = [_solve(course, state, shortlist.design)]
    if options.screens and shortlist.covers(steps[0].swept.query):
        return Batch(steps, shortlist, certified=True)
    while (state := state.after(steps[-1])).lambdas and not _must_certify(course, shortlist, steps):
        steps.append(_solve(course, state, shortlist.design))
    return Batch(steps, shortlist, certified=False)


def certify_batch(course: Course, state: PathState, batch: Batch) -> tuple[list[Step], PathState]:
    """The steps up to the first at which a feature from outside the shortlist wants to enter, and what follows."""
    if state.shortlist is None:
        state = replace(state, shortlist=batch.shortlist, carried=0)
    if batch.certified:
        return batch.steps, state.after(batch.steps[0])
    queries, efforts = [step.swept.query for step in batch.steps], [step.effort for step in batch.steps]
    certified: list[Step] = []
    for waiting, swept in zip(batch.steps, course.sweep_all(queries, efforts, state.margin), strict=True):
        step = replace(waiting, survivors=state.survivors, swept=swept)
        failed = not swept.answer.dual_norm <= max(swept.query.scale, waiting.swept.answer.dual_norm * _SAME_NORM)
        if failed:
            for wasted in efforts[len(certified) + 1 :]:
                step.effort.absorb(wasted)
            if not step.effort.exhausted(course.options):
                state = replace(state, start=swept, effort=step.effort)
                break
            step = _given_up(course, state, step)
        certified.append(step)
        state = state.after(step)
        if failed:
            break
    too_small = state.carried < min(_SHORT_RUN, _most_waiting(course.problem)) and not _heavy(
        course.problem, batch.steps
    )
    return certified, replace(state, shortlist=None, margin=widened(state.margin) if too_small else state.margin)


def _solve(course: Course, state: PathState, design: Design) -> Step:
    usable, share = state.survivors, len(design.features) / course.problem.data.n_features
    if share < 1:
        usable = common(usable, design.features)
    lambdas, effort = state.lambdas[:2], state.effort
    swept = solve_certified(design, course.solver, course.options, lambdas, state.start, usable, effort, share)
    return Step(lambdas[0], design, state.survivors, swept, effort)


def _given_up(course: Course, state: PathState, step: Step) -> Step:
    """An unconverged step with its true gap, and with balls that hold."""
    targets = state.lambdas[:2] if course.options.screens else []
    query = after_solving(course.problem.objective, step.swept.iterate, step.swept.answer.dual_norm, step.lam, targets)
    return replace(step, swept=course.sweep_all([query], [step.effort], state.margin)[0])


def _must_certify(course: Course, shortlist: Shortlist, waiting: list[Step]) -> bool:
    stale = not among(waiting[-1].swept.iterate.features, shortlist.inner).all()
    return (
        stale
        or course.options.too_many(len(waiting[-1].swept.iterate.features) + len(course.problem.data.free_features))
        or len(waiting) >= _most_waiting(course.problem)
        or _heavy(course.problem, waiting)
    )


def _most_waiting(problem: Problem) -> int:
    """A two-bit pass in memory is bound by arithmetic once it has a few vectors, and waiting then saves nothing."""
    if problem.store.resident is None or not problem.store.resident.estimate_error:
        return MAX_WAITING
    return max(1, min(MAX_WAITING, _FULL_SPEED * len(problem.data.matrices) // problem.samples.n_tasks))


def _heavy(problem: Problem, waiting: list[Step]) -> bool:
    """Whether these steps are more work than should be at risk, and more than the pass that would save them."""
    n_active = max(len(step.swept.iterate.features) for step in waiting)
    shapes = [(len(group.rows), group.n_tasks) for group in problem.samples.task_groups]
    per_epoch = n_active * sum(n * (n_tasks + min(n, n_active)) for n, n_tasks in shapes)
    per_pass = _PASS_WORK * sum(source.nbytes for source in problem.data.matrices)
    return per_epoch * sum(step.effort.epochs for step in waiting) > max(_MAX_WAITING_WORK, per_pass)
