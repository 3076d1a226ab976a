"""Which steps a round takes. All of it is learnt in the burn-in, and then held fixed."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnexact.chains.ladder import (
    DRAWS_PER_ROUND,
    LARGEST_READ_OUT,
    TRIES_A_LEAP,
    Ladder,
    Rung,
    ladder_for,
)
from bnexact.chains.lists import ParentLists
from bnexact.chains.routes import LARGEST_LEAP, Routes
from bnexact.engine.plain import depth_for
from bnexact.structure.bitsets import Floats, Indices

_STEP_FIELDS = "size seed appeal thinning reads_out depth routes n_tries draw"
STEP = np.dtype([(name, "i8") for name in _STEP_FIELDS.split()])

STEP_TOL = 1e-5  # the proven bound on what one step skips
_UNLINKED = 0.02  # the pull on a variable that has no link with the block
_UNFOCUSED = 1 / 4  # the share of blocks that favour no slow mode
_CHEAP_LIST = 150  # so many sets are hot in any case, unless they have next to no mass


class HotSets(NamedTuple):
    probabilities: Floats  # of every set, roughly
    mass: float = 0.999  # the share of a child's that its hot sets carry


@dataclass(frozen=True, eq=False)
class Schedule:
    """The lists with each child's *hot* sets, those that carry nearly all its mass, put first."""

    starts: Indices
    hot_ends: Indices
    members: NDArray[np.int32]
    order: Indices  # each set's position in the original lists
    links: Floats  # [member, candidate], and a last row for the pull without any link
    appeals: Floats  # [row, variable]: the first favours none, each other those of a slow mode
    row_shares: Floats  # how often each row is used
    ladder: Ladder
    routes: tuple[Routes, ...] = ()
    leaps: tuple[Rung, ...] = ()  # one for each of those

    @property
    def most_folded(self) -> int:
        """Room for the whole lists of any block, leap or scout."""
        return int(np.sort(np.diff(self.starts))[-LARGEST_LEAP:].sum()) + 1

    def steps(self, rng: np.random.Generator) -> NDArray[Any]:
        """A round in random order. The first rung starts a block at every variable."""
        rungs = [*self.ladder.rungs, *self.leaps]
        sizes, thinnings, counts, explores = map(np.array, zip(*rungs, strict=True))
        routes = np.arange(-len(self.ladder.rungs), len(self.leaps)).clip(-1)
        steps = np.zeros(counts.sum(), STEP)
        steps["size"], steps["thinning"] = sizes.repeat(counts), thinnings.repeat(counts)
        steps["routes"] = routes.repeat(counts)
        steps["n_tries"] = TRIES_A_LEAP
        steps["reads_out"] = steps["size"] <= LARGEST_READ_OUT
        steps["depth"] = np.repeat([depth_for(size, STEP_TOL) for size in sizes.tolist()], counts)
        steps["appeal"] = rng.choice(len(self.appeals), len(steps), p=self.row_shares)
        steps["appeal"][explores.repeat(counts)] = 0
        for row, appeal in enumerate(self.appeals):
            is_row = steps["appeal"] == row
            steps["seed"][is_row] = rng.choice(len(appeal), is_row.sum(), p=appeal / appeal.sum())
        sampled = np.flatnonzero(self.appeals[0])
        if sizes[0] < len(sampled):
            steps["seed"][: len(sampled)], steps["appeal"][: len(sampled)] = sampled, 0
        steps = rng.permutation(steps)
        n_draws = min(DRAWS_PER_ROUND, len(steps))
        steps["draw"] = -1
        steps["draw"][np.arange(1, n_draws + 1) * len(steps) // n_draws - 1] = np.arange(n_draws)
        return steps


def time_shares(movements: Floats) -> Floats:
    """By mode."""
    variances = movements.max(axis=1) ** 2
    return variances / (variances.sum() or 1)


def plan(
    lists: ParentLists,
    is_sampled: NDArray[np.bool_],
    largest: int,
    rescoring_cost: float,
    edges: Floats,
    hot: HotSets,
    movements: Floats | None = None,
) -> Schedule:
    """``movements`` are those of the slow modes."""
    by_child = [_hot_first(each, hot.mass) for each in lists.by_child(hot.probabilities)]
    order = np.concatenate([each for each, _ in by_child]) + lists.starts[:-1].repeat(lists.lengths)
    n_hot, members = np.array([count for _, count in by_child]), lists.members.take(order, axis=0)
    whole_length, hot_length = (float(each[is_sampled].mean()) for each in (lists.lengths, n_hot))
    ladder = ladder_for(int(is_sampled.sum()), largest, whole_length, hot_length, rescoring_cost)
    links = np.vstack([edges + edges.T, np.full(lists.n, _UNLINKED)])
    appeals: Floats = np.ones((1, lists.n))
    row_shares: Floats = np.ones(1)
    if movements is not None and movements.any():
        modes = movements[movements.any(axis=1)]
        appeals = np.vstack([appeals, modes / modes.max(axis=1)[:, None] + 1e-3])
        row_shares = np.append(_UNFOCUSED, (1 - _UNFOCUSED) * time_shares(modes))
    appeals *= is_sampled
    hot_ends = lists.starts[:-1] + n_hot
    return Schedule(lists.starts, hot_ends, members, order, links, appeals, row_shares, ladder)


def _hot_first(probabilities: Floats, mass: float) -> tuple[Indices, int]:
    """One child's sets with the hot ones first, likeliest first of all; and how many are hot."""
    falling = -np.sort(-probabilities[probabilities > 0])
    enough, all_but = falling.cumsum().searchsorted(np.array([mass, 1 - 1e-6]) * falling.sum())
    is_hot = probabilities >= falling[min(max(enough, min(all_but, _CHEAP_LIST)), len(falling) - 1)]
    hot = np.flatnonzero(is_hot)
    hot = hot[np.argsort(-probabilities[hot], kind="stable")]
    return np.append(hot, np.flatnonzero(~is_hot)), len(hot)
