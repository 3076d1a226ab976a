"""What the past rounds teach about the moves to make."""

from dataclasses import replace

import numpy as np

from bnexact.chains.crew import Crew
from bnexact.chains.ladder import LARGEST_BLOCK, Rung, leap_rung
from bnexact.chains.routes import Routes, moved_most, thinned
from bnexact.chains.schedule import HotSets, Schedule, time_shares
from bnexact.chains.tally import Tally, movements
from bnexact.structure.bitsets import Floats, Indices

_NEW_MODES, _MOST_MODES = 8, 40
_MOST_LEAPS, _SMALLEST_LEAP = 12, 9  # a block of the ladder can hold a smaller mode
_MAIN = 0.25  # of the largest mode's movement
_EVEN_SWING = 0.07  # at which leaps get as much time as all else
_LEAP_EFFORTS = (0.15, 3)
_NEW_DAGS = 2048  # to learn routes from; as many older ones are kept


class Lessons:
    def __init__(self, crew: Crew) -> None:
        self._crew, n = crew, crew.lists.n
        self._importance = np.zeros(len(crew.lists.log_weights))  # decides which sets are hot
        self._edges, self._modes = np.zeros((n, n)), np.zeros((0, n, n))
        self._dags = np.zeros((0, n), np.int64)

    def add(self, tally: Tally, fading: float = 0.6) -> None:
        self._crew.team.limit_blas()  # whose threads would change the last digits
        modes = np.vstack([tally.slow_modes(_NEW_MODES), tally.differences])
        modes /= np.linalg.norm(movements(modes).max(axis=1)) or 1
        # A mode that now mixes well may owe that to its moves, so the old ones keep a share.
        modes = np.vstack([modes, fading * self._modes])
        largest_first = np.argsort(-movements(modes).max(axis=1), kind="stable")
        self._modes = modes[largest_first[:_MOST_MODES]]
        self._edges = tally.chain_edges.mean(axis=0)
        self._importance = self._importance / 4 + tally.set_probabilities
        self._dags = np.vstack([thinned(each, _NEW_DAGS) for each in (tally.draws, self._dags)])

    def wide_blocks(self, largest: int) -> list[Indices]:
        """For the main slow modes that no block of a round can hold."""
        if self._crew.rescoring is not None:  # a sum for one completion of the gaps shows little
            return []
        moved = movements(self._modes) * self._crew.is_sampled
        is_main = moved.max(axis=1) >= _MAIN * moved.max()
        blocks = (moved_most(each, largest) for each in moved[is_main])
        return [block for block in blocks if len(block) > LARGEST_BLOCK]

    def schedule(self, largest_block: int, largest_leap: int, swing: float) -> Schedule:
        """``swing`` is the standard error after one round. The larger it is, the more leaps."""
        moved = movements(self._modes)
        plan = self._crew.plan(largest_block, self._edges, HotSets(self._importance), moved)
        effort = np.clip((swing / _EVEN_SWING) ** 2, *_LEAP_EFFORTS)
        return self._with_leaps(plan, moved, largest_leap, effort)

    def _with_leaps(self, plan: Schedule, moved: Floats, largest: int, effort: float) -> Schedule:
        """For the first few modes that move many variables."""
        lists, n_hot = self._crew.lists, plan.hot_ends - plan.starts[:-1]
        every_routes, leaps = list[Routes](), list[Rung]()
        for mode, each, share in zip(self._modes, moved, time_shares(moved), strict=True):
            block = moved_most(each * self._crew.is_sampled, largest)
            if len(block) >= _SMALLEST_LEAP and len(leaps) < _MOST_LEAPS:
                routes = Routes.along(lists, block, mode, self._dags)
                lengths = n_hot[block], lists.lengths[block]
                leaps.append(leap_rung(effort * share * plan.ladder.cost, routes, *lengths))
                every_routes.append(routes)
        return replace(plan, routes=tuple(every_routes), leaps=tuple(leaps))
