"""Which steps a round takes. All of it is learnt in the burn-in, and then held fixed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnexact.chains.ladder import DRAWS_PER_ROUND, LARGEST_READ_OUT, Ladder, ladder_for
from bnexact.chains.lists import ParentLists
from bnexact.engine.plain import depth_for
from bnexact.structure.bitsets import Floats, Indices

STEP = np.dtype(
    [(name, "i8") for name in ("size", "seed", "appeal", "thinning", "reads_out", "depth", "draw")]
)

STEP_TOL = 1e-5  # the proven bound on what one step skips
_UNLINKED = 0.02  # the pull on a variable that has no link with the block
_UNFOCUSED = 1 / 4  # the share of blocks that favour no slow mode
_HOT_MASS = 0.999
_CHEAP_LIST = 150  # so many sets are hot in any case, unless they have next to no mass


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

    @property
    def most_folded(self) -> int:
        largest = max(rung.size for rung in self.ladder.rungs)
        return int(np.sort(np.diff(self.starts))[-largest:].sum()) + 1

    def steps(self, rng: np.random.Generator) -> NDArray[Any]:
        """A round in random order. The first rung starts a block at every variable."""
        sizes, thinnings, counts = map(np.array, zip(*self.ladder.rungs, strict=True))
        steps = np.zeros(counts.sum(), STEP)
        steps["size"], steps["thinning"] = sizes.repeat(counts), thinnings.repeat(counts)
        steps["reads_out"] = steps["size"] <= LARGEST_READ_OUT
        steps["depth"] = np.repeat([depth_for(size, STEP_TOL) for size in sizes.tolist()], counts)
        steps["appeal"] = rng.choice(len(self.appeals), len(steps), p=self.row_shares)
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

    def large_block(self, step: Any, rng: np.random.Generator) -> Indices:
        """It is too dear to waste on chance, so it takes much the whole of one slow mode."""
        shares = self.row_shares[1:] if len(self.appeals) > 1 else self.row_shares
        appeal = self.appeals[-len(shares) :][rng.choice(len(shares), p=shares / shares.sum())]
        return np.argsort(-appeal * rng.lognormal(0, 0.2, len(appeal)))[: step["size"]]


def plan(
    lists: ParentLists,
    is_sampled: NDArray[np.bool_],
    largest: int,
    rescoring_cost: float,
    edges: Floats,
    set_probabilities: Floats | None = None,
    slow_modes: Floats | None = None,
) -> Schedule:
    """Without ``set_probabilities`` every set is hot. ``slow_modes`` come from a `Tally`."""
    order: Indices = np.arange(lists.starts[-1])
    n_hot, members, hot_length = lists.lengths, lists.members, None
    if set_probabilities is not None:
        is_hot = [_hot_sets(each) for each in lists.by_child(set_probabilities)]
        order = np.concatenate([np.argsort(~each, kind="stable") for each in is_hot])
        order += lists.starts[:-1].repeat(lists.lengths)
        n_hot, members = np.array(list(map(np.count_nonzero, is_hot))), members[order]
        hot_length = float(n_hot[is_sampled].mean())
    lengths = lists.lengths[is_sampled]
    ladder = ladder_for(len(lengths), largest, float(lengths.mean()), hot_length, rescoring_cost)
    links = np.vstack([edges + edges.T, np.full(lists.n, _UNLINKED)])
    appeals: Floats = np.ones((1, lists.n))
    row_shares: Floats = np.ones(1)
    if slow_modes is not None and slow_modes.any():
        modes = slow_modes[slow_modes.any(axis=1)]
        peaks = modes.max(axis=1)
        appeals = np.vstack([appeals, modes / peaks[:, None] + 1e-3])
        row_shares = np.append(_UNFOCUSED, (1 - _UNFOCUSED) * peaks**2 / (peaks**2).sum())
    appeals *= is_sampled
    hot_ends = lists.starts[:-1] + n_hot
    return Schedule(lists.starts, hot_ends, members, order, links, appeals, row_shares, ladder)


def _hot_sets(probabilities: Floats) -> NDArray[np.bool_]:
    falling = -np.sort(-probabilities[probabilities > 0])
    enough, all_but = falling.cumsum().searchsorted(np.array([_HOT_MASS, 1 - 1e-6]) * falling.sum())
    return probabilities >= falling[min(max(enough, min(all_but, _CHEAP_LIST)), len(falling) - 1)]
