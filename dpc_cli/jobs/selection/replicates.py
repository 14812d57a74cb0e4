"""A path on a subset of the samples. The subset is a view of the rows: X is not copied."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from dpc_cli.base.arrays import Ints
from dpc_cli.base.errors import InputError
from dpc_cli.design.matrices.refilled import refilled
from dpc_cli.design.samples import loss_divisors
from dpc_cli.design.separation import Separation
from dpc_cli.design.tasks import TaskSet, subsets
from dpc_cli.engine.problem import Problem
from dpc_cli.jobs.selection.patience import Patience
from dpc_cli.jobs.selection.splits import by_task
from dpc_cli.jobs.tracks import Position, Quota, follow
from dpc_cli.model.options import ModelOptions, SolverOptions
from dpc_cli.model.records import PathPoint, Record

Points = Callable[[str], Iterator[PathPoint]]
"""Gives the solved points of a track."""


@dataclass(frozen=True)
class Replicate:
    track: str
    model: ModelOptions
    parts: Ints
    left_out: int
    """It uses the samples of all other parts."""
    lambdas: list[float]
    """Those of the full data."""
    full_lambda_max: float | None = None
    """If given, the grid keeps its ratios to λ_max, where otherwise it keeps its penalty for each sample."""
    scored: bool = False
    quota: Quota | None = None
    separations: tuple[Separation, ...] = ()


@dataclass(frozen=True)
class Candidate:
    """A model with its grid and its tracks. A run has one, unless cross-validation is to choose among several."""

    model: ModelOptions
    lambda_max: float
    lambdas: list[float]
    path: str
    """The track of the full data."""
    replicates: list[Replicate]


class Selection(Protocol):
    """A method that solves replicates beside the full data, and sums them up in a section of the result."""

    name: str
    data: TaskSet
    """What is split."""
    in_step: bool
    """Whether the replicates end where the full data does, and not each by itself."""

    @property
    def parts(self) -> Ints: ...

    def patience(self) -> Patience | None:
        """A new one, for one candidate."""

    def quota(self, n_usable: int) -> Quota | None:
        """Where paths stop."""

    def replicates(
        self, model: ModelOptions, lambdas: list[float], lambda_max: float, n_usable: int
    ) -> list[Replicate]: ...

    def choose(self, candidates: Sequence[Candidate], points: Points) -> Candidate: ...

    def summarise(self, candidates: Sequence[Candidate], points: Points) -> dict[str, Any]: ...


def solve_replicate(
    data: TaskSet, replicate: Replicate, options: SolverOptions, position: Position, stop: int | None, memory: float
) -> Iterator[Record]:
    training, model, share = training_part(data, replicate)
    problem = Problem.local(training, model)
    if replicate.full_lambda_max and problem.lambda_max:
        lambdas = [lam / replicate.full_lambda_max * problem.lambda_max for lam in replicate.lambdas]
    else:
        lambdas = [lam * share for lam in replicate.lambdas]
    held_out = subsets(data.tasks, replicate.parts == replicate.left_out) if replicate.scored else []
    options, whole = replace(options, memory=memory), problem.store.resident
    if options.solver == "auto" and whole and whole.is_small:  # it would spare no pass, and its figures are not kept
        options = replace(options, screening="none")
    return follow(replicate.track, problem, lambdas, options, position, stop, replicate.quota, held_out)


def check_classes(data: TaskSet, used: Ints, where: str, advice: str) -> None:
    """Refuse a logistic task that would be fitted to one class."""
    for task, own in zip(data.tasks, by_task(data, used), strict=True):
        if task.case is not None and np.ptp(task.y[own]) == 0:
            absent = task.y[task.y != task.y[own][0]]
            kind = "case" if absent[0] == task.case else "control"
            cause = f"its only {kind} is" if len(absent) == 1 else f"all its {len(absent)} {kind}s are"
            raise InputError(
                f"{data.origin}: task {task.name!r}: {where} has only one class to train on, because {cause} left "
                f"out (y = {absent[0]:g}); leave out the task" + f", or {advice}" * (len(absent) > 1)
            )


def training_part(data: TaskSet, replicate: Replicate) -> tuple[TaskSet, ModelOptions, float]:
    """With its share of the loss's weight: the loss is a sum over samples, so both penalties shrink by it."""
    tasks, model = subsets(data.tasks, replicate.parts != replicate.left_out), replicate.model
    divisors = loss_divisors(data, model)
    part, whole = (
        sum((task.sample_weights / rho).sum() for task, rho in zip(own, divisors, strict=True))
        for own in (tasks, data.tasks)
    )
    share = part / whole
    model = replace(model, ridge=model.ridge * share, task_weights=tuple(divisors)).with_rules_of(ModelOptions())
    matrices = list(data.matrices)
    for number in data.filled:
        rows = np.unique(np.concatenate([task.rows for task in tasks if task.matrix == number]))
        matrices[number] = refilled(matrices[number], rows)
    # As the coefficients that separate some samples grow, their loss vanishes, and the others are fitted alone.
    for one in replicate.separations:
        task = tasks[one.task]
        tasks[one.task] = replace(task, bare=True) if one.is_complete else task.subset(np.flatnonzero(~one.samples))
    origin = f"{data.origin}, {replicate.track}"
    return replace(data, origin=origin, tasks=tuple(tasks), matrices=tuple(matrices)), model, share
