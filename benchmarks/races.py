"""dpc against its rivals, and against itself without screening or acceleration."""

import statistics
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks.bench import SCALED, Absent, Bench, table
from benchmarks.judging import judge

_SLOW = 20  # seconds, beyond which a race is run once


def _race(bench: Bench, name: str, data: Path, flags: str, solver: str, tols: list[float | None]) -> list[Any]:
    """The two take turns, and the medians count. The rival gets the first tolerance at which it reaches 1e-6."""
    form = "logistic" if "--loss logistic" in flags else "tasks"
    bench.solve(f"path {flags}", data)  # which kernels a path needs shows only along it
    ours = [bench.solve(f"path {flags}", data)]
    for tol in tols:
        theirs = [judge(bench, solver, data, flags, tol, form)]
        if theirs[0] is None or theirs[0]["worst_gap"] <= 1.01e-6:
            break
    while len(ours) < bench.repeats and theirs[0] and theirs[0]["seconds"] < _SLOW:
        ours.append(bench.solve(f"path {flags}", data))
        theirs.append(judge(bench, solver, data, flags, tol, form))
    seconds = statistics.median(run.seconds for run in ours)
    gap = judge(bench, "dpc", data, flags, form=form)["worst_gap"]
    passes = bench.result("timings/passes").sum()
    row = [name, seconds, f"{gap:.0e}", f"{max(run.megabytes for run in ours):.0f}", f"{passes:.0f}"]
    if None in theirs:
        return [*row, f"over {bench.limit}", "", f"under {seconds / bench.limit:.2g}"]
    rival = statistics.median(run["seconds"] for run in theirs)
    return [*row, rival, f"{theirs[0]['worst_gap']:.0e}", f"{seconds / rival:.2f}"]


def _races(bench: Bench, title: str, races: list[tuple[str, Callable[[], Path], str, str, list[Any], float]]) -> None:
    chosen = bench.chosen([race[0] for race in races])

    def rows() -> Iterator[list[Any]]:
        for name, data, flags, solver, tols, goal in (race for race in races if race[0] in chosen):
            try:
                yield [*_race(bench, name, data(), flags, solver, tols), goal]
            except Absent as absent:
                print(f"skipped {name}: {absent} is absent", file=sys.stderr)

    columns = "data", "dpc, s", "worst gap", "MB", "passes", "rival, s", "worst gap", "ratio", "goal"
    table(title, columns, rows())


def rough(bench: Bench) -> None:
    races = [
        ("Synthetic 1, d = 10,000", lambda: bench.simulated("synthetic1", 10_000), "", 0.7),
        ("Synthetic 2, d = 10,000", lambda: bench.simulated("synthetic2", 10_000), "", 0.7),
        ("10 tasks of 500 × 10,000", lambda: bench.simulated("synthetic1", 10_000, 10, 500), "", 1),
        (
            "4 tasks of 2,000 × 20,000, float32",
            lambda: bench.in_float32(bench.simulated("synthetic2", 20_000, 4, 2_000)),
            "--grid 50 --min-ratio 0.15",
            0.3,
        ),
        ("Synthetic 1, d = 50,000", lambda: bench.simulated("synthetic1", 50_000), "", 0.5),
        ("snp", lambda: bench.simulated("snp", 504_095, 20), "--intercept", 0.25),
        ("tdt2", lambda: bench.real("tdt2.h5"), "", 2.5),
        ("bxd", lambda: bench.real("bxd.h5"), SCALED, 1),
        ("rice", lambda: bench.real("rice"), SCALED, 1),
    ]
    _races(bench, "Against adelie's rough path", [(*race[:3], "adelie", [None], race[3]) for race in races])


def same_gap(bench: Bench) -> None:
    ladder = [1e-10, 1e-12, 1e-14, 1e-16]
    races = [
        (
            "shared X, 500 × 20,000, T = 20; scikit-learn",
            lambda: bench.shared_matrix(500, 20_000, 20),
            "",
            "scikit_learn",
            [1e-6],
            1,
        ),
        (
            "10 tasks of 20,000 × 500; adelie",
            lambda: bench.simulated("synthetic1", 500, 10, 20_000),
            "",
            "adelie",
            ladder,
            1,
        ),
        ("school; adelie", lambda: bench.real("school.mat"), "", "adelie", ladder, 1),
    ]
    _races(bench, "At the same gap", races)


def logistic(bench: Bench) -> None:
    def data() -> Path:
        return bench.signs(bench.simulated("synthetic1", round(10_000 * bench.scale)))

    race = "signs of Synthetic 1, d = 10,000", data, "--loss logistic", "adelie_binomial", [None], 1
    _races(bench, "Against adelie's rough binomial path", [race])


def plain(bench: Bench) -> None:
    data = bench.simulated("synthetic1", 10_000)
    bench.warm(data)
    bench.solve("path --solver bcd --grid 2 --min-ratio 0.9", data)
    fast = bench.typical("path", data)
    slow = bench.solve("path --solver bcd --screening none", data, limit=bench.limit)
    over = "over " if slow.status else ""
    row = fast.seconds, f"{over}{slow.seconds:.0f}", f"{over}{slow.seconds / fast.seconds:.0f}"
    table("The default against plain descent", ["default, s", "--solver bcd --screening none, s", "speed-up"], [row])
