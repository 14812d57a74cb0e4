"""The Hessian of J over λ, Σ_t diag(m_t)·X_tᵀK_t⁻¹X_t·diag(m_t): applied to vectors, and formed only in blocks."""

import numpy as np

from dpc_cli.base.arrays import Floats, Ints
from dpc_cli.base.kernels.blas import multiply
from dpc_cli.base.kernels.jit import kernel
from dpc_cli.base.kernels.products import aligned_rows
from dpc_cli.base.parallel import threads
from dpc_cli.engine.solver.columns.operands import Operands, add_products, fit, pick_nonzero, project
from dpc_cli.engine.solver.columns.working import Columns
from dpc_cli.engine.solver.newton.inverses import Inverses, apply_inverses, gather, square_of, strip_of
from dpc_cli.engine.solver.newton.sharing import Sharing


class Hessian:
    def __init__(self, columns: Columns, sharing: Sharing, inverses: Inverses, m: Floats, error: float) -> None:
        self.precision, self.error = inverses.store.dtype, error
        self._given = columns.single if self.precision == np.float32 else columns.double
        self._sharing, self._inverses, self._m = sharing, inverses, m
        self._shares, self._squared_norms = columns.rows.cut_by_tasks(columns.n_threads), columns.squared_norms
        self.rough_diagonal = np.einsum(
            "tl,tl,t->l", m * m, columns.squared_norms, inverses.means[sharing.sets.of_task]
        )
        """The diagonal, were each K_t⁻¹ a multiple of the identity."""
        self.cost = 2 * m.shape[1] * columns.rows.entries_per_column + sharing.entries

    def times(self, vector: Floats) -> Floats:
        first, *others = threads.each(
            lambda parts: _product(self._given, self._inverses, parts, self._m, vector), self._shares
        )
        return sum(others, first)

    def block_costs(self, size: int) -> Floats:
        firsts, sizes = [own[0] for own in self._sharing.members], self._sharing.sizes
        return np.count_nonzero(self._m[firsts], axis=1) * sizes * (sizes + float(size))

    def blocks(self, order: Ints, size: int) -> Floats:
        """As if the tasks of a mixed set all had its M for their inverse."""
        sharing, costs = self._sharing, self.block_costs(size)
        # In a mixed set, a column is taken at unit length, and so must be multiplied by its length in each task.
        mixed = sharing.is_mixed[sharing.sets.of_task, None]
        pulls = self._m * np.where(mixed, np.sqrt(self._squared_norms), self._given.scale)

        def part(low: int, high: int) -> Floats:
            out = np.zeros((-(-len(order) // size), size, size))
            _blocks(self._given, self._inverses, sharing.is_mixed, pulls, np.ones(len(order)), order, (low, high), out)
            return out

        first, *others = threads.spread(part, threads.shares(costs), costs.sum())
        return sum(others, first).astype(self.precision)


@kernel
def _product(given: Operands, inverses: Inverses, parts: Ints, m: Floats, vector: Floats) -> Floats:
    size, length = len(vector), given.roots.shape[1]
    out, picked = np.zeros(size), np.empty(size, np.int64)
    for p in range(len(parts)):
        part, first, count = parts[p : p + 1], parts[p, 1], parts[p, 2] - parts[p, 1]
        by_slot, fits, solved = np.zeros((count, size)), np.zeros((count, length)), np.zeros((count, length))
        products = np.zeros((count, size))
        for t in range(count):
            for j in range(size):
                by_slot[t, j] = m[first + t, j] * vector[j]
        n_picked = pick_nonzero(given.everyone, m[first : first + count], picked)
        fit(given, part, by_slot, fits)
        project(given.bases, given.ranks, given.group_of_task[first:], fits)
        apply_inverses(given, inverses, first, fits, solved)
        add_products(given, part, solved, picked[:n_picked], products)
        for t in range(count):
            for j in range(size):
                out[j] += m[first + t, j] * products[t, j]
    return out


@kernel
def _blocks(
    given: Operands,
    inverses: Inverses,
    is_mixed: Ints,
    pulls: Floats,
    ones: Floats,
    order: Ints,
    span: tuple[int, int],
    out: Floats,
) -> None:
    sets, size = inverses.sets, out.shape[1]
    picked, within = np.empty(size, np.int64), np.empty(size, np.int64)
    for number in range(span[0], span[1]):
        tasks, n_tasks = np.empty(len(pulls), np.int64), 0
        for t in range(len(pulls)):
            tasks[n_tasks] = t
            n_tasks += sets.of_task[t] == number
        M, R = square_of(inverses, number), strip_of(inverses, tasks[0])
        n = sets.bounds[number + 1] - sets.bounds[number]
        tile, images = aligned_rows(size, n, M), aligned_rows(size, n, M)
        gram, along = aligned_rows(size, size, M), aligned_rows(size, len(R), M)
        own, weights = np.zeros((size, n_tasks)), np.zeros((size, size))
        for block in range(len(out)):
            used = 0
            for place in range(min(size, len(order) - block * size)):
                j = order[block * size + place]
                picked[used], within[used], counts = j, place, False
                for k in range(n_tasks):
                    own[used, k] = pulls[tasks[k], j]
                    counts |= own[used, k] != 0.0
                used += counts
            if not used:
                continue
            gather(given, sets, number, picked[:used], ones, tile)
            if len(M):
                multiply(tile[:used], M[:, :n], False, images[:used], 0.0)
            multiply(images[:used] if len(M) else tile[:used], tile[:used], True, gram[:used, :used], 0.0)
            if len(R) and not is_mixed[number]:
                multiply(tile[:used], R[:, :n], True, along[:used], 0.0)
                multiply(along[:used], along[:used], True, gram[:used, :used], -1.0)
            sign = -1.0 if len(R) and not is_mixed[number] else 1.0
            for j in range(used if is_mixed[number] else 0):
                squared = 1e-300
                for i in range(tile.shape[1]):
                    squared += tile[j, i] * tile[j, i]
                for k in range(n_tasks):
                    own[j, k] /= np.sqrt(squared)
            multiply(own[:used], own[:used], True, weights[:used, :used], 0.0)
            for j in range(used):
                target = out[block, within[j]]
                for k in range(j, used):
                    target[np.uint64(within[k])] += sign * gram[j, k] * weights[j, k]
