"""Thousands of samples on one genotype matrix: dpc against its rivals, and against easier runs of its own."""

import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from benchmarks.bench import ROOT, SCALED, Absent, Bench, table
from benchmarks.judging import has_glmnet, judge

# For each rival on a shared matrix, about how many bytes it needs for a genotype. R copies the float64 matrix.
_BYTES = {"adelie-dense": 9.5, "adelie-snp": 3, "glmnet": 24}
RIVALS = (*_BYTES, "adelie-blocks")
_ROOM = 20e9  # bytes that a rival may take
_SLOW = 40  # seconds, beyond which dpc is run once
PATH = f"path {SCALED} --grid 50 --min-ratio 0.15"
COLUMNS = "row", "dpc, s", "MB", "most active", "verify, s", "against", "s", "ratio", "goal", "notes"


@dataclass(frozen=True)
class Timed:
    seconds: float
    megabytes: float
    active: int
    verify_seconds: float

    @property
    def cells(self) -> list[object]:
        return [f"{self.seconds:.1f}", round(self.megabytes), self.active, f"{self.verify_seconds:.1f}"]


def cohort_files(bench: Bench, n: int, d: int) -> Path:
    """The prefix of a simulated cohort's PLINK files and sheets."""
    n, d = max(200, round(n * bench.scale)), max(200, round(d * bench.scale))
    prefix = bench.work / f"cohort-{n}x{d}"
    if not Path(f"{prefix}.fam").exists():
        # In a process of its own, since a child inherits its parent's peak memory.
        subprocess.run([sys.executable, "-m", "benchmarks.cohort", prefix, str(n), str(d)], cwd=ROOT, check=True)
    return prefix


def simulated(bench: Bench, n: int, d: int, traits: str, packed: bool = False) -> Path:
    """`traits` is complete, pheno or cases. The last two come with the covariates."""
    prefix = cohort_files(bench, n, d)
    path = Path(f"{prefix}-{traits}{'-packed' if packed else ''}.h5")
    if not path.exists():
        options = [*(["--packed"] if packed else []), *([] if traits == "complete" else ["--covar", f"{prefix}.covar"])]
        bench.dpc("import --quiet --out", path, "--bfile", prefix, "--pheno", f"{prefix}.{traits}", *options)
    return path


