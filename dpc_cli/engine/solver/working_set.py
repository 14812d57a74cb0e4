"""Which features to solve on: the active ones, and those that look about to enter.

This is a guess made for speed. A feature that it leaves out wrongly fails the certificate, and is let in then.
"""

import numpy as np

from dpc_cli.base.arrays import Floats, Ints, Mask
from dpc_cli.base.ascending import among, common, union
from dpc_cli.design.scaled import Design
from dpc_cli.engine.solver.extrapolation import History
from dpc_cli.engine.solver.protocol import Request

_TRUSTED_ATTEMPTS = 4  # after so many failures, columns that only look identical may be the cause
_SAME_SIGNATURE = 1e-12  # relative: the rounding of a sum over the samples
# Room for entering features. A spare column costs far less than a failed certificate, which repeats the solve.
_LEAST_ROOM = 10
_ROOM_PER_EXPECTED = 2  # nearness to the constraint ranks the entering features only roughly
_ACTIVE_PER_ROOM = 12  # a larger model changes by more features at each λ
_LEAST_VIOLATORS = 32  # admitted after a failure; beyond that the set at most doubles
_GLANCE = 5  # times the size of a working set: the nearest so many features nearly always fill it
_CANDIDATES_PER_ACTIVE, _LEAST_CANDIDATES = 5, 1000  # enough for a doubled set, even where most are duplicates


def n_candidates(n_active: int) -> int:
    """How many of the nearest features the next few working sets may want to choose from."""
    return _CANDIDATES_PER_ACTIVE * n_active + _LEAST_CANDIDATES


def choose_working_set(design: Design, request: Request, history: History, held: Ints) -> Ints:
    """The `held` set is kept while it will do."""
    active = common(request.start.features, request.survivors)
    nearest, distances = history.nearest(request), request.answer.distances
    room = _LEAST_ROOM + _ROOM_PER_EXPECTED * history.entered() + len(active) // _ACTIVE_PER_ROOM
    # Without a ridge, one of several identical columns serves for all, and the others would make the Hessian singular.
    distinct = request.attempt < _TRUSTED_ATTEMPTS and not design.stats.ridge[0]
    for count in ([] if request.attempt else [_GLANCE * (len(active) + room)]) + [len(nearest)]:
        some = nearest[:count]
        (places,) = (among(some, request.survivors) & ~among(some, active)).nonzero()
        if distinct:
            signatures = design.stats.signature[design.positions(np.concatenate([active, some[places]]))]
            places = places[first_of_their_kind(signatures, some[places])]
        if len(places) > 2 * room or count >= len(nearest):
            break
    candidates = nearest[places]
    if request.attempt:
        room = min(int((distances[places] < 0).sum()), max(len(active), _LEAST_VIOLATORS)) + room * request.attempt
    else:
        held = common(held, request.survivors)
        if len(held) <= len(active) + 2 * room and among(np.concatenate([active, candidates[: room // 2]]), held).all():
            return held
    return union(active, candidates[:room])


def first_of_their_kind(signatures: Floats, candidates: Ints) -> Mask:
    """Which candidates repeat neither a column that is in already, whose signatures come first, nor an earlier one."""
    features = np.concatenate([np.full(len(signatures) - len(candidates), -1), candidates])
    by_signature = signatures.argsort()
    ordered, starts = signatures[by_signature], np.ones(len(features), bool)
    starts[1:] = ordered[1:] - ordered[:-1] > _SAME_SIGNATURE * ordered[1:]
    priority, is_first = features[by_signature], np.empty(len(features), bool)
    if len(features):
        is_first[by_signature] = priority == np.minimum.reduceat(priority, starts.nonzero()[0])[starts.cumsum() - 1]
    return is_first[len(features) - len(candidates) :]
