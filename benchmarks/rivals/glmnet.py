"""glmnet's mgaussian family, run by glmnet.R. It has no threads of its own."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.reference import Solutions, by_feature
from benchmarks.shared import Shared, sparse_matrix


def solve(
    problem: Shared, lambdas: np.ndarray, objectives: np.ndarray, tol: float | None, threads: int
) -> tuple[float, Solutions]:
    (n, d), n_tasks = problem.shape, problem.Y.shape[1]
    sparse = sparse_matrix(problem.path)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "problem").open("wb") as file:
            (lambdas / n).tofile(file)  # its loss is a mean over the samples
            problem.Y.T.tofile(file)
            if sparse is None:
                for _, block in problem.blocks():
                    file.write(block.tobytes(order="F"))
            else:
                for part in (sparse.indptr, sparse.indices, sparse.data):
                    part.astype(float).tofile(file)
        numbers = [n, d, n_tasks, len(lambdas), 0 if sparse is None else sparse.nnz, *([tol] if tol else [])]
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), *map(str, numbers)], cwd=folder, check=True)
        answer = np.fromfile(folder / "answer")
    entries = answer[2:].reshape(-1, 3)
    if sparse is not None:
        entries[:, 2] *= problem.scales[entries[:, 1].astype(int) // n_tasks]
    points = (entries[entries[:, 0] == k] for k in range(int(answer[1])))
    return answer[0], [by_feature(own[:, 1].astype(int), own[:, 2], n_tasks) for own in points]
