"""A run on data in memory, with no file and no checkpoint."""

import time
from collections import defaultdict
from collections.abc import Iterator

from dpc_cli.design.fingerprint import digest_matrices
from dpc_cli.design.tasks import TaskSet
from dpc_cli.formats.results.collecting import collect
from dpc_cli.jobs.backend import LocalBackend
from dpc_cli.jobs.finishing import finish, splits_digest
from dpc_cli.jobs.job import Header, Work
from dpc_cli.jobs.loading import Placed
from dpc_cli.jobs.plan import make_grids, make_plan
from dpc_cli.jobs.runner import Runner
from dpc_cli.jobs.selection.replicates import Selection
from dpc_cli.model.records import PathPoint, Record
from dpc_cli.model.result_data import ResultData


class _Lists:
    seconds = 0.0

    def __init__(self) -> None:
        self._points: dict[str, list[PathPoint]] = defaultdict(list)
        self._finished: set[str] = set()

    def append(self, record: Record) -> bool:
        self._points[record.track].append(record.point)
        if record.last:
            self._finished.add(record.track)
        return True

    def count(self, track: str) -> int:
        return len(self._points[track])

    def finished(self, track: str) -> bool:
        return track in self._finished

    def points(self, track: str, start: int = 0, stop: int | None = None) -> Iterator[PathPoint]:
        return iter(self._points[track][start:stop])


def solve_in_memory(data: TaskSet, work: Work, selection: Selection | None, began: float) -> ResultData:
    data = selection.data if selection else data
    backend, solved = LocalBackend(Placed(data, digest_matrices(data), work.solver.memory), work.model), _Lists()
    options = {**work.options, **({"splits": splits_digest(selection)} if selection else {})}
    header = Header(work.command, options)
    backend.problem(work.model).check_solvable()
    plan = make_plan(work, make_grids(work, backend), selection, backend)
    loaded = time.perf_counter() - began
    chosen = Runner(plan, backend, solved, None).solve()
    return finish(collect, backend, header, plan, chosen, solved, loaded, began)
