"""Drives a sweep kernel over one task's blocks, batch by batch, on a team's threads."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnexact.engine.bounds import Floors
from bnexact.engine.sweeps import kernel
from bnexact.engine.tasks.runner import Arrays
from bnexact.engine.tasks.slices import Layout, Reach
from bnexact.engine.weights import WeightTable
from bnexact.runtime.team import Team
from bnexact.structure.bitsets import Floats

BATCH_SUBSETS = 2**15  # a batch's tables should stay in the outer cache
BLAS_FROM = 2**17  # steps in a tile; below this, repacking costs dgemm more than it gains
_SERIAL_VARIABLES = 11  # up to here, waking a thread takes longer than the work
_BRIEF_VARIABLES = 22  # up to here, no share of a batch takes more than a blink


class Gauges(NamedTuple):
    """The exponents of F and Bk over one slice, and how many subsets of each block matter."""

    forward: NDArray[np.int32]
    backward: NDArray[np.int32]
    live: NDArray[np.int32]


@dataclass(frozen=True)
class SweepPlan:
    """What all the tasks of a job share."""

    table: WeightTable  # numbered pivots first
    layout: Layout
    floors: Floors | None  # None for the dense sweep, which skips nothing
    total_exponent: int  # masses are shares of 2**total_exponent


def _end_to_end(arrays: list[NDArray[Any]]) -> NDArray[Any]:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


@cache
def _patterns(pivot_bits: int) -> NDArray[np.int64]:
    """Larger pivot patterns first, and tiles of one shape together, for the branch predictor."""
    ordered = sorted(range(1 << pivot_bits), key=lambda s: (-s.bit_count(), s & 3))
    return np.array(ordered, np.int64)


@cache
def _pattern_bundles(pivot_bits: int, n_threads: int) -> list[NDArray[np.int64]]:
    """The pivot patterns in bundles of falling cost, so that the threads finish together."""
    patterns = _patterns(pivot_bits)
    cost = 2.0 ** np.bitwise_count(patterns) + 4
    remaining = 1 - (cost.cumsum() - cost) / cost.sum()
    bundle = np.floor(-np.log(np.maximum(remaining, 0.02)) * 2 * (n_threads - 1))
    return np.split(patterns, np.flatnonzero(np.diff(bundle)) + 1)


class Sweeper:
    """What the tiled and the dense sweep share.

    ``live`` counts the subsets that matter, by block: first the source's, then each target's.
    """

    sweep: kernel.Sweep
    workspaces: Sequence[kernel.Workspace]
    forward_shares: Sequence[Any]  # no two of them add to the same H

    def __init__(
        self, team: Team, plan: SweepPlan, reach: Reach, live: list[NDArray[np.int32]]
    ) -> None:
        layout = plan.layout
        self.team, self.table, self.reach = team, plan.table, reach
        self.n_variables = layout.slice_bits + reach.optional.bit_count()
        self.n_free = self.n_variables - layout.pivot_bits
        self.children = [
            j
            for j in range(layout.n)
            if j < layout.slice_bits or (reach.forced | reach.optional) >> j - layout.slice_bits & 1
        ]
        self.blocks = np.flatnonzero(live[0] * (live[1] > 0)).astype(np.int64)
        self.shares = self._estimate_shares(live[0], np.asarray(sum(live[1:])))
        batch_size = max(BATCH_SUBSETS >> layout.pivot_bits, 8 * team.size)
        self.batch_size = max(1, min(batch_size, len(self.blocks)))

    def push(self, effort: float, source_H: Floats, target_H: Floats) -> None:
        def complete(slots: range, member: int) -> None:
            workspace = self.workspaces[member]
            self.sweep.complete_forward(slots.start, slots.stop, source_H, target_H, workspace)

        def push_share(share: Any, member: int) -> None:
            self.sweep.forward(share, source_H, target_H, self.workspaces[member])

        for groups in self._batches(forward=True, effort=effort):
            self._run(complete, groups)
            self._run(push_share, self.forward_shares)

    def pull(self, effort: float, source_R: Floats, target_R: Floats, H: Floats | None) -> Arrays:
        """Returns the number of steps and, given the source's H, their part of the read-out."""
        sweep = self.sweep

        def pull_group(slots: range, member: int) -> None:
            sweep.backward(slots.start, slots.stop, source_R, target_R, H, self.workspaces[member])

        if H is not None:
            sweep.prepare_read_out()
        for groups in self._batches(forward=False, effort=effort):
            self._run(pull_group, groups)
            if H is not None:
                self._run(lambda child, _: sweep.read_out(child), self.children)
        sums: Arrays = {"steps": np.array(sum(each.steps for each in self.workspaces), np.int64)}
        if H is not None:
            self._run(lambda child, _: sweep.finish_read_out(child), self.children)
            sums["masses"] = self.table.masses(sweep.Gamma)
            sums["non_descendants"] = np.array(sweep.non_descendants)
            sums["closed_mass"] = np.array(0.0 if self.reach.forced else np.sum(sweep.closed_mass))
        return sums

    def _run(self, work: Callable[[Any, int], object], items: Iterable[Any]) -> None:
        if self.n_variables <= _SERIAL_VARIABLES:
            for item in items:
                work(item, 0)
        else:
            self.team.run(work, items, brief=self.n_variables <= _BRIEF_VARIABLES)

    def _estimate_shares(self, live: NDArray[np.int32], reachable: NDArray[np.int32]) -> Floats:
        """Each block's share of the work, for the progress bar: its subsets times those above."""
        above = reachable.astype(np.float64)
        for j in range(len(above).bit_length() - 1):
            halves = above.reshape(-1, 2, 1 << j)
            halves[:, 0] += halves[:, 1]
        work = live * above
        return work / (work[self.blocks].sum() or 1)

    def _batches(self, *, forward: bool, effort: float) -> Iterator[list[range]]:
        """Load each batch in turn, and yield its slots in groups for the threads to share."""
        levels = np.bitwise_count(self.blocks)
        for level in np.unique(levels)[:: 1 if forward else -1]:
            blocks = self.blocks[levels == level]
            for batch in np.array_split(blocks, -(-len(blocks) // self.batch_size)):
                self.sweep.start_batch(batch)
                self._run(lambda child, _: self.sweep.compute_A(child), self.children)
                yield self._groups(len(batch))
                self.team.meter.advance(effort * self.shares[batch].sum())

    def _groups(self, n_slots: int) -> list[range]:
        """Neighbouring blocks share cache lines; the last groups shrink to even out the load."""
        groups, first = [], 0
        while first < n_slots:
            size = min(8, -(-(n_slots - first) // (2 * self.team.size - 1)))
            groups.append(range(first, first + size))
            first += size
        return groups


class TiledSweeper(Sweeper):
    def __init__(self, team: Team, plan: SweepPlan, reach: Reach, gauges: list[Gauges]) -> None:
        super().__init__(team, plan, reach, [each.live for each in gauges])
        source, *targets = gauges
        pivot_bits = plan.layout.pivot_bits
        self.sweep = kernel.TiledSweep(
            plan,
            reach,
            self.batch_size,
            team.stop,
            (source.forward, source.backward),
            (
                _end_to_end([target.forward for target in targets]),
                _end_to_end([target.backward for target in targets]),
            ),
            _patterns(pivot_bits),
        )
        self.workspaces = [
            kernel.TileWorkspace(pivot_bits, self.n_free, BLAS_FROM) for _ in range(team.size)
        ]
        self.forward_shares = _pattern_bundles(pivot_bits, team.size)


class DenseSweeper(Sweeper):
    def __init__(self, team: Team, plan: SweepPlan, reach: Reach) -> None:
        pivot_bits = plan.layout.pivot_bits
        every_block = np.ones(1 << plan.layout.slice_bits - pivot_bits, np.int32)
        super().__init__(team, plan, reach, [every_block] * 2)
        self.sweep = kernel.DenseSweep(plan, reach, self.batch_size, team.stop)
        self.workspaces = [kernel.DenseWorkspace(pivot_bits, self.n_free) for _ in range(team.size)]
        self.forward_shares = [(owner, team.size) for owner in range(team.size)]


def open_sweeper(team: Team, plan: SweepPlan, reach: Reach, gauges: list[Gauges]) -> Sweeper:
    """``gauges`` are the source's and then each target's; a dense sweep has none."""
    if plan.floors is None:
        return DenseSweeper(team, plan, reach)
    return TiledSweeper(team, plan, reach, gauges)
