"""A team of one thread, for a chain's work within a larger job."""

import math
import time

from bnexact.runtime.interrupts import InterruptGuard
from bnexact.runtime.team import Team


class StoppedError(Exception):
    pass


class _Follower(InterruptGuard):
    def __init__(self, leader: Team, deadline: float) -> None:
        super().__init__()
        self._stop, self._deadline = leader.stop, deadline

    def check(self) -> None:
        if self._stop[0] or time.monotonic() > self._deadline:
            raise StoppedError


def follower_of(leader: Team, deadline: float = math.inf) -> Team:
    """Between two kernels, it raises StoppedError if the leader has stopped or the time is up."""
    team = Team(guard=_Follower(leader, deadline))
    team.stop = leader.stop
    return team
