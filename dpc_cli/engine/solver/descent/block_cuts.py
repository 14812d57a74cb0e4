"""Cutting the working set into blocks of neighbours, and the cosines among each block's columns."""

import numpy as np

from dpc_cli.base.arrays import Floats, Ints
from dpc_cli.base.kernels.addresses import call
from dpc_cli.base.kernels.emitter import TILE_VECTORS
from dpc_cli.base.kernels.jit import kernel
from dpc_cli.base.kernels.products import RUN, aligned_rows, aligned_zeros, padded
from dpc_cli.base.kernels.simd import PADDING
from dpc_cli.base.parallel import threads
from dpc_cli.engine.solver.columns.operands import Operands
from dpc_cli.engine.solver.columns.working import Columns

BLOCK = PADDING
"""The most columns in a block: as many as one vector loop takes. Larger blocks saved no epochs."""
_REACH = 8  # neighbours on either side of a cut whose linkage counts
_SAMPLES = 256  # enough to tell strong linkage from weak


def cut_blocks(columns: Columns) -> Ints:
    """Their bounds. Descent is slow to settle two linked columns in different blocks, so cuts go where none are."""
    m = int(columns.rows.lengths.argmax())
    return _cut(columns.single, m, min(_SAMPLES, len(columns.rows.used[m])))


def block_cosines(columns: Columns, bounds: Ints, matrices: Ints, masks: Floats) -> tuple[Floats, Floats]:
    """For each matrix, on the samples of its mask: A × BLOCK cosines of each column with its block's, and A lengths."""
    lengths, size = columns.rows.lengths[matrices], len(columns.features)
    out = aligned_zeros((len(matrices), size, BLOCK), np.float32), np.empty((len(matrices), size))
    n_threads, n_blocks = threads.worth(lengths.sum() * size * BLOCK / 2), len(bounds) - 1
    pieces = [bounds[n_blocks * k // n_threads : n_blocks * (k + 1) // n_threads + 1] for k in range(n_threads)]
    threads.each(lambda own: _cosines(columns.single, own, (matrices, lengths, masks), out), pieces)
    return out


@kernel
def _cut(given: Operands, m: int, n_rows: int) -> Ints:
    size, tile = len(given.slots), aligned_rows(2 * _REACH, padded(n_rows), given.roots)
    everyone, gram, no_shifts = np.arange(len(tile)), np.empty((len(tile), len(tile))), aligned_rows(len(tile), 4, tile)
    links = np.zeros(size)  # for each column, how strongly those before it are linked with it and those after it
    bounds, count = np.zeros(size + 1, np.int64), 0
    while bounds[count] + BLOCK < size:
        last = bounds[count] + BLOCK
        for low in range(last - BLOCK // 2 - _REACH // 2, last, _REACH):
            near = given.slots[low : low + 2 * _REACH]
            call(given.routines.decode, (given.entries[m], given.tables[m], near, 0, tile.shape[1], tile))
            for j in range(len(near)):
                for i in range(n_rows, tile.shape[1]):
                    tile[j, i] = 0.0
            gram.fill(0.0)
            call(
                given.correlate_plain,
                (tile, no_shifts, everyone[: len(near)], tile[: min(_REACH, len(near))], 0, tile.shape[1], gram),
            )
            for j in range(_REACH, len(near)):
                for i in range(n_rows):
                    gram[j, j] += tile[j, i] * tile[j, i]
            for j in range(min(_REACH, len(near))):
                for k in range(j + 1, len(near)):
                    shared = gram[j, k] ** 2 / (gram[j, j] * gram[k, k] + 1e-30)
                    for cut in range(low + j + 1, low + k + 1):
                        links[cut] = max(links[cut], shared)
        count += 1
        bounds[count] = last
        for cut in range(last, last - BLOCK // 2, -1):
            if links[cut] < links[bounds[count]]:
                bounds[count] = cut
    bounds[count + 1] = size
    return bounds[: count + 2]


@kernel
def _cosines(given: Operands, bounds: Ints, grams: tuple[Ints, Ints, Floats], out: tuple[Floats, Floats]) -> None:
    matrices, n_rows, masks = grams
    tile, no_shifts = aligned_rows(BLOCK, min(RUN, masks.shape[1]), masks), aligned_rows(BLOCK, 4, masks)
    everyone, gram, inverses = np.arange(BLOCK), np.empty((BLOCK, BLOCK)), np.empty(BLOCK)
    for number, m in enumerate(matrices):
        cosines, lengths = out[0][number], out[1][number]
        for block in range(len(bounds) - 1):
            low, count = bounds[block], bounds[block + 1] - bounds[block]
            gram.fill(0.0)
            for top in range(0, n_rows[number], RUN):
                mask = masks[number, top : min(top + RUN, n_rows[number])]
                call(
                    given.routines.decode,
                    (given.entries[m], given.tables[m], given.slots[low : low + count], top, top + len(mask), tile),
                )
                for j in range(count):
                    for i in range(len(mask)):
                        tile[j, i] *= mask[i]
                for first in range(0, count, TILE_VECTORS):  # the lower triangle, and little more
                    end = min(first + TILE_VECTORS, count)
                    call(
                        given.correlate_plain,
                        (tile, no_shifts, everyone[:end], tile[first:end], 0, len(mask), gram[first:end]),
                    )
            for j in range(count):
                lengths[low + j] = np.sqrt(gram[j, j])
                inverses[j] = 1 / lengths[low + j] if gram[j, j] > 0.0 else 0.0
                for k in range(j + 1):
                    cosines[low + j, k] = cosines[low + k, j] = gram[j, k] * inverses[j] * inverses[k]
