"""Anderson extrapolation of the iterates of block coordinate descent."""

import numpy as np

from dpc_cli.base.arrays import Floats
from dpc_cli.base.kernels.blas import cholesky, cholesky_solve
from dpc_cli.base.kernels.jit import kernel

HISTORY = 6
"""Iterates for an extrapolation, which give Anderson's method its usual five steps."""
_REGULARISATION = 1e-13  # of the trace: just above rounding, since the steps become nearly dependent


@kernel
def extrapolate(history: Floats, out: Floats) -> bool:
    """The affine combination of the iterates whose combined step is shortest. The caller checks that it is better."""
    count, trace = len(history) - 1, 0.0
    iterates, guess = history.reshape((count + 1, out.size)), out.reshape(out.size)
    gram, weights = np.empty((count, count)), np.empty((1, count))
    for a in range(count):
        for b in range(a, count):
            total = 0.0
            for i in range(len(guess)):
                total += (iterates[a + 1, i] - iterates[a, i]) * (iterates[b + 1, i] - iterates[b, i])
            gram[a, b] = total
        trace += gram[a, a]
    for a in range(count):
        gram[a, a], weights[0, a] = gram[a, a] + _REGULARISATION * trace, trace
    if count < 2 or not (trace > 0 and cholesky(gram)):
        return False
    cholesky_solve(gram, weights)
    total = 0.0
    for a in range(count):
        total += weights[0, a]
    for i in range(len(guess)):
        value = 0.0
        for a in range(count if iterates[count, i] else 0):
            value += weights[0, a] * iterates[a + 1, i]
        guess[i] = value / total
    return True
