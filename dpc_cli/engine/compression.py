"""Few features and many samples: replace every task by d + 1 rows with the same inner products, once and for all.

Objectives, correlations and gaps stay what they were, and a pass no longer depends on the number of samples. It is
for tasks whose passes over X would outweigh the solving, such as 20,000 × 500.
"""

from dataclasses import replace

import numpy as np
import scipy

from dpc_cli.base.arrays import Floats
from dpc_cli.base.parallel import threads
from dpc_cli.design.matrices.dense import DenseMatrix
from dpc_cli.design.scaled import Design
from dpc_cli.engine.problem import Problem
from dpc_cli.engine.screening.store import LocalStore
from dpc_cli.model.loss import SquaredLoss
from dpc_cli.model.options import SolverOptions

_MULTIPLY_ADDS_PER_BYTE = 4  # what BLAS gets done while the passes of one λ read a byte
_LEAST_SAVING = 4  # times fewer bytes; the Gram matrix and its root are held together for a moment
_ROUNDING_SHARE = 10  # the Gram matrix's rounding may take a tenth of the tolerance, within the solver's spare fifth
_ROWS = 1024  # at a time: deep enough for BLAS, and small beside X


def compressed(problem: Problem, lambdas: list[float], options: SolverOptions) -> Problem:
    """An equivalent problem with fewer rows where that pays, or else the problem itself."""
    design = problem.store.resident
    if design is None or not isinstance(problem.samples.loss, SquaredLoss) or not _pays(design, lambdas, options):
        return problem
    samples = design.samples
    roots = threads.each(lambda number: _square_root(_gram(design, number)), range(len(samples.task_groups)))
    task_groups, matrices, segments = [], [], list[Floats]()
    for number, (group, root) in enumerate(zip(samples.task_groups, roots, strict=True)):
        task_groups.append(
            replace(group, matrix=number, rows=np.arange(len(root)), basis=np.empty((0, len(root))), roots=None)
        )
        matrices.append(DenseMatrix(np.ascontiguousarray(root[group.n_tasks :].T)))
        segments.extend(root[: group.n_tasks])
    samples = replace(
        samples,
        task_groups=tuple(task_groups),
        tasks_of_matrix=tuple(group.tasks for group in task_groups),
        offsets=np.cumsum([0, *map(len, segments)]),
        loss=SquaredLoss(np.concatenate(segments)),
        intercept=False,
    )
    return Problem(problem.data, samples, LocalStore(Design(samples, tuple(matrices), design.stats)))


def _pays(design: Design, lambdas: list[float], options: SolverOptions) -> bool:
    d, samples = len(design.features), design.samples
    size = sum(8 * (d + group.n_tasks) ** 2 for group in samples.task_groups)
    cost = sum(len(group.rows) * d**2 / 2 for group in samples.task_groups)
    # Rounding in the Gram matrix must be far too small to show in a certificate.
    error = (d + 64) * np.finfo(float).eps * design.stats.largest_norm.max() * np.linalg.norm(samples.y) / lambdas[-1]
    return bool(
        _LEAST_SAVING * size <= min(design.nbytes, options.memory / 2)
        and cost <= _MULTIPLY_ADDS_PER_BYTE * len(lambdas) * design.nbytes
        and error <= options.tol / _ROUNDING_SHARE
    )


def _gram(design: Design, number: int) -> Floats:
    """The inner products among a task group's responses and its projected, unscaled columns."""
    group, positions = design.samples.task_groups[number], np.arange(len(design.features))
    matrix, responses = design.matrix(group), design.samples.segments(design.samples.y, group.tasks)
    loadings = np.empty((len(group.basis), len(positions)))
    if len(loadings):
        matrix.correlate(group.against_raw(group.basis, matrix.shape[0]), positions, loadings)
    gram = np.zeros((group.n_tasks + len(positions),) * 2)
    for start in range(0, len(group.rows), _ROWS):
        rows = group.rows[start : start + _ROWS]
        columns = matrix.columns(positions, rows)
        if group.roots is not None:
            columns *= group.roots[start : start + _ROWS]
        if len(loadings):
            columns -= loadings.T @ group.basis[:, start : start + _ROWS]
        vectors = np.vstack([responses[:, rows], columns])
        gram += vectors @ vectors.T
    return gram


def _square_root(gram: Floats) -> Floats:
    """R with R·Rᵀ = gram: row j stands for vector j. The vectors may be dependent or zero."""
    lengths = np.sqrt(np.maximum(gram.diagonal(), 0.0))
    safe = np.where(lengths > 0, lengths, 1.0)
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf((gram / safe / safe[:, None]).T, lower=False, overwrite_a=True)
    root = np.zeros_like(gram)
    root[pivots - 1, :rank] = np.tril(factor.T)[:, :rank]
    root *= lengths[:, None]
    return root
