"""What the past rounds teach about the moves to make."""

import numpy as np

from bnexact.chains.crew import Crew
from bnexact.chains.routes import thinned
from bnexact.chains.schedule import HotSets, Schedule
from bnexact.chains.tally import Tally, movements

_NEW_MODES, _MOST_MODES, _FADING = 8, 40, 0.6
_EVEN_SWING = 0.07  # a round's standard error, at which leaps get as much time as all else
_LEAP_EFFORTS = (0.15, 3)
_NEW_DAGS = 2048  # to learn routes from; as many older ones are kept


class Lessons:
    def __init__(self, crew: Crew) -> None:
        self._crew, n = crew, crew.lists.n
        self._importance = np.zeros(len(crew.lists.log_weights))  # decides which sets are hot
        self._edges, self._modes = np.zeros((n, n)), np.zeros((0, n, n))
        self._dags, self._swing = np.zeros((0, n), np.int64), 0.0

    def add(self, tally: Tally) -> None:
        self._crew.team.limit_blas()  # whose threads would change the last digits
        modes = np.vstack([tally.slow_modes(_NEW_MODES), tally.differences])
        modes /= np.linalg.norm(movements(modes).max(axis=1)) or 1
        # A mode that now mixes well may owe that to its moves, so the old ones keep a share.
        modes = np.vstack([modes, _FADING * self._modes])
        largest_first = np.argsort(-movements(modes).max(axis=1), kind="stable")
        self._modes = modes[largest_first[:_MOST_MODES]]
        self._swing = tally.standard_errors.max() * np.sqrt(tally.n_rounds)
        self._edges = tally.chain_edges.mean(axis=0)
        self._importance = self._importance / 4 + tally.set_probabilities
        self._dags = np.vstack([thinned(each, _NEW_DAGS) for each in (tally.draws, self._dags)])

    def schedule(self, largest_block: int, largest_leap: int) -> Schedule:
        crew, moved = self._crew, movements(self._modes)
        plan = crew.plan(largest_block, self._edges, HotSets(self._importance), moved)
        effort = np.clip((self._swing / _EVEN_SWING) ** 2, *_LEAP_EFFORTS)
        return plan.with_leaps(crew.lists, self._modes, self._dags, largest_leap, effort)
