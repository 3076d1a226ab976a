"""Independent draws from the posterior, one layer of source nodes at a time."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bnexact.engine.bounds import PRUNED_SHARE
from bnexact.engine.draws._layers import LayerSampler
from bnexact.engine.orders.order_sums import OrderSums
from bnexact.engine.sweeps.dag_sums import DagSums
from bnexact.engine.tasks.task_graph import TaskGraph
from bnexact.engine.weights import LogWeights, scale_weights
from bnexact.errors import TooLargeError
from bnexact.runtime.team import Team

_MAX_ATTEMPTS = 100
# Draws have no error bar of their own, so a loose ``tol`` must not loosen them.
_LOOSEST_TOL = 1e-10


class Sampler:
    """Holds the backward sum of one component, which ``graph`` must keep in a single slice."""

    def __init__(
        self, graph: TaskGraph, log_weights: LogWeights, tol: float, order_modular: bool
    ) -> None:
        tol = min(tol, _LOOSEST_TOL)
        self._table = scale_weights(log_weights, tol * PRUNED_SHARE).table
        self._order_modular, self._position = order_modular, list(range(self._table.n))
        self._rows = np.zeros(1, np.int32)  # a table over all subsets is one block
        if order_modular:
            Bk = OrderSums(graph, self._table).Bk[0]
            self._R, self._gauge = Bk["mantissas"], Bk["exponents"]
            return
        sums = DagSums(graph, self._table, tol, forward=False)
        sums.sum_backward(reads_out=False)
        self._table, self._position, self._R = sums.plan.table, sums.plan.position, sums.R[0]
        if sums.plan.is_dense:  # only differences between gauges count, and it has none
            self._gauge = np.zeros(len(self._R), np.int32)
        else:
            self._rows, self._gauge = sums.blocks[0]["rows"], sums.blocks[0]["gauge"].ravel()

    def draw(
        self, team: Team, size: int, rng: np.random.Generator, max_bytes: int
    ) -> NDArray[np.int64]:
        """[draw, child]: the position of the child's parent set among those given."""
        table = self._table
        sums = self._R, self._gauge, self._rows
        samplers = [
            LayerSampler(table, *sums, self._order_modular, max_bytes // team.size, team.stop)
            for _ in range(team.size)
        ]
        chosen = np.zeros((size, table.n), np.int64)
        pending = np.arange(size, dtype=np.int64)
        team.meter.begin("sampling", size * table.n)
        for _ in range(_MAX_ATTEMPTS):
            placed, latest = np.zeros((2, size), np.uint64)
            for level in range(table.n):
                draws = pending[np.bitwise_count(placed[pending]) == level]
                self._next_layers(team, samplers, draws, placed, latest, chosen, rng)
                team.meter.advance(np.bitwise_count(latest[draws]).sum())
                placed[draws] |= latest[draws]
            pending = pending[np.bitwise_count(placed[pending]) < table.n]
            if not len(pending):
                return table.origins[chosen[:, self._position]]
        raise ValueError("Rounding left no way to finish a draw. Use fewer variables.")

    @staticmethod
    def _next_layers(
        team: Team,
        samplers: list[LayerSampler],
        draws: NDArray[np.int64],
        placed: NDArray[np.uint64],
        latest: NDArray[np.uint64],
        chosen: NDArray[np.int64],
        rng: np.random.Generator,
    ) -> None:
        draws = draws[np.lexsort((latest[draws], placed[draws]))]
        uniforms = rng.random((len(draws), chosen.shape[1] + 1))
        group_starts = np.flatnonzero(np.diff(placed[draws])) + 1
        cuts = [0, *group_starts[:: 1 + len(group_starts) // (8 * team.size)], len(draws)]
        try:
            team.run(
                lambda span, member: samplers[member].draw(
                    draws[span], placed, latest, uniforms[span], chosen
                ),
                [slice(start, end) for start, end in pairwise(cuts) if start < end],
            )
        except MemoryError:
            raise TooLargeError(
                "Sampling ran out of memory: so many variables are unconnected that nearly every "
                "subset can be a layer. Drop those variables, or raise memory_limit."
            ) from None
