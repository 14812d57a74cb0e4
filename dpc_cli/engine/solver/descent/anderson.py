"""Anderson extrapolation of the iterates of block coordinate descent."""

import numpy as np

from dpc_cli.base.arrays import Floats

_REGULARISATION = 1e-13  # of the trace: just above rounding, since the steps become nearly dependent


def extrapolate(history: list[Floats]) -> Floats | None:
    """The affine combination of the iterates whose combined step is shortest. The caller checks that it is better."""
    if len(history) < 3:
        return None
    iterates = np.array(history).reshape(len(history), -1)
    steps = iterates[1:] - iterates[:-1]
    gram = steps @ steps.T
    if not (trace := gram.trace()) > 0:
        return None
    gram /= trace
    gram.flat[:: len(gram) + 1] += _REGULARISATION
    weights = np.linalg.solve(gram, np.ones(len(gram)))
    guess = ((weights / weights.sum()) @ iterates[1:]).reshape(history[-1].shape)
    guess[history[-1] == 0] = 0.0
    return guess
