"""Every shape, storage, loss and penalty, crossed, to find where a small change to a problem costs far more time.

All storages hold the same linked genotypes. A model's plain neighbour is the squared loss with no other option on the
same file, and that of a storage is float64. Seconds leave out the start of Python.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import scipy.sparse

from benchmarks.bench import ROOT, Bench, table
from benchmarks.cells import write_sparse

_SHAPES = {"wide": (300, 20_000), "square": (1_500, 1_400), "tall": (10_000, 300)}
_STORAGES = {"float64": np.float64, "float32": np.float32, "int8": np.int8, "two-bit": np.int8, "sparse": np.float32}
_LOSSES, _PENALTIES = ("squared", "logistic"), ("", "--ridge 1", "--l1-share 0.5", "--l1-share 1")
_PATH = "path --no-transpose --standardize --grid 30 --min-ratio 0.1"
_TASKS, _CAUSAL = 6, 40
_LINKAGE = 0.7  # the chance that a sample has the genotype of the variant before
_CLIFF = 3


def _genotypes(generator: np.random.Generator, n: int, d: int) -> np.ndarray:
    X = generator.binomial(2, generator.uniform(0.02, 0.2, (d, 1)), (d, n)).astype(np.int8)
    for j in range(1, d):
        np.copyto(X[j], X[j - 1], where=generator.random(n) < _LINKAGE)
    return X.T


def _write(path: Path, shared: bool, shape: tuple[int, int], storage: str) -> None:
    """The responses are classes, which either loss can fit."""
    generator = np.random.default_rng(0)
    causal = generator.choice(shape[1], _CAUSAL, replace=False)
    with h5py.File(path, "w") as file:
        for number in range(1 if shared else _TASKS):
            X, group = _genotypes(generator, *shape), file if shared else file.create_group(f"tasks/{number}")
            genetic = X[:, causal] @ generator.standard_normal((_CAUSAL, _TASKS if shared else 1))
            liability = genetic + genetic.std(axis=0) * generator.standard_normal(genetic.shape)
            cases = 1.0 * (liability > np.median(liability, axis=0))
            group["Y" if shared else "y"] = cases if shared else cases[:, 0]
            if storage == "int8":
                X[0, :2] = 3, 4  # a fifth value, which two bits cannot hold
            X = X.astype(_STORAGES[storage], order="C")
            if storage == "sparse":
                write_sparse(group, scipy.sparse.csc_matrix(X))
            else:
                group["X"] = X


def _seconds(bench: Bench, data: Path, options: str) -> float:
    """A run that compiled is repeated."""
    compiled = None
    while compiled != (compiled := set(ROOT.glob("dpc_cli/**/*.kernel"))):
        if bench.solve(f"{_PATH} {options}", data, limit=bench.limit).status:
            return np.inf
    bench.dpc(f"verify result.h5 --quiet --threads {bench.threads} --data", data)
    with h5py.File(bench.work / "result.h5") as file:
        return float(file["timings"].attrs["total"])


def cliffs(bench: Bench) -> None:
    models = [f"--loss {loss} {penalty}".strip() for loss, penalty in itertools.product(_LOSSES, _PENALTIES)]

    def cell(seconds: float, neighbour: float) -> str:
        text = f"{seconds:.2f}" if np.isfinite(seconds) else f"over {bench.limit}"
        return f"**{text} ({seconds / neighbour:.1f} ×)**" if seconds > _CLIFF * neighbour else text

    def rows(names: list[str]) -> Iterator[list[object]]:
        for name in names:
            layout, shape = name.split(", ")
            data, first = bench.work / "cliffs.h5", np.nan
            for storage in _STORAGES:
                _write(data, layout == "shared", tuple(round(bench.scale * own) for own in _SHAPES[shape]), storage)
                times = [_seconds(bench, data, model) for model in models]
                first = times[0] if storage == "float64" else first
                yield [name, storage, cell(times[0], first), *(cell(own, times[0]) for own in times[1:])]

    names = [f"{layout}, {shape}" for layout in ("shared", "separate") for shape in _SHAPES]
    title = f"Seconds; in bold where that is over {_CLIFF} times the plain neighbour"
    table(title, ["shape", "storage", *(model.removeprefix("--loss ") for model in models)], rows(bench.chosen(names)))
