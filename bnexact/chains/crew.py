"""Runs the chains side by side, a round at a time, on threads or on a cluster."""

import math
import time
from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any, TypeVar

from bnexact.chains import schedule
from bnexact.chains.chain import Chain, Round, Stage, advance, scout
from bnexact.chains.follower import follower_of
from bnexact.chains.lists import ParentLists
from bnexact.chains.rescoring import Rescoring
from bnexact.engine.tasks.runner import LocalRunner, Runner
from bnexact.structure.bitsets import Flags, Floats, Indices

Result = TypeVar("Result")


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
        rounds = self._run(advance, [(each,) for each in chains])
        for each in rounds:
            if each.log_scores.max() > self._best_log_score:
                best = each.log_scores.argmax()
                self._best_log_score, self.best_dag = each.log_scores[best], each.draws[best]
        return rounds

    def scout(self, chains: Sequence[Chain], blocks: Sequence[Indices]) -> list[list[Round]]:
        """[chain, round]: what one exact sum over a large block shows each chain."""
        return self._run(scout, list(zip(chains, cycle(blocks), strict=False)))

    def _run(self, task: Callable[..., Result], jobs: list[tuple[Any, ...]]) -> list[Result]:
        runner, stage = self._runner, self._stage
        if not isinstance(runner, LocalRunner):
            return runner.gather([runner.submit(task, stage, *j, self.seconds_left) for j in jobs])
        results = {}

        def run_job(index: int, _: int) -> None:
            results[index] = task(follower_of(runner.team), stage, *jobs[index], self.seconds_left)

        runner.team.run(run_job, range(len(jobs)))
        return [results[index] for index in range(len(jobs))]
