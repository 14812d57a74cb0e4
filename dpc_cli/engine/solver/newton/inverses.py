"""Inverses of K_t = I + X_t·diag(weights_t)·X_tᵀ, each of the form M − RᵀR.

They precondition the equations of Newton's method and stand in for K_t in its Hessian, so float32 usually does. The
tasks of a *set* share M, the inverse over all their samples. A task's missing samples and its covariates are
constraints Cθ = 0, under which the inverse is M − MCᵀ·S⁻¹·CM, with S = CMCᵀ = UᵀU. So R is U⁻ᵀCM.

Where a set of like tasks has far fewer columns than samples, M is I, and the columns join C with 1 added to their
diagonal of S. That is Woodbury's identity.
"""

from typing import NamedTuple

import numpy as np

from dpc_cli.base.arrays import Floats, Ints
from dpc_cli.base.kernels.addresses import call
from dpc_cli.base.kernels.blas import add_gram, cholesky, invert_symmetric, multiply, whiten
from dpc_cli.base.kernels.jit import helper, kernel
from dpc_cli.base.kernels.products import aligned_rows, aligned_zeros, padded
from dpc_cli.base.parallel import threads
from dpc_cli.engine.solver.columns.operands import Operands, pick_nonzero, project, unit_of
from dpc_cli.engine.solver.newton.sharing import Layout, Sets, Sharing

_TILE = 256  # columns decoded at a time: deep enough for BLAS, and still in the cache when it reads them


class Inverses(NamedTuple):
    sets: Sets
    layout: Layout
    store: Floats
    means: Floats
    """For each set, the mean of its inverse's diagonal."""
    no_shifts: Floats
    everyone: Ints


def invert(given: Operands, sharing: Sharing, weights: Floats) -> Inverses | None:
    """At T × A weights, in the precision of the operands. None if rounding defeats a factorisation."""
    roots = np.sqrt(weights) * given.scale
    factors = roots[[own[0] for own in sharing.members]]
    for number in sharing.is_mixed.nonzero()[0]:
        # The median, because a rare variant has a huge scale in a task that lacks most of its carriers.
        factors[number] = np.median(roots[sharing.members[number]], axis=0)
    layout, precision = sharing.layout(np.count_nonzero(factors, axis=1)), given.roots.dtype.type
    store, no_shifts = aligned_zeros((layout.size,), precision), np.zeros((given.roots.shape[1], 4), precision)
    inverses = Inverses(sharing.sets, layout, store, np.empty(len(factors)), no_shifts, np.arange(len(no_shifts)))
    shares, work = threads.shares(layout.costs), float(layout.costs.sum())
    done = threads.spread(lambda low, high: _invert_sets(given, inverses, factors, low, high), shares, work)
    return inverses if all(done) else None


@helper
def square_of(inverses: Inverses, number: int) -> Floats:
    """A set's M, which has no rows if it is I."""
    size, start = inverses.sets.bounds[number + 1] - inverses.sets.bounds[number], inverses.layout.squares[number]
    height, width = size if start >= 0 else 0, padded(size)
    return inverses.store[start : start + height * width].reshape((height, width))


@helper
def strip_of(inverses: Inverses, task: int) -> Floats:
    """A task's R."""
    number, start, depth = inverses.sets.of_task[task], inverses.layout.strips[task], inverses.layout.depths[task]
    width = padded(inverses.sets.bounds[number + 1] - inverses.sets.bounds[number])
    return inverses.store[start : start + depth * width].reshape((depth, width))


@kernel
def gather(given: Operands, sets: Sets, number: int, picked: Ints, factors: Floats, out: Floats) -> None:
    """Rows of `out` get the picked columns times their factors, on a set's samples and with its weights."""
    m, own = sets.matrix[number], slice(sets.bounds[number], sets.bounds[number + 1])
    places, roots = sets.places[own], sets.roots[own]
    whole, end = aligned_rows(1, given.roots.shape[1], out), padded(places[-1] + 1)
    for row in range(len(picked)):
        j = picked[row]
        call(given.routines.decode, (given.entries[m], given.tables[m], given.slots[j : j + 1], 0, end, whole))
        factor = out.dtype.type(factors[j])
        for i in range(len(places) if places[-1] >= len(places) else 0):
            whole[0, i] = whole[0, np.uint64(places[i])]
        for i in range(len(places)):
            out[row, i] = whole[0, i] * roots[i] * factor


