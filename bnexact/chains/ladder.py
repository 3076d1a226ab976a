"""How many steps of each size a round takes: fixed by a model of their cost, never by the clock.

Costs are in nanoseconds of one slow core. Only their ratios matter much.
"""

import math
from typing import NamedTuple

from bnexact.chains.routes import Routes
from bnexact.structure.bitsets import Indices

LARGEST_READ_OUT = 12  # larger blocks are for crossing between modes, which a draw alone does
LARGEST_BLOCK = 14  # in a round
DRAWS_PER_ROUND = 128
TRIES_A_LEAP = 32

# A block's size, its share of the time, and what cold sets may cost beside the rest of its step.
# Small blocks lower the variance and large ones cross between modes. The fourth kind explores: a
# mode may need several cold sets at once, so all its members see their whole lists.
_KINDS = [(5, 1, 0.25), (7, 3, 0.25), (9, 3, 0.25), (10, 3, math.inf), (LARGEST_READ_OUT, 1, 1)]
_SHORTEST_ROUND = 2e7  # below this, Python's share would show
_LONGEST_SEGMENT = 1e9  # the clock is read between segments
_RESCORINGS = 16  # in a round with gaps, at least
# With gaps it is the cells and the DAG that mix slowly together, so steps get the smaller share.
_STEPS_BESIDE_RESCORING = 0.25


class Rung(NamedTuple):
    """One kind of step."""

    size: int
    thinning: int
    n_steps: int
    explores: bool = False  # if so, its blocks favour no slow mode


class Ladder(NamedTuple):
    rungs: list[Rung]
    n_segments: int  # of a round; before each, any gaps are drawn anew
    cost: float = 0  # of a round


def _sum_cost(size: int) -> float:
    """When most steps of the sum are skipped."""
    return 3000 + (30 if size <= LARGEST_READ_OUT else 15) * size * 2**size


def _fold_cost(size: int, list_length: float) -> float:
    return 15 * size * list_length


def ladder_for(
    n: int, largest: int, whole_length: float, hot_length: float, rescoring_cost: float
) -> Ladder:
    """For n variables with lists of these mean lengths."""
    largest = min(largest, n, LARGEST_BLOCK)
    if largest == n <= LARGEST_READ_OUT:  # one block is the exact sum
        n_steps = _RESCORINGS if rescoring_cost else DRAWS_PER_ROUND
        return Ladder([Rung(n, 0, n_steps)], n_steps if rescoring_cost else 1)
    kinds = [*_KINDS, (largest, 1, 2)] if largest > LARGEST_READ_OUT else _KINDS
    shares = [share for _, share, _ in kinds]
    rungs, costs = [], []
    for size, _, cold_effort in kinds:
        size = min(size, largest)
        hot = _sum_cost(size) + _fold_cost(size, hot_length)
        cold = _fold_cost(size, whole_length - hot_length)
        thinning = math.ceil(math.log2(max(cold / (cold_effort * hot), 1)))
        rungs.append(Rung(size, thinning, 0, explores=cold_effort == math.inf))
        costs.append(hot + cold / 2**thinning)

    segment = _STEPS_BESIDE_RESCORING * rescoring_cost
    # Long enough for a block at every variable, and for the largest to reach half of them.
    unit = max(
        costs[0] * n / shares[0],
        max(costs) * n / largest / 2,
        max(_SHORTEST_ROUND, _RESCORINGS * segment) / sum(shares),
    )
    counts = [math.ceil(unit * share / cost) for share, cost in zip(shares, costs, strict=True)]
    counts[0] = max(counts[0], n)
    rungs = [rung._replace(n_steps=count) for rung, count in zip(rungs, counts, strict=True)]
    cost = unit * sum(shares)
    n_segments = math.ceil(cost / (segment or _LONGEST_SEGMENT))
    return Ladder(rungs, min(n_segments, sum(counts), DRAWS_PER_ROUND), cost)


def _leap_cost(routes: Routes, lengths: Indices) -> float:
    n_hops = len(routes.added)
    one_try = lengths.sum() / 4 + 3 * n_hops
    return float(1e4 + 100 * n_hops + lengths[routes.added].sum() + TRIES_A_LEAP * one_try)


def leap_rung(budget: float, routes: Routes, n_hot: Indices, lengths: Indices) -> Rung:
    """Leaps that cost about so much in all, for a block whose lists have these lengths."""
    hot, whole = _leap_cost(routes, n_hot), _leap_cost(routes, lengths)
    return Rung(len(routes.block), math.ceil(math.log2(4 * whole / hot)), math.ceil(budget / hot))
