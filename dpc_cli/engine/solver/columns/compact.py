"""The lean form of a subproblem: columns keep their type and sparsity, and the tasks of a matrix share one copy.

It is for `descent/cyclic.py`, and is the only copy that stays sparse.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from dpc_cli.base.arrays import Ints
from dpc_cli.base.limits import out_of_memory
from dpc_cli.design.matrices.dense import DenseMatrix
from dpc_cli.design.matrices.packed import PackedMatrix, unpacked
from dpc_cli.design.scaled import Design
from dpc_cli.engine.solver.columns.layout import Entries, make_layout, projector_of
from dpc_cli.engine.solver.columns.subproblem import Subproblem


def pack(design: Design, features: Ints, memory: float) -> Subproblem:
    """Vectors are stacked as in the design itself."""
    needed = 2 * design.nbytes * len(features) / len(design.features)
    needed += sum(source.shape[0] * len(features) for source in design.sources if isinstance(source, PackedMatrix)) * 2
    if needed > memory:
        raise out_of_memory(len(features), needed, memory)
    part, samples = design.take(features), design.samples
    part = replace(part, sources=tuple(map(unpacked, part.sources)))
    matrix_of = np.array([group.matrix for group in samples.task_groups])
    heights = np.array([source.shape[0] for source in part.sources])
    dense = [source for source in part.sources if isinstance(source, DenseMatrix)]
    markers = {matrix.missing if len(matrix.fill) else None for matrix in dense}
    if len(dense) == len(heights) and len(markers) == 1:
        tops = np.cumsum([0, *heights])
        values = np.empty((len(features), tops[-1]), np.result_type(*{matrix.array.dtype for matrix in dense}))
        for matrix, top in zip(dense, tops, strict=False):
            values[:, top : top + matrix.shape[0]] = matrix.array.T
            if samples.intercept and values.dtype == np.float64 and markers == {None}:
                # A shift changes nothing then, and a large mean would cost digits.
                values[:, top : top + matrix.shape[0]] -= matrix.array.mean(axis=0)[:, None]
        entries, start, stride = Entries.dense(values.ravel()), tops[matrix_of], tops[-1]
        if markers != {None}:
            fill = np.array([dense[number].fill for number in matrix_of])
            entries = entries._replace(fill=fill, missing=float(dense[0].missing))
    else:
        by_matrix = {group.matrix: part.matrix(group) for group in samples.task_groups}
        entries = _side_by_side([_compressed(matrix.values()) for matrix in by_matrix.values()])
        start, stride = matrix_of * len(features), 1
    projectors = [projector_of(group, heights[group.matrix]) for group in samples.task_groups]
    layout = make_layout(samples, start, np.full(len(start), stride), heights[matrix_of], projectors)
    return Subproblem(
        features,
        entries,
        layout,
        part.stats.scale,
        part.stats.squared_norms,
        part.stats.ridge,
        samples.y,
        samples.penalty,
        samples.roots,
    )


def _compressed(values: Any) -> Any:
    return scipy.sparse.csc_array(values) if isinstance(values, np.ndarray) else values


def _side_by_side(arrays: list[Any]) -> Entries:
    counts = np.concatenate([[0], *(np.diff(array.indptr) for array in arrays)])
    return Entries.dense(np.concatenate([array.data for array in arrays]))._replace(
        rows=np.concatenate([array.indices for array in arrays]).astype(np.int32, copy=False),
        pointers=np.cumsum(counts, dtype=np.int64),
    )