@kernel
def _invert_sets(given: Operands, inverses: Inverses, factors: Floats, low: int, high: int) -> bool:
    sets, picked = inverses.sets, np.empty(factors.shape[1], np.int64)
    for number in range(low, high):
        M, places = square_of(inverses, number), sets.places[sets.bounds[number] : sets.bounds[number + 1]]
        size, n_picked = len(places), pick_nonzero(given.everyone, factors[number : number + 1], picked)
        trace = 0.0 if len(M) else float(size)
        if len(M):
            tile = aligned_rows(min(_TILE, n_picked), size, M)
            for start in range(0, n_picked, _TILE):
                some = picked[start : min(start + _TILE, n_picked)]
                gather(given, sets, number, some, factors[number], tile)
                add_gram(tile[: len(some)], False, M[:, :size], 1.0)
            for i in range(size):
                M[i, i] += 1.0
            if not invert_symmetric(M):
                return False
            for i in range(size):
                trace += M[i, i]
        for task in range(len(sets.of_task)):
            if sets.of_task[task] == number and sets.leads[task] and inverses.layout.depths[task]:
                R = strip_of(inverses, task)
                if not len(M):
                    gather(given, sets, number, picked[:n_picked], factors[number], R[sets.constraints[task] :])
                if not _constrain(given, task, places, M, R):
                    return False
                for k in range(0 if len(M) else len(R)):
                    for i in range(size):
                        trace -= R[k, i] * R[k, i]
        inverses.means[number] = max(trace, 0.0) / size
    return True


@helper
def _constrain(given: Operands, task: int, places: Ints, M: Floats, R: Floats) -> bool:
    """Fill in a task's R. Without an M, its last rows come with the columns in them."""
    group, size, depth = given.group_of_task[task], len(places), len(R)
    rank, S = given.ranks[group], aligned_rows(depth, depth, R)
    basis = aligned_rows(rank, R.shape[1], R) if len(M) else R
    for k in range(rank):
        for i in range(size):
            basis[k, i] = given.bases[group, k, places[i]]
    if len(M):
        absent, n_absent = np.empty(size, np.int64), 0
        for i in range(size):
            absent[n_absent] = i
            n_absent += given.roots[task, places[i]] == 0.0
        if rank:
            multiply(basis[:, :size], M, False, R[:rank], 0.0)
        for k in range(n_absent):
            for i in range(size):
                R[rank + k, i] = M[absent[k], i]
        if rank:
            multiply(basis, R, True, S[:rank], 0.0)
        for k in range(rank, depth):
            for j in range(k, depth):
                S[k, j] = R[k, absent[j - rank]]
    else:
        add_gram(R, True, S, 0.0)
        for k in range(rank, depth):
            S[k, k] += 1.0
    if not cholesky(S):
        return False
    whiten(S, R)
    return True


@kernel
def apply_inverses(given: Operands, inverses: Inverses, first: int, vectors: Floats, out: Floats) -> None:
    """Row i of both arrays is of task first + i. Tasks that share a matrix go through it together."""
    sets, low = inverses.sets, 0
    while low < len(vectors):
        number, high = sets.of_task[first + low], low + 1
        while high < len(vectors) and sets.of_task[first + high] == number:
            high += 1
        M, places = square_of(inverses, number), sets.places[sets.bounds[number] : sets.bounds[number + 1]]
        count, width = high - low, M.shape[1]
        own, free, units = aligned_rows(count, width, M), np.zeros((count, width)), np.empty(count)
        for t in range(count):
            units[t] = unit_of(vectors[low + t])
            inverse = 1 / units[t]
            for i in range(len(places)):
                own[t, i] = vectors[low + t, np.uint64(places[i])] * inverse
        call(given.correlate_plain, (M, inverses.no_shifts, inverses.everyone[: len(M)], own, 0, width, free))
        held, top = aligned_rows(count, width, M), 0
        for end in range(1, count + 1):
            if end == count or sets.leads[first + low + end]:
                R = strip_of(inverses, first + low + top)
                if len(R):
                    along = aligned_rows(end - top, len(R), M)
                    multiply(own[top:end], R, True, along, 0.0)
                    multiply(along, R, False, held[top:end], 0.0)
                top = end
        for t in range(count):
            target, roots = out[low + t], given.roots[first + low + t]
            for i in range(len(target)):
                target[i] = 0.0
            for i in range(len(places)):
                place, value = np.uint64(places[i]), (free[t, i] if len(M) else np.float64(own[t, i])) - held[t, i]
                target[place] = value * units[t] if roots[place] else 0.0
        low = high
    project(given.bases, given.ranks, given.group_of_task[first:], out)
