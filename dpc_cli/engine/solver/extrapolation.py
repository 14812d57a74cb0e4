"""What the last few solutions say about the next one."""

import itertools

import numpy as np

from dpc_cli.base.arrays import Floats, Ints
from dpc_cli.base.ascending import matches, without
from dpc_cli.engine.screening.sweep import Answer
from dpc_cli.engine.solver.protocol import Request
from dpc_cli.model.iterate import Iterate, row_norms

_MAX_REACH = 2.0  # times the last step in λ; further on, the path has bent too often


class History:
    def __init__(self) -> None:
        self._lam = np.inf
        self._solved: list[tuple[float, Iterate]] = []
        self._answers: list[Answer] = []

    def remember(self, request: Request) -> None:
        if request.attempt == 0 and request.lam < self._lam < np.inf:
            self._solved = [*self._solved[-2:], (self._lam, request.start)]
            self._answers = [*self._answers[-1:], request.answer]
        # The path steps back when a λ that it had gone past fails its certificate.
        self._solved = [(lam, iterate) for lam, iterate in self._solved if lam > request.lam]
        self._lam = request.lam

    def entered(self) -> int:
        """How many features entered at a recent λ."""
        pairs = itertools.pairwise(iterate.features for _, iterate in self._solved)
        return max((len(without(after, before)) for before, after in pairs), default=0)

    def nearest(self, request: Request) -> Ints:
        """The nearest features, by how near they will be if each keeps its speed.

        The near copies of an active column stay close to entering for good, and are overtaken by those that do enter.
        """
        now = request.answer
        if request.attempt or len(self._answers) < 2 or self._answers[1] is not now:
            return now.nearest
        before = self._answers[0]
        order = before.nearest.argsort()
        here, there = matches(now.nearest, before.nearest[order])
        earlier = np.maximum(now.distances, before.distances[-1])
        earlier[here] = before.distances[order[there]]
        return now.nearest[np.argsort(2 * now.distances - earlier, kind="stable")]

    def guess(self, request: Request, features: Ints) -> tuple[Floats, Floats]:
        """Rows of W, and a residual. They go on linearly in λ, which is exact for one task between its path's kinks."""
        if request.attempt or len(self._solved) < 2:
            return request.start.rows(features), request.start.residual
        (earlier_lam, earlier), (last_lam, last) = self._solved[-2:]
        reach = min((last_lam - request.lam) / (earlier_lam - last_lam), _MAX_REACH)
        now, before = last.rows(features), earlier.rows(features)
        norms = np.maximum((1 + reach) * row_norms(now) - reach * row_norms(before), 0.0)
        W = ((1 + reach) * now - reach * before) * (now != 0)
        lengths = row_norms(W)
        W *= (norms / np.where(lengths > 0, lengths, np.inf))[:, None]
        return W, (1 + reach) * last.residual - reach * earlier.residual