def timed(bench: Bench, line: str, data: Path) -> Timed:
    runs = [bench.solve(line, data)]
    while len(runs) < bench.repeats and runs[-1].seconds < _SLOW:
        runs.append(bench.solve(line, data))
    checked = bench.dpc(f"verify result.h5 --quiet --threads {bench.threads} --data", data)
    run = sorted(runs, key=lambda run: run.seconds)[(len(runs) - 1) // 2]
    found = Timed(run.seconds, run.megabytes, run.facts["max_active"], checked.seconds)
    print(f"{data.name}, {line}: {run.seconds:.1f} s, {run.megabytes:.0f} MB, verified", file=sys.stderr)
    return found


def on_cohort(bench: Bench, line: str, n: int, d: int, traits: str, packed: bool = False) -> Timed:
    # A small cohort warms Numba's cache, where even a short path on the large one could take minutes.
    bench.solve(line, simulated(bench, 2_000, 5_000, traits, packed))
    return timed(bench, line, simulated(bench, n, d, traits, packed))


def _on_real(bench: Bench, data: Path, grid: str = "") -> Timed:
    """Real data cannot be scaled down, so a trial run keeps to the start of the path."""
    line = f"path {SCALED} {grid if bench.scale >= 1 else '--grid 5 --min-ratio 0.7'}"
    bench.solve(f"path {SCALED} --grid 16 --min-ratio 0.5" if bench.scale >= 1 else line, data)
    return timed(bench, line, data)


def _obstacle(rival: str, data: Path) -> str | None:
    if rival == "glmnet" and not has_glmnet():
        return "R or its package glmnet is absent"
    with h5py.File(data) as file:
        X = file["X"]
        needed = _BYTES.get(rival, 0) * (X["data"] if isinstance(X, h5py.Group) else X).size
    return f"it would need about {needed / 1e9:.0f} GB" if needed > _ROOM else None


def against_rivals(
    bench: Bench, ours: Timed, data: Path, goal: str, flags: str = SCALED, able: Sequence[str] = tuple(_BYTES)
) -> list[object]:
    """Each rival solves once, with no time limit, and the fastest counts."""
    with h5py.File(data) as file:
        # Only the block-diagonal form can give each trait samples of its own.
        form, able = ("tasks", ["adelie-blocks"]) if np.isnan(file["Y"][()]).any() else ("shared", able)
    patient, seconds = replace(bench, limit=0), {}
    notes = [f"dpc: gap {judge(patient, 'dpc', data, flags, form=form)['worst_gap']:.0e}"]
    for rival in (name for name in able if name in bench.rivals):
        if obstacle := _obstacle(rival, data):
            notes.append(f"{rival}: skipped, as {obstacle}")
        else:
            found = judge(patient, rival.removesuffix("-blocks").replace("-", "_"), data, flags, form=form)
            seconds[rival] = found["seconds"]
            notes.append(f"{rival}: {found['seconds']:.1f} s, gap {found['worst_gap']:.0e}")
        print(f"{data.name}, {notes[-1]}", file=sys.stderr)
    if not seconds:
        return [*ours.cells, "", "", "", goal, "; ".join(notes)]
    best = min(seconds, key=seconds.__getitem__)
    return [*ours.cells, best, f"{seconds[best]:.1f}", ours.seconds / seconds[best], goal, "; ".join(notes)]


def against_itself(ours: Timed, name: str, other: Timed, goal: str) -> list[object]:
    note = f"{name}: {other.megabytes:.0f} MB, {other.active} active, verify {other.verify_seconds:.1f} s"
    return [*ours.cells, name, f"{other.seconds:.1f}", ours.seconds / other.seconds, goal, note]


def _complete(bench: Bench) -> list[object]:
    shape = 5_000, 50_000, "complete"
    return against_rivals(bench, on_cohort(bench, PATH, *shape), simulated(bench, *shape), "0.25")


def _missing(bench: Bench) -> list[object]:
    complete, missing = (on_cohort(bench, PATH, 5_000, 50_000, traits) for traits in ("complete", "pheno"))
    return against_itself(missing, "complete traits", complete, "1.5, 700 MB")


def _large(bench: Bench) -> list[object]:
    shape = 20_000, 100_000, "complete"
    return against_rivals(bench, on_cohort(bench, PATH, *shape), simulated(bench, *shape), "0.2, 1,300 MB")


def _mice(bench: Bench) -> list[object]:
    data, filled = bench.real("mice.h5"), bench.work / "mice-filled.h5"
    shutil.copyfile(data, filled)
    with h5py.File(filled, "r+") as file:
        Y = file["Y"][()]
        file["Y"][...] = np.where(np.isnan(Y), np.nanmean(Y, axis=0), Y)
    easier, ours = (_on_real(bench, own, "--grid 30 --min-ratio 0.1") for own in (filled, data))
    return against_itself(ours, "means filled in", easier, "2")


def _real_race(bench: Bench, name: str, goal: str) -> list[object]:
    data = bench.real(name)
    return against_rivals(bench, _on_real(bench, data), data, goal)


def _biobank(bench: Bench) -> list[object]:
    line = f"{PATH} --max-features {max(1, round(3_000 * bench.scale))}"
    tenth, whole = (on_cohort(bench, line, n, 100_000, "pheno", packed=True) for n in (10_000, 100_000))
    return against_itself(whole, "10,000 × 100,000", tenth, "12, 4,000 MB")


def _cv(bench: Bench) -> list[object]:
    path, cv = (on_cohort(bench, line, 5_000, 50_000, "pheno") for line in (PATH, f"cv {SCALED} --patience 5"))
    return against_itself(cv, "the path", path, "3")


_ROWS = {
    "complete: 5,000 × 50,000": _complete,
    "missing: the same with missing traits and covariates": _missing,
    "large: 20,000 × 100,000, complete": _large,
    "mice": _mice,
    "soy": lambda bench: _real_race(bench, "soy", "0.5"),
    "rice": lambda bench: _real_race(bench, "rice", "0.25"),
    "biobank: 100,000 × 100,000, --max-features 3000": _biobank,
    "cv: --patience 5, with missing traits and covariates": _cv,
}


def print_rows(bench: Bench, title: str, by_name: Mapping[str, Callable[[Bench], list[object]]]) -> None:
    """Those that are asked for and whose data are at hand, under `COLUMNS`."""

    def rows(names: list[str]) -> Iterator[list[object]]:
        for name in names:
            try:
                yield [name, *by_name[name](bench)]
            except Absent as absent:
                print(f"skipped {name}: {absent} is absent", file=sys.stderr)

    table(title, COLUMNS, rows(bench.chosen(list(by_name))))


def cohorts(bench: Bench) -> None:
    print_rows(bench, "Cohorts" if bench.scale == 1 else f"Cohorts, scaled by {bench.scale:g}", _ROWS)
