"""The task graph of the order-modular sums F and Bk: as an answer, or as bounds on H and R."""

import math
from dataclasses import replace
from functools import cache, partial
from typing import Any

from bnexact.engine import bounds
from bnexact.engine.orders import order_tasks
from bnexact.engine.tasks.runner import Arrays, Handle, add_up, pick, without
from bnexact.engine.tasks.task_graph import TaskGraph
from bnexact.engine.weights import NEGLIGIBLE_EXPONENT, WeightTable


def _sum(graph: TaskGraph, table: Handle, *, forward: bool) -> dict[int, Handle]:
    layout = graph.layout
    sums: dict[int, Handle] = {}

    def arguments(own: int) -> tuple[Any, ...]:
        nearby = layout.neighbours(own, smaller=forward)
        return table, layout, own, forward, {j: sums[other] for j, other in nearby.items()}

    for own in layout.slices[:: 1 if forward else -1]:
        name, size = f"{'F' if forward else 'Bk'}-{own}", 1 << layout.slice_bits
        sums[own] = graph.task(name, size, order_tasks.sum_orders, partial(arguments, own))
    return sums


def _within_range(total_exponent: int) -> int:
    if total_exponent < NEGLIGIBLE_EXPONENT + 2**13:
        raise ValueError(
            "The best DAG lies more than 1.8e8 nats below the sum of each variable's best log "
            "weight, which is beyond the engine's range. Use -inf for a weight of zero, or "
            "fewer rows or smaller counts."
        )
    return int(total_exponent)


class OrderSums:
    """F and Bk over every slice."""

    def __init__(self, graph: TaskGraph, table: WeightTable) -> None:
        self.graph, self.table = graph, graph.runner.share(table)
        graph.runner.team.meter.begin("bounding", 2 << table.n)
        self.F, self.Bk = (_sum(graph, self.table, forward=each) for each in (True, False))
        self.total_exponent = _within_range(graph.fetch(self.Bk[0], "exponents", 0))

    def masses(self) -> Arrays:
        """Each parent set's order-modular weight, over 2**total_exponent."""
        graph, layout = self.graph, self.graph.layout
        graph.runner.team.meter.begin("summing", 1 << layout.n)

        def arguments(own: int) -> tuple[Any, ...]:
            nearby = layout.neighbours(own, smaller=False)
            larger = {j: self.Bk[other] for j, other in nearby.items()}
            return self.table, layout, own, self.total_exponent, self.F[own], self.Bk[own], larger

        size, task = 1 << layout.slice_bits, order_tasks.order_masses
        parts = (
            graph.task(f"masses-{own}", size, task, partial(arguments, own))
            for own in layout.slices
        )
        return graph.runner.gather([add_up(graph.runner, parts)])[0]


class OrderBounds:
    """The exponents of F and Bk over every slice.

    A checkpoint keeps these alone: storing the mantissas would cost about as much as summing again.
    """

    def __init__(self, graph: TaskGraph, table: WeightTable) -> None:
        runner, unstored = graph.runner, replace(graph, stored=None)
        self.graph, self.table = graph, runner.share(table)
        runner.team.meter.begin("bounding", 2 << table.n)

        @cache
        def sums() -> tuple[dict[int, Handle], dict[int, Handle]]:
            F = _sum(unstored, self.table, forward=True)
            F = {own: runner.submit(without, F[own], "mantissas") for own in F}
            return F, _sum(unstored, self.table, forward=False)

        def arguments(own: int) -> tuple[Any, ...]:
            return tuple(each[own] for each in sums())

        self.exponents = {
            own: graph.task(f"gauges-{own}", 0, order_tasks.keep_exponents, partial(arguments, own))
            for own in graph.layout.slices
        }
        self.total_exponent = _within_range(graph.fetch(self.exponents[0], "Bk", 0))

    def log2_lower_bound(self) -> float:
        """A lower bound on the sum over DAGs: those of one good order, or of the average one."""
        runner, layout = self.graph.runner, self.graph.layout
        placed, log2_weight = 0, 0.0
        while placed.bit_count() < layout.n:
            own = placed >> layout.slice_bits
            nearby = [own, *layout.neighbours(own, smaller=False).values()]
            gauges = {other: runner.submit(pick, self.exponents[other], "Bk") for other in nearby}
            walk = runner.submit(order_tasks.extend_order, self.table, layout, placed, gauges)
            placed, gained = runner.gather([walk])[0]
            log2_weight += gained
        average = bounds.log2_least_total(layout.n, self.total_exponent)
        return float(math.floor(max(log2_weight, average)))
