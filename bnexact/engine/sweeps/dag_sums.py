"""The task graph of one job: bounds, then the forward sum, then the backward sum.

One process runs the graph of a single slice. A cluster or a checkpoint cuts it into many.
"""

import math
from collections.abc import Callable
from typing import Any

from bnexact.engine import bounds
from bnexact.engine.orders.order_sums import OrderBounds
from bnexact.engine.sweeps import sweep_tasks
from bnexact.engine.sweeps.sweepers import SweepPlan
from bnexact.engine.tasks.runner import Arrays, Handle, add_up, pick, without
from bnexact.engine.tasks.slices import Reach, submasks
from bnexact.engine.tasks.task_graph import TaskGraph
from bnexact.engine.weights import WeightTable

_BACKWARD_EFFORT = 2  # beside the forward sum's 1
_DENSE_GAUGE = 1  # the exponent of every subset's gauge in the dense sweep
DENSE_FROM = 0.5  # the share of subsets that matter, from which skipping costs more than it saves


class DagSums:
    """H and R, over the slices that hold a subset that matters."""

    def __init__(self, graph: TaskGraph, table: WeightTable, tol: float) -> None:
        self.graph, self.runner, self.layout = graph, graph.runner, graph.layout
        orders = OrderBounds(graph, table)
        self.log2_loss = -math.inf
        if tol > 0:
            self.log2_loss = orders.log2_lower_bound() + math.log2(tol)
            self.log2_loss += math.log2(bounds.SKIPPED_SHARE)
        floors = bounds.floors_for(table.n, self.log2_loss)
        self.gauges = {
            own: self.runner.submit(sweep_tasks.find_live, self.layout, floors, own, exponents)
            for own, exponents in orders.exponents.items()
        }
        counts = [self.runner.submit(sweep_tasks.count_live, each) for each in self.gauges.values()]
        self.n_live = dict(zip(self.gauges, self.runner.gather(counts), strict=True))
        self.total_exponent = orders.total_exponent
        self.is_dense = (
            self.layout.pivot_bits >= 2
            and sum(self.n_live.values()) >= DENSE_FROM * 2**table.n
            and bounds.fits_plain_doubles(table, self.total_exponent)
        )
        if self.is_dense:
            self.gauges.clear()
            self.n_live = dict.fromkeys(self.n_live, 1 << self.layout.slice_bits)
            self.sweep_order, self.sweep_table = list(range(table.n)), table
            self._forward_exponent = self._backward_exponent = _DENSE_GAUGE
        else:
            self.sweep_order = self.layout.tiled_order
            self.sweep_table = table.renumbered(self.sweep_order)
            # H(V) is gauged by F(V) and R(empty) by Bk(empty), which rounding may set apart.
            self._forward_exponent = int(graph.fetch(self.gauges[self.layout.last_slice], 0, -1))
            self._backward_exponent = self.total_exponent
        self.live_slices = [own for own in self.layout.slices if self.n_live[own]]
        self.plan = self.runner.share(
            SweepPlan(
                self.sweep_table,
                self.layout,
                None if self.is_dense else floors,
                self.total_exponent,
            )
        )
        self.H: dict[int, Handle] = {}
        self.R: dict[int, Handle] = {}
        self._H_of_V: Handle = None
        self._pushed: dict[Reach, dict[int, Handle]] = {}  # by task: the parts not yet taken

    def _matters(self, reach: Reach) -> bool:
        """Every step of a task passes over a subset of its first target."""
        return bool(self.n_live[reach.source] and self.n_live[reach.source | reach.forced])

    def _effort(self, reach: Reach) -> float:
        return math.sqrt(self.n_live[reach.source]) * sum(
            math.sqrt(self.n_live[target]) for target in reach.targets
        )

    def _task(
        self,
        kind: str,
        reach: Reach,
        effort: float,
        task: Callable[..., Arrays],
        arguments: Callable[[], tuple[Any, ...]],
    ) -> Handle:
        name = f"dense-{kind}" if self.is_dense else kind  # their slices must never mix
        if not reach.forced:
            return self.graph.task(f"{name}-{reach.source}", effort, task, arguments)
        if self.layout.reach_bits:
            return self.graph.task(f"{name}-{reach.source}+{reach.forced}", effort, task, arguments)
        # With many slices, the sums between two of them are too many to store.
        fed = reach.source | reach.forced if kind == "H" else reach.source
        return self.graph.feeder(f"{name}-{fed}", effort, task, arguments)

    def _arguments(self, reach: Reach, effort: float) -> tuple[Any, ...]:
        slices = [] if self.is_dense else [reach.source, *reach.targets]
        return self.plan, reach, effort, [self.gauges[each] for each in slices]

    def begin(self, *, forward: bool) -> None:
        reaches = [reach for own in self.live_slices for reach in self.layout.reaches(own)]
        effort = sum(self._effort(reach) for reach in reaches if self._matters(reach))
        self.runner.team.meter.begin("summing", effort * (forward + _BACKWARD_EFFORT))

    def sum_forward(self) -> None:
        for own in self.live_slices:
            self.H[own] = self._take(self.layout.reach(own, own), own)
        self._H_of_V = self.runner.submit(pick, self.H[self.layout.last_slice], -1)

    def forward_total(self) -> float:
        """H(V) over 2**total_exponent, to compare with R(empty)."""
        gauged = float(self.runner.gather([self._H_of_V])[0])
        return math.ldexp(gauged, self._forward_exponent - self.total_exponent)

    def backward_total(self) -> float:
        """R(empty) over 2**total_exponent."""
        gauged = float(self.graph.fetch(self.R[0], 0))
        return math.ldexp(gauged, self._backward_exponent - self.total_exponent)

    def _take(self, reach: Reach, target: int) -> Handle:
        """What one task adds to one target. The task is submitted when it is first needed."""

        def arguments() -> tuple[Any, ...]:
            H = self.H[reach.source] if reach.forced else self._incoming(reach.source)
            return *self._arguments(reach, effort), H

        if reach not in self._pushed:
            effort = self._effort(reach)
            task = self._task("H", reach, effort, sweep_tasks.push_forward, arguments)
            self._pushed[reach] = {
                each: self.runner.submit(pick, task, str(each))
                for each in reach.targets
                if self.n_live[each]
            }
        return self._pushed[reach].pop(target)

    def _incoming(self, target: int) -> Handle | None:
        sources = sorted(submasks(target)[:-1], key=int.bit_count)
        reaches = filter(self._matters, (self.layout.reach(each, target) for each in sources))
        return add_up(self.runner, (self._take(reach, target) for reach in reaches))

    def sum_backward(self) -> Arrays:
        """Compute R. Returns the sums over all steps, with the read-out if H is known."""
        by_slice = map(self._complete_backward, self.live_slices[::-1])
        return self.runner.gather([add_up(self.runner, by_slice)])[0]

    def _complete_backward(self, own: int) -> Handle:
        sums = self._pull(self.layout.reach(own, own))
        self.R[own] = self.runner.submit(pick, sums, "R")
        self.H.pop(own, None)
        return self.runner.submit(without, sums, "R")

    def _pull(self, reach: Reach) -> Handle:
        def arguments() -> tuple[Any, ...]:
            others = [] if reach.forced else self.layout.reaches(reach.source)[:0:-1]
            known = [self.R.get(target) for target in reach.targets]
            so_far = add_up(self.runner, map(self._pull, filter(self._matters, others)))
            return *self._arguments(reach, effort), known, self.H.get(reach.source), so_far

        effort = self._effort(reach) * _BACKWARD_EFFORT
        return self._task("R", reach, effort, sweep_tasks.pull_backward, arguments)
