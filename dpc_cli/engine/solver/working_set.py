"""Which features to solve on: the active ones, and those that look about to enter.

This is a guess made for speed. A feature that it leaves out wrongly fails the certificate, and is let in then.
"""

import numpy as np

from dpc_cli.base.arrays import Ints
from dpc_cli.base.ascending import among, common, union
from dpc_cli.design.scaled import Design
from dpc_cli.engine.solver.protocol import Request

_TRUSTED_ATTEMPTS = 4  # after so many failures, columns that only look identical may be the cause
_SAME_SIGNATURE = 1e-12  # relative: the rounding of a sum over the samples
# Room for entering features. A spare column costs far less than a failed certificate, which repeats the solve.
_LEAST_ROOM = 10
_ROOM_PER_EXPECTED = 3  # nearness to the constraint ranks the entering features only roughly
_ACTIVE_PER_ROOM = 5  # a larger model changes by more features at each λ
_LEAST_VIOLATORS = 32  # admitted after a failure; beyond that the set at most doubles
_CANDIDATES_PER_ACTIVE, _LEAST_CANDIDATES = 5, 1000  # enough for a doubled set, even where most are duplicates


def n_candidates(n_active: int) -> int:
    """How many of the nearest features the next few working sets may want to choose from."""
    return _CANDIDATES_PER_ACTIVE * n_active + _LEAST_CANDIDATES


def choose_working_set(design: Design, request: Request, expected: int, held: Ints) -> Ints:
    """`expected` is how many features are likely to enter. The `held` set is kept while it will do."""
    active = common(request.start.features, request.survivors)
    nearest, distances = request.answer.nearest, request.answer.distances
    usable = among(nearest, request.survivors) & ~among(nearest, active)
    candidates, distances = nearest[usable], distances[usable]
    # Without a ridge, one of several identical columns serves for all, and the others would make the Hessian singular.
    if request.attempt < _TRUSTED_ATTEMPTS and not design.stats.ridge.any():
        distinct = _first_of_their_kind(design, active, candidates)
        candidates, distances = candidates[distinct], distances[distinct]
    room = _LEAST_ROOM + _ROOM_PER_EXPECTED * expected + len(active) // _ACTIVE_PER_ROOM
    if request.attempt:
        room = min(int((distances < 0).sum()), max(len(active), _LEAST_VIOLATORS)) + room * request.attempt
    else:
        held = common(held, request.survivors)
        if len(held) <= len(active) + 2 * room and among(np.append(active, candidates[: room // 2]), held).all():
            return held
    return union(active, candidates[:room])


def _first_of_their_kind(design: Design, active: Ints, candidates: Ints) -> Ints:
    """Where the candidates are that repeat neither an active column nor an earlier one in the file."""
    features = np.concatenate([active, candidates])
    signatures = design.stats.signature[design.positions(features)]
    by_signature = np.argsort(signatures)
    ordered = signatures[by_signature]
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > _SAME_SIGNATURE * ordered)
    priority = np.concatenate([np.full(len(active), -1), candidates])[by_signature]
    return np.flatnonzero(among(candidates, np.sort(np.minimum.reduceat(priority, starts)) if len(starts) else starts))
