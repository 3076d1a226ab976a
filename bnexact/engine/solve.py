"""From the task graph's sums to probabilities, with their error."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnexact.engine import bounds
from bnexact.engine.orders.order_sums import OrderSums
from bnexact.engine.sweeps.dag_sums import DagSums
from bnexact.engine.tables.table import AnyTable, TabulatedA, suits
from bnexact.engine.tasks.runner import Arrays
from bnexact.engine.tasks.task_graph import TaskGraph
from bnexact.engine.weights import LogWeights, ScaledWeights, WeightTable, scale_weights
from bnexact.structure.bitsets import Floats

EPSILON = float(np.finfo(np.float64).eps)
# The self-checks see one draw of the rounding error, and a reported number sees another.
SELF_CHECK_MARGIN = 8


@dataclass(frozen=True)
class Total:
    log_total: float
    error: float


@dataclass(frozen=True)
class Solution(Total):
    set_probabilities: list[Floats]  # by child, for each given parent set
    ancestors: Floats | None  # [ancestor, descendant]
    subsets_kept: int
    steps_kept: int


def _listed(log_weights: LogWeights, tol: float) -> ScaledWeights[WeightTable]:
    return scale_weights(log_weights, tol * bounds.PRUNED_SHARE)


def tabulate(graph: TaskGraph, log_weights: LogWeights) -> ScaledWeights[TabulatedA]:
    return ScaledWeights(*TabulatedA.of(graph.runner.team, log_weights), pruned_mass=0.0)


def scale(graph: TaskGraph, log_weights: LogWeights, tol: float) -> ScaledWeights[AnyTable]:
    """In the form that suits the job. A table cannot be cut into slices."""
    if graph.is_whole and suits(log_weights):
        return tabulate(graph, log_weights)
    return _listed(log_weights, tol)


def add_logs(logs: list[float]) -> float:
    try:
        return math.fsum(logs)
    except OverflowError:
        raise ValueError(
            "The log weights overflow when added. Subtract a constant from each variable's."
        ) from None


def unscaled_total(log_scales: list[float], mantissa: float, exponent: int, error: float) -> Total:
    """From the total of weights that were divided, child by child, by exp(log_scales)."""
    log_scaled = math.log(mantissa) + exponent * math.log(2)
    # A log weight is itself only known to its last place, and so is every sum of them.
    magnitude = add_logs([*map(abs, log_scales), abs(log_scaled), len(log_scales)])
    return Total(add_logs([*log_scales, log_scaled]), error + 4 * EPSILON * magnitude)


def _total(weights: ScaledWeights[AnyTable], mantissa: float, exponent: int, error: float) -> Total:
    return unscaled_total(weights.log_scales, mantissa, exponent, error + 2 * weights.pruned_mass)


def _backward_total(sums: DagSums) -> float:
    total = sums.backward_total()
    if not total > 0:
        raise ValueError(
            "Cancellation destroyed the sum over DAGs. This happens with many variables that have "
            "next to no edges: leave some out, or forbid the edges that cannot occur."
        )
    return total


def _sweep_error(sums: DagSums, swept: Arrays, total: float, discrepancy: float) -> float:
    """Of rounding and skipping. ``discrepancy`` is the largest failure of any further check."""
    plan = sums.plan
    discrepancy = max(discrepancy, abs(sums.forward_total() / total - 1))
    # The sum of H(U) R(U) / Z counts the terms of size one that have to cancel.
    cancellation = plan.layout.n * EPSILON * swept["closed_mass"] / total
    skipping = 0.0 if plan.is_dense else 2 * 2 ** (plan.log2_loss - plan.total_exponent) / total
    return float(SELF_CHECK_MARGIN * discrepancy + cancellation + skipping)


def _normalised(
    table: WeightTable, numbers: Iterable[int], masses: Floats, log_weights: LogWeights
) -> tuple[list[Floats], Floats]:
    """Each child's masses as probabilities, and what they summed to.

    ``numbers`` gives each child's number in the table.
    """
    by_child = [
        table.by_given_set(number, masses, len(masks)).clip(0)
        for number, (masks, _) in zip(numbers, log_weights, strict=True)
    ]
    totals = np.array([values.sum() for values in by_child])
    return [values / total for values, total in zip(by_child, totals, strict=True)], totals


def solve_alone(log_weight: float) -> Solution:
    """A single variable, whose only parent set is the empty one."""
    error = 4 * EPSILON * (abs(log_weight) + 1)
    return Solution(log_weight, error, [np.ones(1)], np.zeros((1, 1)), subsets_kept=2, steps_kept=1)


def solve_dags(graph: TaskGraph, log_weights: LogWeights, tol: float) -> Solution:
    """Every parent set's and ancestor's posterior, from both sums (Theorem 2, in O(3**n))."""
    weights = scale(graph, log_weights, tol)
    return solve_from(DagSums(graph, weights.table, tol, forward=True), weights, log_weights)


def solve_from(
    sums: DagSums, weights: ScaledWeights[AnyTable], log_weights: LogWeights
) -> Solution:
    """The same, once H is summed. ``sums`` is left with R, from which DAGs can be drawn."""
    read_out: dict[str, Any] = sums.sum_backward(reads_out=True)
    total, plan, position = _backward_total(sums), sums.plan, sums.plan.position
    if isinstance(plan.table, TabulatedA):
        probabilities, mass_totals, non_descendants = plan.table.read_out(
            sums.runner.team, read_out["mass_rows"], position, log_weights, weights.log_scales
        )
    else:
        masses, non_descendants = read_out["masses"], read_out["non_descendants"]
        probabilities, mass_totals = _normalised(plan.table, position, masses, log_weights)
    non_descendants = non_descendants[np.ix_(position, position)]
    child_totals = non_descendants.diagonal()
    ancestors = 1 - non_descendants / child_totals[:, None]

    checks = np.concatenate([child_totals, mass_totals]) / total - 1
    discrepancy = max(np.abs(checks).max(), -ancestors.min(), ancestors.max() - 1)
    error = _sweep_error(sums, read_out, total, discrepancy)
    return Solution(
        **vars(_total(weights, total, plan.total_exponent, error)),
        set_probabilities=probabilities,
        ancestors=ancestors.clip(0, 1),
        subsets_kept=sum(plan.n_live),
        steps_kept=int(read_out["steps"]),
    )


def total_over_dags(graph: TaskGraph, log_weights: LogWeights, tol: float) -> Total:
    """RR(V) alone (Theorem 1). H is summed too, since only both show how much has cancelled."""
    weights = scale(graph, log_weights, tol)
    sums = DagSums(graph, weights.table, tol, forward=True)
    swept = sums.sum_backward(reads_out=False)
    total = _backward_total(sums)
    return _total(weights, total, sums.plan.total_exponent, _sweep_error(sums, swept, total, 0))


def _order_total(graph: TaskGraph, weights: ScaledWeights[WeightTable]) -> tuple[OrderSums, float]:
    sums = OrderSums(graph, weights.table)
    return sums, float(graph.fetch(sums.Bk[0], "mantissas", 0))


def solve_orders(graph: TaskGraph, log_weights: LogWeights, tol: float) -> Solution:
    """Every parent set's posterior when a DAG counts once for each of its topological orders."""
    weights = _listed(log_weights, tol)
    sums, total = _order_total(graph, weights)
    probabilities, totals = _normalised(
        weights.table, range(weights.table.n), sums.masses()["masses"], log_weights
    )
    rounding = SELF_CHECK_MARGIN * float(np.abs(totals / total - 1).max())
    return Solution(
        **vars(_total(weights, total, sums.total_exponent, rounding)),
        set_probabilities=probabilities,
        ancestors=None,
        subsets_kept=1 << weights.table.n,
        steps_kept=weights.table.n << weights.table.n - 1,
    )


def total_over_orders(graph: TaskGraph, log_weights: LogWeights, tol: float) -> Total:
    weights = _listed(log_weights, tol)
    sums, total = _order_total(graph, weights)
    return _total(weights, total, sums.total_exponent, 0.0)
