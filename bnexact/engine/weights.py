"""The local weights B_j(Pa) of Eq. 8, in the form that the kernels read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from bnexact import bitsets
from bnexact.engine._lists import best_proper_subset

Floats = NDArray[np.float64]
LogWeights = Sequence[tuple[NDArray[np.uint64], Floats]]  # by child: ascending masks, finite logs

ZERO_EXPONENT = -(2**29)  # as in _wide.pxd
# A product of one zero and any number of real sums stays below this exponent.
NEGLIGIBLE_EXPONENT = ZERO_EXPONENT + 2**13


@dataclass(frozen=True, eq=False)
class WeightTable:
    """Every child's parent sets end to end, each of weight mantissa * 2**exponent.

    A child's weights are divided by its largest, and mantissas lie in [1/2, 1).
    """

    starts: NDArray[np.intp]
    masks: NDArray[np.uint64]
    mantissas: Floats
    exponents: NDArray[np.int32]

    @property
    def n(self) -> int:
        return len(self.starts) - 1

    def of(self, child: int) -> slice:
        return slice(self.starts[child], self.starts[child + 1])

    @cached_property
    def fold_room(self) -> list[int]:
        """For each child, the most sets that its stack of folded lists can hold."""
        max_size = int(np.bitwise_count(self.masks).max())
        return [fold_room(self.n, max_size, n_sets) for n_sets in np.diff(self.starts).tolist()]

    def renumbered(self, order: Sequence[int]) -> tuple["WeightTable", NDArray[np.intp]]:
        """The table with variable order[i] as number i, and where each of its sets came from."""
        masks = bitsets.project(self.masks, order, self.n)
        places = [self.starts[child] + np.argsort(masks[self.of(child)]) for child in order]
        starts = np.cumsum([0, *map(len, places)])
        origin = np.concatenate(places)
        table = WeightTable(starts, masks[origin], self.mantissas[origin], self.exponents[origin])
        return table, origin

    def log2_A(self, child: int, allowed: int) -> float:
        """Eq. 11 at a single set."""
        own = self.of(child)
        inside = np.flatnonzero(self.masks[own] & np.uint64(~allowed & (2**64 - 1)) == 0)
        if not len(inside):
            return -math.inf
        exponents = self.exponents[own][inside]
        largest = int(exponents.max())
        return largest + math.log2(np.ldexp(self.mantissas[own][inside], exponents - largest).sum())

    def masses(self, Gamma: tuple[Floats, NDArray[np.int32]], exponent: int = 0) -> Floats:
        """B(Pa) Gamma(Pa) / 2**exponent: the terms of Eq. 34."""
        exponents = self.exponents + Gamma[1].astype(np.int64) - exponent
        with np.errstate(under="ignore"):
            return np.ldexp(self.mantissas * Gamma[0], exponents.clip(-2000).astype(np.int32))


@cache
def fold_room(n: int, max_size: int, n_sets: int) -> int:
    return sum(min(n_sets, bitsets.count_subsets(bits, max_size)) for bits in range(n))


@dataclass(frozen=True)
class ScaledWeights:
    table: WeightTable
    log_scales: list[float]  # what each child's weights were divided by
    kept: list[NDArray[np.intp]]  # by child, the given sets that the table holds
    pruned_mass: float  # a bound on the posterior probability of all the others

    def spread(self, values: Floats, log_weights: LogWeights) -> list[Floats]:
        """From a value for each set of the table to one for each given set; 0 where pruned."""
        by_child = [np.zeros(len(masks)) for masks, _ in log_weights]
        for child, kept in enumerate(self.kept):
            by_child[child][kept] = values[self.table.of(child)]
        return by_child


def scale_weights(log_weights: LogWeights, prunable_mass: float) -> ScaledWeights:
    """Build the table, leaving out sets whose posteriors sum to at most ``prunable_mass``.

    Shrinking a parent set leaves a DAG acyclic and loses none of its topological orders, so a
    set's posterior is at most its weight over that of any of its subsets.
    """
    n = len(log_weights)
    ratio_floor = prunable_mass / sum(len(masks) for masks, _ in log_weights)
    log_scales, kept, log2_weights, pruned_mass = [], [], [], 0.0
    for masks, logs in log_weights:
        log_scales.append(float(logs.max()))
        with np.errstate(over="ignore", under="ignore"):
            log2 = (logs - log_scales[-1]) / math.log(2)
            keep = log2 > ZERO_EXPONENT
            if ratio_floor > 0:
                log_ratios = logs - best_proper_subset(masks, logs, n)
                is_dominated = log_ratios < math.log(ratio_floor)
                pruned_mass += ratio_floor * np.count_nonzero(is_dominated)
                keep &= ~is_dominated
        kept.append(np.flatnonzero(keep))
        log2_weights.append(log2[keep])
    log2 = np.concatenate(log2_weights)
    exponents = np.floor(log2) + 1
    table = WeightTable(
        starts=np.cumsum([0, *map(len, kept)]),
        masks=np.concatenate([sets[0][keep] for sets, keep in zip(log_weights, kept, strict=True)]),
        mantissas=np.exp2(log2 - exponents),
        exponents=exponents.astype(np.int32),
    )
    return ScaledWeights(table, log_scales, kept, float(pruned_mass))
