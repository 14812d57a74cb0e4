"""The store behind `Columns`, which keeps columns from one working set to the next.

Entries stay at two bits, at one byte or in float32. Wider ones are held in float64, and rounded to 16 bits for the
rough products, which are bound by the speed of memory.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from dpc_cli.base.arrays import Floats, Ints, Numbers
from dpc_cli.base.ascending import among, matches
from dpc_cli.base.kernels.jit import kernel
from dpc_cli.base.kernels.products import aligned_zeros, correlate, routine, routines
from dpc_cli.base.parallel import threads
from dpc_cli.design.matrices.by_columns import ColumnMatrix
from dpc_cli.design.matrices.packed import PackedMatrix
from dpc_cli.design.matrices.packed_kernels import code_counts
from dpc_cli.design.matrices.protocol import Matrix
from dpc_cli.design.scaled import Design
from dpc_cli.engine.solver.columns.operands import Operands
from dpc_cli.engine.solver.columns.sample_rows import Rows
from dpc_cli.engine.solver.columns.working import Columns

_GROWTH, _SPARE_SLOTS = 1.4, 32  # spare slots, so that the pool is moved only every few λ
_FETCHED = 2**21  # entries at a time: 16 MB of float64
GATHERED = 100
"""Multiply-adds that take as long as copying an entry out of X."""
_TAME = 1e9  # entries within this factor of 1 have squares that float32 holds, also once they are centred
_TINY = 1e-300  # its inverse is finite
_LEVELS = 32_767  # of int16, on either side of 0
_ARRAYS = 40  # over slots and tasks, that a solver holds at once


def pool_bytes(rows: Rows, n_features: int) -> float:
    """With what descent keeps beside it. As it grows, the old store and the new are both held for a moment."""
    n_tasks, per_entry = rows.samples.n_tasks, rows.entry_bytes + 8 * rows.is_rounded
    stored = (1 + _GROWTH) * len(rows.used) * (rows.length * per_entry + 256)
    beside = 8 * n_tasks * (_ARRAYS + 3 * rows.rank)
    return (n_features + _SPARE_SLOTS) * (stored + beside) + 8 * rows.length * n_tasks * (3 * rows.rank + 8)


class _Store(NamedTuple):
    """Each is matrices × slots, at least."""

    own: Numbers
    double: Floats
    """Empty, unless `own` are rounded."""
    tables: Floats
    single_tables: Floats
    sizes: Floats
    """What each column was divided by."""

    @staticmethod
    def of(rows: Rows, capacity: int) -> "_Store":
        shape = len(rows.used), capacity
        own = aligned_zeros((*shape, rows.length // 16 if rows.packed else rows.length), rows.stored.type)
        double, tables = aligned_zeros((*shape, rows.length * rows.is_rounded)), np.zeros((*shape, 4))
        return _Store(own, double, tables, tables.astype(np.float32), np.ones(shape))


class Pool:
    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._features, self._slots = np.empty(0, np.int64), np.empty(0, np.int64)
        self._store, self._has_copied = _Store.of(rows, 0), False
        self._columns: Columns | None = None

    def reweigh(self, rows: Rows) -> None:
        """For other weights of the same samples."""
        self._rows, self._columns = rows, None

    def hold(self, design: Design, features: Ints) -> Columns:
        if self._columns is not None and np.array_equal(features, self._features):
            return self._columns
        self._columns, rows, positions = None, self._rows, design.positions(features)
        slots = self._in_place(design, features, positions)
        if slots is None:
            slots = self._copy(design, features, positions)
        self._features, self._slots = features, slots

        store, stats, groups = self._store, design.stats, design.samples.group_of_task
        sizes = store.sizes.take(slots, axis=1) * rows.units[:, None]
        scale = stats.scale.take(positions, axis=1)[groups] * sizes[rows.matrix_of_task]
        ridge, everyone = stats.ridge[positions], slots.argsort()

        def operands(entries: Numbers, tables: Floats, roots: Floats) -> Operands:
            kernels = routines(entries.dtype, tables.dtype), routine(correlate, tables.dtype, tables.dtype)
            return Operands(
                entries.view(np.uint8), *kernels, tables, slots, everyone, scale, roots, rows.bases, rows.ranks, groups
            )

        self._columns = Columns(
            rows,
            features,
            stored=store.own,
            double=operands(store.double if store.double.size else store.own, store.tables, rows.roots.double),
            single=operands(store.own, store.single_tables, rows.roots.single),
            squared_norms=np.maximum(stats.squared_norms.take(positions, axis=1) - ridge, 0.0)[groups],
            ridge=ridge,
        )
        return self._columns

    def _in_place(self, design: Design, features: Ints, positions: Ints) -> Ints | None:
        """The slots in X itself, if it is held as the pool would hold it."""
        matrix, rows = design.sources[0], self._rows
        if not (isinstance(matrix, ColumnMatrix) and [matrix.n_rows] == [*map(len, rows.used)]) or self._has_copied:
            return None
        if not len(self._features):
            empty = _Store.of(rows, 0)
            tables, sizes = np.zeros((1, len(matrix.entries), 4)), np.ones((1, len(matrix.entries)))
            self._store = _Store(matrix.entries[None], empty.double, tables, tables.astype(np.float32), sizes)
        slots = matrix.slots[positions]
        if not _centre(self._store, slots[~among(features, self._features)], matrix.n_rows, design.samples.intercept):
            self._features, self._store = self._features[:0], _Store.of(rows, 0)
            return None
        return slots

    def _copy(self, design: Design, features: Ints, positions: Ints) -> Ints:
        rows, (slots, fresh), self._has_copied = self._rows, self._assign(features), True
        n_pieces = max(-(-len(fresh) * rows.length // _FETCHED), threads.count() // len(rows.used), 1)
        pieces = [fresh[len(fresh) * k // n_pieces : len(fresh) * (k + 1) // n_pieces] for k in range(n_pieces)]
        places = [(positions[piece], slots[piece]) for piece in pieces if len(piece)]
        jobs = [(m, *place) for m in range(len(rows.used)) for place in places]
        threads.each(lambda job: self._fetch(design, *job), jobs, len(fresh) * GATHERED * rows.lengths.sum())
        return slots

    def _assign(self, features: Ints) -> tuple[Ints, Ints]:
        """A slot for each feature, and which of the features are not in theirs yet."""
        if len(features) > self._store.sizes.shape[1]:
            old, self._store = self._store, _Store.of(self._rows, int(_GROWTH * len(features)) + _SPARE_SLOTS)
            for source, target in zip(old, self._store, strict=True):
                target[:, : source.shape[1]] = source
        stays, before = matches(features, self._features)
        slots, free = np.full(len(features), -1), np.ones(self._store.sizes.shape[1], bool)
        slots[stays] = kept = self._slots[before]
        free[kept] = False
        (fresh,) = (slots < 0).nonzero()
        slots[fresh] = free.nonzero()[0][: len(fresh)]
        return slots, fresh

    def _fetch(self, design: Design, m: int, positions: Ints, slots: Ints) -> None:
        matrix, used, centred = cast(Matrix, design.sources[m]), self._rows.used[m], design.samples.intercept
        if isinstance(matrix, PackedMatrix) and self._rows.packed:
            _store_codes(
                self._store, m, slots, matrix.on_rows(positions, used), matrix.tables(positions), len(used), centred
            )
        else:
            _store_numbers(self._store, m, slots, matrix.columns(positions, used), centred)


@kernel
def _centre(store: _Store, slots: Ints, n: int, centred: bool) -> bool:
    """Give columns of X itself their tables. False if one would have to be scaled."""
    for slot in slots:
        column, mean, size = store.own[0, slot], 0.0, 0.0
        for i in range(n):
            mean += np.float64(column[i])
            size += abs(np.float64(column[i]))
        if size and not 1 / _TAME < size / n < _TAME:
            return False
        store.tables[0, slot, 0] = store.single_tables[0, slot, 0] = np.float32(mean / n if centred else 0.0)
    return True


@kernel
def _store_codes(store: _Store, m: int, slots: Ints, words: Numbers, levels: Floats, n: int, centred: bool) -> None:
    all_counts = code_counts(words, n)
    for j, slot in enumerate(slots):
        for i in range(words.shape[1]):
            store.own[m, slot, i] = words[j, i]
        counts, mean, size = all_counts[j], 0.0, 0.0
        for code in range(4):  # a level that does not occur must not decide the size
            mean += levels[j, code] * counts[code] / n if centred and counts[code] else 0.0
        for code in range(4):
            size = max(size, abs(levels[j, code] - mean) if counts[code] else 0.0)
        store.sizes[m, slot] = size = size if size else 1.0
        for code in range(4):
            value = (levels[j, code] - mean) / size if counts[code] else 0.0
            store.tables[m, slot, code] = store.single_tables[m, slot, code] = value


@kernel
def _store_numbers(store: _Store, m: int, slots: Ints, columns: Floats, centred: bool) -> None:
    for j, slot in enumerate(slots):
        column, mean, spread = columns[j], 0.0, 0.0
        for i in range(len(column) if centred else 0):
            mean += column[i] / len(column)
        for i in range(len(column)):
            spread = max(spread, abs(column[i] - mean))
        # Dividing by a power of two rounds nothing. Bytes are left as they are.
        size = math.ldexp(1.0, math.frexp(spread)[1]) if store.own.itemsize > 1 else 1.0
        store.sizes[m, slot] = size = max(spread / _LEVELS, _TINY) if store.double.size else size
        own, double, inverse = store.own[m, slot], store.double[m, slot], 1 / size
        if len(double):
            for i in range(len(column)):
                double[i] = (column[i] - mean) * inverse
                own[i] = np.rint(double[i])
        else:  # to keep the entries exact, the mean is subtracted as they are read
            store.tables[m, slot, 0] = store.single_tables[m, slot, 0] = np.float32(mean * inverse)
            for i in range(len(column)):
                own[i] = column[i] * inverse
