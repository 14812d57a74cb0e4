"""One pool of threads for all parallel work.

BLAS is held to one thread and Numba starts none, so the two never compete: kernels release the GIL and this pool runs
them side by side. Only work that cannot be split is handed to BLAS's own threads, while the pool is idle.
"""

import itertools
import math
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from dpc_cli.base.arrays import Floats
from dpc_cli.base.limits import available_threads
from dpc_cli.base.parallel.handover import Worker

Item = TypeVar("Item")
Value = TypeVar("Value")

_WORTH_A_THREAD = 5e5  # multiply-adds; waking a thread takes about as long
_WORTH_BLAS_THREADS = 2e7  # multiply-adds; BLAS's threads sleep between calls, and changing their number is slow


class _Team(threading.local):
    """The workers of the calling thread. A worker has none of its own, so nested work runs in turn."""

    workers: Sequence[Worker] = ()
    blas_limit = sys.maxsize
    is_limited = False


_team = _Team()
_blas_lock = threading.RLock()


@cache
def _blas() -> ThreadpoolController:
    import dpc_cli.base.kernels.blas  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded to be found

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _blas_on_one_thread() -> Iterator[int]:
    """Gives the limit that it found. That may belong to the whole process, so a call restores only what it lowered:
    one that began during another would else put back the other's 1."""
    with ExitStack() as undo:
        with _blas_lock:
            found = [own["num_threads"] or 1 for own in _blas().info()]
            if max(found, default=1) > 1:
                undo.enter_context(_blas().limit(limits=1))
        yield min(found, default=sys.maxsize)


def _limit_this_thread() -> None:
    """MKL, and an OpenBLAS on OpenMP, have a limit for each thread, which a worker does not inherit."""
    if not _team.is_limited:
        _team.is_limited = True
        _blas().select(internal_api="mkl").limit(limits=1)
        _blas().select(threading_layer="openmp").limit(limits=1)


@contextmanager
def using(threads: int | None, as_guest: bool = False) -> Iterator[None]:
    """Run the enclosed work on so many threads; None means as many as this process is allowed.

    A guest in another program keeps BLAS within that program's limit, and by default its own threads too.
    """
    with _blas_on_one_thread() as found:
        limit = found if as_guest else sys.maxsize
        threads = threads or min(available_threads(), limit)
        may_linger = 1 < threads <= available_threads(rounded=math.floor)  # or it would use up a quota, to no purpose
        before, workers = (_team.workers, _team.blas_limit), [Worker(may_linger) for _ in range(threads - 1)]
        _team.workers, _team.blas_limit = workers, limit
        try:
            yield
        finally:
            _team.workers, _team.blas_limit = before
            for worker in workers:
                worker.offer(None)


def count() -> int:
    return 1 + len(_team.workers)


def each(function: Callable[[Item], Value], items: Sequence[Item], work: float = np.inf) -> list[Value]:
    """`function` of every item, in order. `work` estimates the multiply-adds of all of them together."""
    workers = _team.workers
    if not workers or len(items) < 2 or work < _WORTH_A_THREAD:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    errors: dict[int, BaseException] = {}
    positions = iter(range(len(items)))

    def drain() -> None:
        for position in positions:
            try:
                results[position] = function(items[position])
            except BaseException as error:
                errors[position] = error
            if errors:
                return

    def assist() -> None:
        _limit_this_thread()
        drain()

    _team.workers = ()
    for worker in workers[: len(items) - 1]:
        worker.offer(assist)
    drain()
    for worker in workers[: len(items) - 1]:
        worker.finish()
    _team.workers = workers
    if errors:
        raise errors[min(errors)]
    return results


def side_by_side(streams: Sequence[Iterator[Value]]) -> Iterator[Value]:
    """The items of all streams as they come, none of which may be None. A stream's own work gets a single thread."""
    pool = futures.ThreadPoolExecutor(count(), "dpc", _limit_this_thread)
    try:
        running = {pool.submit(next, stream, None): stream for stream in streams}
        while running:
            for done in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                stream = running.pop(done)
                if (item := done.result()) is not None:
                    running[pool.submit(next, stream, None)] = stream
                    yield item
    finally:
        pool.shutdown(cancel_futures=True)


def worth(work: float) -> int:
    """How many threads so many multiply-adds are worth."""
    return int(min(count(), 1 + work // _WORTH_A_THREAD))


def shares(costs: Floats, parts: int | None = None) -> list[tuple[int, int]]:
    """Cut items with the given multiply-adds into ranges of about equal cost: by default, one for each thread."""
    total = float(costs.sum())
    if (parts := min(parts or worth(total), len(costs))) < 2:
        return [(0, len(costs))] * parts
    cuts = np.searchsorted(np.cumsum(costs) - costs / 2, np.arange(1, parts) * total / parts)
    return list(itertools.pairwise(sorted({0, *cuts.tolist(), len(costs)})))


@contextmanager
def in_blas(work: float) -> Iterator[None]:
    """Let BLAS split the enclosed work, of so many multiply-adds, if that is worth it."""
    allowed = min(count(), _team.blas_limit)
    if allowed > 1 and work > _WORTH_BLAS_THREADS:
        with _blas_lock, _blas().limit(limits=allowed):
            yield
    else:
        yield


def spread(function: Callable[[int, int], Value], ranges: list[tuple[int, int]], work: float) -> list[Value]:
    """`function(start, stop)` on each of `shares`; BLAS takes over where there are too few of them."""
    if 2 * len(ranges) <= min(count(), _team.blas_limit) and work > _WORTH_BLAS_THREADS:
        with in_blas(work):
            return [function(*bounds) for bounds in ranges]
    return each(lambda bounds: function(*bounds), ranges)
