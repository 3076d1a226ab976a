"""From the bounds on a job to the sweep that suits it."""

import math
from dataclasses import astuple, replace
from functools import cache, partial

import numpy as np

from bnexact.engine import bounds
from bnexact.engine.orders.order_sums import OrderBounds
from bnexact.engine.sweeps import live_blocks
from bnexact.engine.sweeps.plan import SweepPlan
from bnexact.engine.tasks.runner import Arrays, Handle, pick, without
from bnexact.engine.tasks.slices import Layout
from bnexact.engine.tasks.task_graph import TaskGraph
from bnexact.engine.weights import Floats, WeightTable

DENSE_FROM = 0.5  # the share of subsets that matter, from which skipping costs more than it saves
FEWEST_PIVOTS = 4
_LEAST_FILL = 0.7  # further pivots are taken while this share of a block is expected to matter
# If few subsets matter, a task can hold all that it reaches, and then computes each A only once.
_JOINED_OUTER_BITS = 4
_MOST_JOINED = 2**25


class Survey:
    """The subsets that matter."""

    def __init__(self, graph: TaskGraph, orders: OrderBounds, log2_loss: float) -> None:
        self.runner, self.layout, self.orders = graph.runner, graph.layout, orders
        self.log2_loss = log2_loss
        floors = bounds.floors_for(self.layout.n, log2_loss)
        self._threshold = live_blocks.Threshold(floors, orders.fraction_bits)
        self._live = [
            self.runner.submit(live_blocks.find_live, self._threshold, own, exponents)
            for own, exponents in sorted(orders.exponents.items())
        ]
        found = self.runner.gather([self.runner.submit(without, x, "live") for x in self._live])
        self._counts = np.array([each["count"] for each in found])
        self.n_live = int(self._counts.sum())
        self.paired_shares = sum(each["paired"] for each in found) / self.n_live

    def dense(self) -> Arrays:
        every_subset = np.full_like(self._counts, 1 << self.layout.slice_bits)
        choices = self.sparse(list(range(self.layout.n)), self.layout)
        return choices | {"is_dense": np.array(True), "n_live": every_subset}

    def sparse(self, order: list[int], layout: Layout) -> Arrays:
        """The choices that make a SweepPlan. ``layout`` may join the slices of the bounds."""
        choices = {
            "order": order,
            "layout": astuple(layout),
            "is_dense": False,
            "n_live": self._counts.reshape(1 << layout.outer_bits, -1).sum(axis=1),
            "log2_loss": self.log2_loss,
            "total_exponent": self.orders.total_exponent,
            "last_exponent": self.orders.last_exponent,
        }
        return {name: np.array(value) for name, value in choices.items()}

    def blocks(self, plan: SweepPlan, own: int) -> list[Handle]:
        """The parts of one of the plan's slices."""
        layout = replace(self.layout, pivot_bits=plan.layout.pivot_bits)
        task = partial(self.runner.submit, live_blocks.list_blocks, layout, plan.order)
        n_parts = 1 << layout.outer_bits - plan.layout.outer_bits
        return [
            task(self._threshold, part, self.orders.exponents[part], self._live[part])
            for part in range(own * n_parts, (own + 1) * n_parts)
        ]


def choose_pivots(layout: Layout, paired_shares: Floats) -> tuple[list[int], int]:
    """The variables, those first whose place in an order matters least; and how many are pivots.

    Each one that joins the pivots doubles a block, and fills the new half by its paired share.
    """
    order = np.argsort(-paired_shares, kind="stable")
    fills = np.cumprod(1 / (2 - paired_shares[order]))
    n_pivots = max(FEWEST_PIVOTS, int(np.count_nonzero(fills >= _LEAST_FILL)))
    return [*order.tolist(), *range(len(order), layout.n)], min(n_pivots, layout.pivot_bits)


def _choose(survey: Survey, table: WeightTable, log2_total: float) -> Arrays:
    layout = survey.layout
    if (
        layout.pivot_bits >= 2
        and survey.n_live >= DENSE_FROM * 2**layout.n
        and bounds.fits_plain_doubles(table, log2_total)
    ):
        return survey.dense()
    order, pivot_bits = choose_pivots(layout, survey.paired_shares)
    layout = replace(layout, pivot_bits=pivot_bits)
    if survey.n_live <= min(_MOST_JOINED, 2**layout.n >> _JOINED_OUTER_BITS):
        outer_bits = min(layout.outer_bits, _JOINED_OUTER_BITS)
        layout = replace(layout, slice_bits=layout.n - outer_bits, reach_bits=outer_bits)
    return survey.sparse(order, layout)


def plan_sweep(
    graph: TaskGraph, table: WeightTable, tol: float
) -> tuple[SweepPlan, dict[int, Handle]]:
    """The plan and, unless it is dense, the blocks of each slice in which something matters.

    A checkpoint keeps these, but not the bounds that they come from.
    """

    @cache
    def surveyed() -> tuple[Survey, float]:
        orders = OrderBounds.cheapest(graph, table)
        log2_total = math.floor(orders.log2_greedy_order())
        return Survey(graph, orders, bounds.log2_loss(log2_total, tol)), log2_total

    def choices() -> tuple[Arrays]:
        survey, log2_total = surveyed()
        return (_choose(survey, table, log2_total),)

    def parts(own: int) -> tuple[list[Handle]]:
        return (surveyed()[0].blocks(plan, own),)

    plan = SweepPlan.of(table, graph.fetch(graph.task("plan", 0, pick, choices)))
    return plan, {
        own: graph.task(f"blocks-{own}", 0, live_blocks.join_blocks, partial(parts, own))
        for own, count in enumerate(plan.n_live)
        if count and not plan.is_dense
    }
