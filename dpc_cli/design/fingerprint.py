"""One pass over X that refuses NaN and infinity, and gives the data a fingerprint.

The fingerprint depends on the numbers and the task names, not on types, chunks, sparsity, blocks or shards. It tells
files apart that differ by accident; it is no defence against forgery.
"""

import hashlib

import numpy as np
import scipy

from dpc_cli.base.arrays import Ints
from dpc_cli.base.parallel import threads
from dpc_cli.base.progress import stage
from dpc_cli.design.matrices.blocks import feature_blocks
from dpc_cli.design.matrices.hashing import scramble
from dpc_cli.design.tasks import TaskSet, not_finite

_SCRATCH = 16  # about so many numbers for each feature are alive while a block is hashed


def digest_matrices(data: TaskSet, first_feature: int = 0) -> int:
    """A sum over the columns, so the digests of shards add up to that of the whole."""
    keys = [
        scramble(np.arange(source.shape[0]) + (number << 40)) | np.uint64(1)
        for number, source in enumerate(data.matrices)
    ]

    def digest_block(block: Ints) -> int:
        total = scramble(block + first_feature)
        for number, source in enumerate(data.matrices):
            matrix, local = source.window(block)
            digest = matrix.digest(local, keys[number])
            if digest is None:
                entries = scipy.sparse.coo_array(matrix.take(local).values())
                bad = np.flatnonzero(~np.isfinite(entries.data))[0]
                column = first_feature + block[entries.col[bad]]
                raise not_finite(data.describe_matrix(number), "X", entries.data[bad], entries.row[bad], column)
            total += digest
        advance(len(block))
        return int(scramble(total).sum())

    with stage("checking X", data.n_features) as advance:
        return sum(threads.each(digest_block, feature_blocks(data.matrices, _SCRATCH)))


def fingerprint(data: TaskSet, matrix_digest: int) -> str:
    summary = hashlib.sha256(f"{data.n_features} {matrix_digest % 2**64}".encode())
    for task in data.aside.whole if data.aside else data.tasks:
        summary.update(f"{task.name} {task.matrix} {task.covariates.shape}".encode(errors="replace"))
        for numbers in (task.rows, task.y, task.covariates):
            summary.update((numbers + 0.0).astype("<f8").tobytes())
        for name, extra in (("weights", task.weights), ("offsets", task.offsets)):
            if extra is not None:
                summary.update(name.encode() + (extra + 0.0).astype("<f8").tobytes())
    if data.penalty_factors is not None:
        summary.update(data.penalty_factors.astype("<f8").tobytes())
    return summary.hexdigest()[:32]
