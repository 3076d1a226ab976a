"""Runs the chains side by side, a round at a time, on threads or on a cluster."""

import math
import time
from collections.abc import Sequence

from bnexact.chains import schedule
from bnexact.chains.chain import Chain, Round, Stage, advance
from bnexact.chains.lists import ParentLists
from bnexact.chains.rescoring import Rescoring
from bnexact.engine.tasks.runner import LocalRunner, Runner
from bnexact.runtime.interrupts import InterruptGuard
from bnexact.runtime.team import Team
from bnexact.structure.bitsets import Flags, Floats


class _StoppedError(Exception):
    pass


class _Follower(InterruptGuard):
    """Ends a chain's work, between two kernels, once the job that it belongs to has stopped."""

    def __init__(self, leader: Team) -> None:
        super().__init__()
        self._stop = leader.stop

    def check(self) -> None:
        if self._stop[0]:
            raise _StoppedError


class Crew:
    def __init__(
        self,
        runner: Runner,
        lists: ParentLists,
        is_sampled: Flags,
        rescoring: Rescoring | None,
        deadline: float,
    ) -> None:
        self._runner, self._deadline = runner, deadline
        self.team, self.lists, self.is_sampled = runner.team, lists, is_sampled
        self.rescoring = rescoring
        self._best_log_score, self.best_dag = -math.inf, lists.starts[:-1]

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def plan(
        self, largest: int, edges: Floats, hot: schedule.HotSets, movements: Floats | None = None
    ) -> schedule.Schedule:
        cost = 0.0 if self.rescoring is None else self.rescoring.cost
        return schedule.plan(self.lists, self.is_sampled, largest, cost, edges, hot, movements)

    def follow(self, plan: schedule.Schedule, power: float = 1.0) -> None:
        """In the rounds from now on, for this power of the posterior."""
        self._stage = self._runner.share(Stage(self.lists, plan, power, self.rescoring))

    def round(self, chains: Sequence[Chain]) -> list[Round]:
        runner, stage = self._runner, self._stage
        if isinstance(runner, LocalRunner):
            by_chain = {}

            def run_chain(index: int, _: int) -> None:
                alone = Team(guard=_Follower(runner.team))
                alone.stop = runner.team.stop
                by_chain[index] = advance(alone, stage, chains[index], self.seconds_left)

            runner.team.run(run_chain, range(len(chains)))
            rounds = [by_chain[index] for index in range(len(chains))]
        else:
            tasks = [runner.submit(advance, stage, each, self.seconds_left) for each in chains]
            rounds = runner.gather(tasks)
        for each in rounds:
            if each.log_scores.max() > self._best_log_score:
                best = each.log_scores.argmax()
                self._best_log_score, self.best_dag = each.log_scores[best], each.draws[best]
        return rounds
