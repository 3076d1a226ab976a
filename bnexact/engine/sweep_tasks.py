"""Work on the steps out of one slice: the forward sum H, the backward sum R and the read-out."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnexact._team import Team
from bnexact.engine import kernels
from bnexact.engine.bounds import Floors
from bnexact.engine.layout import Layout, Reach
from bnexact.engine.runner import Arrays
from bnexact.engine.weights import Floats, WeightTable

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

    table: WeightTable  # numbered as the layout's sweep_order
    layout: Layout
    floors: Floors
    total_exponent: int  # masses are shares of 2**total_exponent


def find_live(
    team: Team,
    layout: Layout,
    floors: Floors,
    own: int,
    forward: NDArray[np.int32],
    backward: NDArray[np.int32],
) -> Gauges:
    live = np.zeros(len(forward) >> layout.pivot_bits, np.int32)
    for s in range(1 << layout.pivot_bits):  # a pattern at a time, so that Ctrl-C is heard
        kernels.sweep.count_live_subsets(
            (forward, backward), floors.subsets, s, own.bit_count(), live
        )
    return Gauges(forward, backward, live)


def count_live(team: Team, gauges: Gauges) -> int:
    return int(gauges.live.sum())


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


class _Task:
    """A Sweep, with its batches and its threads' workspaces."""

    def __init__(
        self, team: Team, plan: SweepPlan, reach: Reach, source: Gauges, targets: list[Gauges]
    ) -> None:
        layout = plan.layout
        self.team, self.n_variables = team, layout.slice_bits + reach.optional.bit_count()
        self.children = [
            j
            for j in range(layout.n)
            if j < layout.slice_bits or (reach.forced | reach.optional) >> j - layout.slice_bits & 1
        ]
        reachable = sum(target.live for target in targets)
        self.blocks = np.flatnonzero(source.live * (targets[0].live > 0)).astype(np.int64)
        self.shares = self._estimate_shares(source.live, np.asarray(reachable))
        self.batch_size = max(BATCH_SUBSETS >> layout.pivot_bits, 8 * team.size)
        self.sweep = kernels.sweep.Sweep(
            plan.table,
            layout,
            reach,
            (source.forward, source.backward),
            (
                _end_to_end([target.forward for target in targets]),
                _end_to_end([target.backward for target in targets]),
            ),
            plan.floors,
            max(1, min(self.batch_size, len(self.blocks))),
            team.stop,
        )
        n_free = layout.slice_bits - layout.pivot_bits + reach.optional.bit_count()
        self.workspaces = [
            kernels.sweep.Workspace(layout.pivot_bits, n_free, BLAS_FROM) for _ in range(team.size)
        ]

    def run(self, work: Callable[[Any, int], object], items: Iterable[Any]) -> None:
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

    def batches(self, *, forward: bool, effort: float) -> Iterator[list[range]]:
        """Load each batch in turn, and yield its slots in groups for the threads to share."""
        levels = np.bitwise_count(self.blocks)
        for level in np.unique(levels)[:: 1 if forward else -1]:
            blocks = self.blocks[levels == level]
            for batch in np.array_split(blocks, -(-len(blocks) // self.batch_size)):
                self.sweep.start_batch(batch)
                self.run(lambda child, _: self.sweep.compute_A(child), self.children)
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

    @property
    def steps(self) -> NDArray[np.int64]:
        return np.array(sum(workspace.steps for workspace in self.workspaces), np.int64)


def push_forward(
    team: Team,
    plan: SweepPlan,
    reach: Reach,
    effort: float,
    source: Gauges,
    targets: list[Gauges],
    H: Floats | None,
) -> Arrays:
    """What the source slice adds to H of each target, by the target's number.

    With nothing forced, ``H`` is what smaller slices have added to the source (None if there are
    none), and the source comes back complete. Otherwise ``H`` is the complete source.
    """
    task = _Task(team, plan, reach, source, targets)
    size = len(source.forward)
    pushed = kernels.sweep.aligned_zeros(size * len(targets))
    if H is not None and not reach.forced:
        pushed[:size] = H
    elif H is None and reach.source == 0:
        pushed[0] = 0.5  # H(empty) = 1, under a gauge of 2
    source_H = H if H is not None and reach.forced else pushed[:size]
    for groups in task.batches(forward=True, effort=effort):
        task.run(
            lambda slots, member: task.sweep.complete_forward(
                slots.start, slots.stop, source_H, pushed, task.workspaces[member]
            ),
            groups,
        )
        task.run(
            lambda patterns, member: task.sweep.forward(patterns, pushed, task.workspaces[member]),
            _pattern_bundles(plan.layout.pivot_bits, team.size),
        )
    parts = np.split(pushed, len(targets))
    if len(parts) > 1:
        parts = [part.copy() for part in parts]  # so that each can be freed on its own
    return dict(zip(map(str, reach.targets), parts, strict=True))


def pull_backward(
    team: Team,
    plan: SweepPlan,
    reach: Reach,
    effort: float,
    source: Gauges,
    targets: list[Gauges],
    target_R: list[Floats | None],
    H: Floats | None,
    partial: Arrays | None,
) -> Arrays:
    """What the targets add to R of the source slice and, given its H, to the read-out.

    Every array returned is a sum over steps. The task with nothing forced takes the other tasks'
    sums as ``partial``, and so completes the slice.
    """
    task = _Task(team, plan, reach, source, targets)
    size = len(source.forward)
    R = kernels.sweep.aligned_zeros(size * len(targets))
    for part, known in zip(np.split(R, len(targets)), target_R, strict=True):
        if known is not None:
            part[:] = known
    source_R = np.zeros(size) if reach.forced else R[:size]
    if partial is not None:
        source_R[:] = partial["R"]
    elif reach.source == plan.layout.last_slice:
        source_R[-1] = 0.5  # R(V) = 1, under a gauge of 2
    if H is not None:
        task.sweep.prepare_read_out()
    for groups in task.batches(forward=False, effort=effort):
        task.run(
            lambda slots, member: task.sweep.backward(
                slots.start,
                slots.stop,
                _patterns(plan.layout.pivot_bits),
                source_R,
                R,
                H,
                plan.total_exponent,
                task.workspaces[member],
            ),
            groups,
        )
        if H is not None:
            task.run(lambda child, _: task.sweep.read_out(child), task.children)
    sums: Arrays = {"steps": task.steps}
    if H is not None:
        task.run(lambda child, _: task.sweep.finish_read_out(child), task.children)
        sums["masses"] = plan.table.masses(task.sweep.Gamma)
        sums["non_descendants"] = np.array(task.sweep.non_descendants)
        sums["closed_mass"] = np.array(0.0 if reach.forced else np.sum(task.sweep.closed_mass))
    if partial is not None:
        sums = {name: np.asarray(values + partial[name]) for name, values in sums.items()}
    return sums | {"R": source_R.copy() if len(targets) > 1 else source_R}
