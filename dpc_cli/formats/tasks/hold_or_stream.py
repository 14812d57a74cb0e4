"""Placing X: in memory where it fits, and streamed from its file where it does not."""

import threading
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from dpc_cli.base.parallel import threads
from dpc_cli.base.progress import stage
from dpc_cli.design.matrices.packed import is_long
from dpc_cli.design.matrices.protocol import Matrix, Source
from dpc_cli.design.matrices.streamed import StreamedMatrix
from dpc_cli.design.tasks import TaskSet
from dpc_cli.formats.matrices.dense_reader import StoredDense
from dpc_cli.formats.matrices.dense_to_packed import PackingReader
from dpc_cli.formats.matrices.scratch import ScratchBlocks, ScratchFile
from dpc_cli.formats.matrices.stored import Stored, StoredSparse
from dpc_cli.formats.tasks.taskfile import TaskFile


class _Columns:
    """A range of a stored matrix's columns, copied to scratch at the first read if the file is slow to stream."""

    def __init__(self, stored: Stored | PackingReader, span: range, width: int, scratch: ScratchFile) -> None:
        self._stored, self._span = stored, span
        self._copy = ScratchBlocks(scratch, width) if stored.is_slow_by_columns(width) else None
        self._copied, self._lock = False, threading.Lock()
        self.shape = stored.shape[0], len(span)
        self.nbytes = stored.nbytes * len(span) // stored.shape[1]

    def read(self, start: int, stop: int) -> Matrix:
        first = self._span.start
        if self._copy is None:
            return self._stored.read(first + start, first + stop)
        with self._lock:
            if not self._copied:
                for left, tile in self._stored.tiles(first, self._span.stop, self._copy.width):
                    self._copy.add(left - first, tile)
                self._copied = True
        return self._stored.wrap(self._copy.columns(start, stop), first + start)


def stream(stored: Stored | PackingReader, width: int, scratch: ScratchFile, span: range | None = None) -> Source:
    return StreamedMatrix(_Columns(stored, span or range(stored.shape[1]), width, scratch), width)


def with_packing(file: TaskFile, strays: Collection[int] = ()) -> TaskFile:
    """The file, with each matrix that seems to allow it packed as it is read. Reading may raise `StrayValues`."""
    stored = (PackingReader.of(own, strays) if isinstance(own, StoredDense) else own for own in file.stored)
    return replace(file, stored=tuple(stored))


def _suits_columns(stored: StoredDense) -> bool:
    return stored.dtype == np.float32 and not len(stored.fill) and is_long(stored.shape[0])


def place(file: TaskFile, read_width: int, span: range | None = None) -> TaskSet:
    """The data with X in memory if `read_width` is 0, and streamed in blocks that wide otherwise.

    With `span`, only those features are taken, and numbered from 0.
    """
    data, columns = file.data, span or range(file.data.n_features)
    matrices: list[Source] = []
    if read_width:
        scratch = ScratchFile()
        matrices += [stream(stored, read_width, scratch, columns) for stored in file.stored]
    else:
        with stage("reading X", len(columns) * sum(stored.shape[0] for stored in file.stored)) as advance:

            def read(stored: Stored | PackingReader) -> Matrix:
                # A shard's columns are sent elsewhere, which takes a copy.
                if span is None and isinstance(stored, StoredDense) and _suits_columns(stored):
                    return stored.read_by_columns(advance)
                return stored.read(columns.start, columns.stop, advance)

            matrices += threads.each(read, file.stored)
    if span is not None:
        factors = None if data.penalty_factors is None else data.penalty_factors[span.start : span.stop]
        data = replace(data, penalty_factors=factors, feature_names=None, feature_info={}, feature_numbers=None)
    return replace(data, matrices=tuple(matrices))


def streamed(file: TaskFile, block_bytes: float, results_per_feature: int) -> TaskSet:
    """Streamed in blocks that take about so many bytes as float64, with what is computed from them."""
    per_feature = 8 * max(
        min(stored.shape[0], stored.nbytes / stored.shape[1]) if isinstance(stored, StoredSparse) else stored.shape[0]
        for stored in file.stored
    )
    return place(file, max(1, int(block_bytes / (per_feature + 8 * results_per_feature))))
