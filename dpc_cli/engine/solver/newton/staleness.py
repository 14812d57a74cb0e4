"""How exactly the equations of Newton's method are solved, and how long a factorisation is kept.

A factorisation only preconditions the equations, and stands in for K_t in the Hessian. The equations themselves are
measured in float64.
"""

import numpy as np

from dpc_cli.base.arrays import Floats

REDUCTION = 1e-3
"""Of the error that a Newton step leaves in the equations; at 1e-2 it takes more steps."""
ACCURACY = 0.02
"""Of the tolerance: how well the equations are solved at best, so that the gap hardly shows their error."""
STALE = 0.03
"""The share by which η may move, but for a common factor, before factoring again; a step still gains a digit."""
SHARED_ERROR = 0.02
"""Of a Hessian whose tasks share a factorisation: about what staleness and their different scales leave."""


def staleness(factored: Floats, weights: Floats) -> float:
    return float(np.abs(weights - factored).sum() / (weights.sum() + np.finfo(float).tiny))
