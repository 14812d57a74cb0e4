"""Conjugate gradients for many tasks at once, with one float32 inverse as their preconditioner."""

from collections.abc import Callable

import numpy as np

from dpc_cli.base.arrays import Floats
from dpc_cli.engine.solver.newton.staleness import REDUCTION

_MAX_ITERATIONS = 30  # a fresh factorisation needs under ten


def conjugate_gradients(
    times: Callable[[Floats], tuple[Floats, Floats]],
    precondition: Callable[[Floats], Floats],
    residual: Floats,
    floor: float,
) -> tuple[Floats, Floats, int]:
    """For each row, x with A·x close to the residual; also B·x, and the iterations. `times` gives A·v and B·v."""
    unit = float(np.linalg.norm(residual)) or 1.0
    left, direction, previous = residual / unit, np.zeros(residual.shape), np.full(len(residual), np.inf)
    solution, by_product = np.zeros(residual.shape), np.zeros((len(left), 1))
    for iterations in range(_MAX_ITERATIONS):
        if not float(np.linalg.norm(left)) > max(REDUCTION, floor / unit):
            return solution * unit, by_product * unit, iterations
        guess = precondition(left)
        progress = np.einsum("ti,ti->t", guess, left)
        direction = guess + _ratio(progress, previous) * direction
        image, other = times(direction)
        step, previous = _ratio(progress, np.einsum("ti,ti->t", direction, image)), progress
        solution += step * direction
        by_product = by_product + step * other
        left -= step * image
    return solution * unit, by_product * unit, _MAX_ITERATIONS


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)[:, None]
