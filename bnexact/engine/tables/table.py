"""Tabulating A from the parent sets, and reading their probabilities back. See _rows.pxi."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from bnexact.engine._parent_sets import MAX_TABULATED
from bnexact.engine.kernels import kernel
from bnexact.engine.weights import LogWeights, WeightTable
from bnexact.runtime.team import Team
from bnexact.structure.bitsets import Floats, Indices, Masks
from bnexact.structure.families import Family, UnlistedFamilies, counts_of

BYTES_PER_SLOT = 20  # A as a wide number, and a mass
ALWAYS_UP_TO = 17  # variables; beyond, short lists are folded faster than a table is filled
_MOST_SLOTS_A_SET = 4  # with longer lists the table is faster, and no larger than they are
_SHARED_SLOTS = 2**15  # a shorter row takes less time than waking a thread
_BRIEF_SLOTS = 2**20


def is_worthwhile(set_counts: Sequence[int]) -> bool:
    """Whether a table suits these lists of parent sets better than folding them does."""
    n = len(set_counts)
    is_full = n << n - 1 <= _MOST_SLOTS_A_SET * sum(set_counts)
    return ALWAYS_UP_TO > 0 and (n <= ALWAYS_UP_TO or (is_full and n <= MAX_TABULATED))


def suits(log_weights: LogWeights) -> bool:
    return isinstance(log_weights, UnlistedFamilies) or is_worthwhile(counts_of(log_weights))


def _row_size(n: int) -> int:
    return max(4, 1 << n - 1)


def _each_child(team: Team, n: int, work: Callable[[int], None]) -> None:
    if _row_size(n) < _SHARED_SLOTS:
        for child in range(n):
            work(child)
    else:
        team.run(lambda child, _: work(child), range(n), brief=_row_size(n) <= _BRIEF_SLOTS)


def _contiguous(masks: Masks, logs: Floats) -> Family:
    return np.ascontiguousarray(masks), np.ascontiguousarray(logs)


def _slot_bits(numbers: Sequence[int], child: int) -> Indices:
    """What each of these variables adds to a slot in the child's row."""
    return np.array([(v != child) << v - (v > child) for v in numbers], np.int64)


def _subset_sums(values: Indices) -> Indices:
    sums = np.zeros(1 << len(values), np.int64)
    for i, value in enumerate(values.tolist()):
        np.add(sums[: 1 << i], value, out=sums[1 << i : 2 << i])
    return sums


@dataclass(frozen=True, eq=False)
class TabulatedA:
    """By child, a row with A_j(U) = mantissa * 2**exponent for every U.

    A child's weights are divided by its largest, and mantissas lie in [1/2, 1).
    """

    is_tabulated: ClassVar[bool] = True
    mantissas: list[Floats]
    exponents: list[NDArray[np.int32]]

    @classmethod
    def of(cls, team: Team, log_weights: LogWeights) -> tuple["TabulatedA", list[float]]:
        """The table, and the log of each child's largest weight. Sets may repeat, in any order."""
        n = len(log_weights)
        size, log_scales = _row_size(n), [0.0] * n
        table = cls(list(np.empty((n, size))), list(np.empty((n, size), np.int32)))

        def fill(child: int) -> None:
            masks, logs = _contiguous(*log_weights[child])
            row = table.mantissas[child], table.exponents[child]
            log_scales[child] = kernel.tabulate_A(masks, logs, child, *row)
            team.meter.advance(1)

        team.meter.begin("tabulating", n)
        _each_child(team, n, fill)
        return table, log_scales

    @property
    def n(self) -> int:
        return len(self.mantissas)

    def log2_A(self, child: int, allowed: int) -> float:
        below = (1 << child) - 1
        slot = allowed >> 1 & ~below | allowed & below
        mantissa = self.mantissas[child].item(slot)
        return math.log2(mantissa) + self.exponents[child].item(slot) if mantissa else -math.inf

    def log2_unconstrained_total(self) -> float:
        return sum(self.log2_A(child, (1 << self.n) - 1) for child in range(self.n))

    def renumbered(self, team: Team, order: Sequence[int]) -> "TabulatedA":
        """With variable order[i] as number i. The rows are rearranged in place, to save memory."""

        def rearrange(child: int) -> None:
            old_slots = _subset_sums(_slot_bits([v for v in order if v != child], child))
            for row in self.mantissas[child], self.exponents[child]:
                row[: len(old_slots)] = row.take(old_slots)

        _each_child(team, self.n, rearrange)
        return TabulatedA([self.mantissas[v] for v in order], [self.exponents[v] for v in order])

    def new_masses(self) -> list[Floats]:
        return [np.zeros(_row_size(self.n)) for _ in range(self.n)]

    def read_out(
        self,
        team: Team,
        masses: list[Floats],
        position: Sequence[int],
        log_weights: LogWeights,
        log_scales: Sequence[float],
    ) -> tuple[list[Floats], Floats, Floats]:
        """Each child's set probabilities, the mass that they summed to, and the non-descendants.

        ``position`` gives each child's number in the table, which the last matrix goes by. The
        rows of ``masses`` are released one by one, which makes room for the probabilities.
        """
        n, spent = self.n, np.zeros(0)
        probabilities, totals, non_descendants = [spent] * n, np.empty(n), np.empty((n, n))

        def read(child: int) -> None:
            number = position[child]
            row, masses[number] = masses[number], spent
            kernel.sum_non_descendants(row, number, non_descendants[number])
            kernel.compute_Gamma(row, self.mantissas[number], self.exponents[number])
            masks, logs = _contiguous(*log_weights[child])
            probabilities[child] = found = np.empty(len(masks))
            totals[child] = kernel.weigh_sets(
                masks, logs, log_scales[child], _slot_bits(position, number), row,
                self.exponents[number], found,
            )  # fmt: skip
            found /= totals[child]
            team.meter.advance(1)

        team.meter.begin("reading out", n)
        _each_child(team, n, read)
        return probabilities, totals, non_descendants

    def order_exponents(self, team: Team) -> dict[str, NDArray[np.int32]]:
        """The exponents of F and Bk, which bound H and R."""
        exponents = {name: np.empty(1 << self.n, np.int32) for name in ("F", "Bk")}

        def fill(name: str, _: int = 0) -> None:
            kernel.sum_tabulated_orders(self, name == "F", np.empty(1 << self.n), exponents[name])

        if _row_size(self.n) < _SHARED_SLOTS:
            for name in exponents:
                fill(name)
        else:
            team.run(fill, exponents, brief=_row_size(self.n) <= _BRIEF_SLOTS)
        return exponents


AnyTable = WeightTable | TabulatedA  # the two forms that the sweeps take
