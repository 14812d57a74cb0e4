"""What the path asks of a solver, and what it gets back."""

from dataclasses import astuple, dataclass
from typing import Protocol

import numpy as np

from dpc_cli.base.arrays import Floats, Ints
from dpc_cli.design.scaled import Design
from dpc_cli.engine.screening.sweep import Answer
from dpc_cli.model.iterate import Iterate


@dataclass(frozen=True)
class Request:
    lam: float
    tol: float
    max_epochs: int
    start: Iterate
    survivors: Ints
    """The features that may be used, ascending."""
    answer: Answer
    """The last sweep, which looked at `start`."""
    attempt: int
    """How many attempts at this λ have failed their certificate."""


@dataclass(frozen=True)
class Start:
    """A solve on given features."""

    features: Ints
    W: Floats
    lam: float
    tol: float
    max_epochs: int
    residual: Floats | None = None
    """A guess at the solution's, which may be far nearer to it than that of W."""


@dataclass(frozen=True)
class Attempt:
    iterate: Iterate
    dual_norm: float
    """The largest √g_l(r) among the features that the solver looked at."""
    converged: bool
    """On those features."""
    epochs: int


@dataclass(frozen=True)
class Outcome:
    """An `Attempt` on a subproblem, in the order of its slots."""

    W: Floats
    dual_norm: float
    converged: bool
    epochs: int

    def attempt(self, iterate: Iterate) -> Attempt:
        return Attempt(iterate, self.dual_norm, self.converged, self.epochs)


@dataclass(frozen=True)
class Work:
    """What a solve by Newton's method took."""

    factorisations: float
    evaluations: float
    iterations: float
    """Of conjugate gradients, in the evaluations."""
    products: float
    """With the Hessian. An epoch of rescue costs about as much."""

    def __add__(self, other: "Work") -> "Work":
        return Work(*(ours + theirs for ours, theirs in zip(astuple(self), astuple(other), strict=True)))

    def __mul__(self, factor: float) -> "Work":
        return Work(*(factor * count for count in astuple(self)))


class Curvature(Protocol):
    """The Hessian of J over λ, or a matrix near it."""

    @property
    def rough_diagonal(self) -> Floats: ...
    @property
    def precision(self) -> np.dtype: ...
    @property
    def error(self) -> float:
        """Roughly the share by which it is off. Solving with it any more exactly would be wasted."""

    @property
    def cost(self) -> float:
        """Multiply-adds of one product."""

    def times(self, vector: Floats) -> Floats: ...

    def block_costs(self, size: int) -> Floats: ...

    def blocks(self, order: Ints, size: int) -> Floats:
        """At least the upper triangles of the diagonal blocks of `size` slots each, with the slots taken in `order`."""


class Solver(Protocol):
    def solve(self, design: Design, request: Request) -> Attempt: ...
