"""A thread of the pool, and how work is handed to it.

Waking a thread that sleeps takes as long as a small job, and on a virtual machine it may have lost its core. So both
sides stay awake for a while, outside the GIL, before they wait on a lock. The locks alone decide what happens.
"""

import threading
from collections.abc import Callable

import numpy as np

from dpc_cli.base.arrays import Ints
from dpc_cli.base.barrier import USABLE, arrivals, arrive, give_way
from dpc_cli.base.jit import lean_kernel

_AWAKE = 10_000  # turns of the scheduler, of under a microsecond each: longer than most pauses within a solve
_HEAD_START = 40  # turns, in which the caller reaches its own kernel; a worker would otherwise sleep on the GIL
_BUSY = 200  # jobs; work that hands over fewer would not repay loading a kernel


class Worker(threading.Thread):
    """Runs one job at a time."""

    def __init__(self) -> None:
        super().__init__(name="dpc", daemon=True)
        self._jobs: list[Callable[[], None] | None] = []
        self._go, self._done = threading.Lock(), threading.Lock()
        self._go.acquire()
        self._done.acquire()
        self._offered, self._ended, self._unused = np.zeros((3, 16), np.int64)  # each in a cache line of its own
        self._taken, self._lingers = 0, False
        self.start()

    def run(self) -> None:
        while self._go.acquire():
            seen, mine = int(self._offered[0]), self._unused
            try:
                job = self._jobs.pop()
            except IndexError:
                pass
            else:
                if job is None:
                    return
                self._taken += self._lingers
                job()
                del job
                mine = self._ended if self._lingers else mine
                self._done.release()
            if self._lingers:
                _linger(mine, self._offered, seen + 1, _HEAD_START)

    def offer(self, job: Callable[[], None] | None) -> None:
        """None ends the thread."""
        if self._offered[0] == _BUSY and USABLE and job:
            _linger(self._unused, self._offered, 0, 0)  # the caller compiles it, since no one waits for an idle worker
            self._lingers = True
        self._jobs.append(job)
        self._offered[0] += 1
        if self._go.locked():
            self._go.release()

    def finish(self) -> None:
        """Take the job back if it has not begun, and otherwise wait for it."""
        try:
            self._jobs.pop()
        except IndexError:
            if self._lingers:
                _linger(self._unused, self._ended, self._taken, 0)
            self._done.acquire()


@lean_kernel
def _linger(mine: Ints, theirs: Ints, count: int, more: int) -> None:
    """Raise one counter, now that the GIL is free, and stay awake until the other reaches `count`, and `more` turns."""
    arrive(mine)
    for _ in range(_AWAKE):
        if arrivals(theirs) >= count:
            break
        give_way()
    for _ in range(more):
        give_way()
