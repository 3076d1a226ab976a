"""Work on the steps out of one slice: the forward sum H, the backward sum R and the read-out."""

from collections.abc import Sequence

import numpy as np

from bnexact.engine.bounds import Floors
from bnexact.engine.sweeps import kernel
from bnexact.engine.sweeps.sweepers import Gauges, SweepPlan, open_sweeper
from bnexact.engine.tasks.runner import Arrays
from bnexact.engine.tasks.slices import Layout, Reach
from bnexact.runtime.team import Team
from bnexact.structure.bitsets import Floats


def find_live(team: Team, layout: Layout, floors: Floors, own: int, exponents: Arrays) -> Gauges:
    forward, backward = exponents["F"], exponents["Bk"]
    live = np.zeros(len(forward) >> layout.pivot_bits, np.int32)
    for s in range(1 << layout.pivot_bits):  # a pattern at a time, so that Ctrl-C is heard
        kernel.count_live_subsets((forward, backward), floors.subsets, s, own.bit_count(), live)
    return Gauges(forward, backward, live)


def count_live(team: Team, gauges: Gauges) -> int:
    return int(gauges.live.sum())


def _copy_slices(team: Team, targets: list[Floats], sources: Sequence[Floats | None]) -> None:
    pairs = [(to, given) for to, given in zip(targets, sources, strict=True) if given is not None]
    team.run(lambda pair, _: np.copyto(*pair), pairs, brief=True)


def push_forward(
    team: Team,
    plan: SweepPlan,
    reach: Reach,
    effort: float,
    gauges: list[Gauges],
    H: Floats | None,
) -> Arrays:
    """What the source slice adds to H of each target, by the target's number.

    With nothing forced, ``H`` is what smaller slices have added to the source (None if there are
    none), and the source comes back complete. Otherwise ``H`` is the complete source.
    """
    sweeper = open_sweeper(team, plan, reach, gauges)
    size, n_targets = 1 << plan.layout.slice_bits, len(reach.targets)
    pushed = kernel.aligned_zeros(size * n_targets)
    if H is not None and not reach.forced:
        pushed[:size] = H
    elif H is None and reach.source == 0:
        pushed[0] = 0.5  # H(empty) = 1, under a gauge of 2
    source_H = H if H is not None and reach.forced else pushed[:size]
    sweeper.push(effort, source_H, pushed)
    parts = [pushed]
    if n_targets > 1:  # copies, so that each can be freed on its own
        parts = [np.empty(size) for _ in reach.targets]
        _copy_slices(team, parts, np.split(pushed, n_targets))
    return dict(zip(map(str, reach.targets), parts, strict=True))


def pull_backward(
    team: Team,
    plan: SweepPlan,
    reach: Reach,
    effort: float,
    gauges: list[Gauges],
    target_R: list[Floats | None],
    H: Floats | None,
    partial: Arrays | None,
) -> Arrays:
    """What the targets add to R of the source slice and, given its H, to the read-out.

    Every array returned is a sum over steps. The task with nothing forced takes the other tasks'
    sums as ``partial``, and so completes the slice.
    """
    sweeper = open_sweeper(team, plan, reach, gauges)
    size, n_targets = 1 << plan.layout.slice_bits, len(reach.targets)
    R = kernel.aligned_zeros(size * n_targets)
    _copy_slices(team, np.split(R, n_targets), target_R)
    source_R = np.zeros(size) if reach.forced else R[:size]
    if partial is not None:
        source_R[:] = partial["R"]
    elif reach.source == plan.layout.last_slice:
        source_R[-1] = 0.5  # R(V) = 1, under a gauge of 2
    sums = sweeper.pull(effort, source_R, R, H)
    if partial is not None:
        sums = {name: np.asarray(values + partial[name]) for name, values in sums.items()}
    return sums | {"R": source_R.copy() if n_targets > 1 else source_R}
