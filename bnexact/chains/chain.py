"""One round of one chain: a task that runs on a thread or on a cluster's worker."""

import math
import time
from copy import copy, deepcopy
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnexact.chains._blocks import BlockSampler
from bnexact.chains.follower import StoppedError, follower_of
from bnexact.chains.lists import ParentLists
from bnexact.chains.rescoring import Rescoring
from bnexact.chains.schedule import STEP_TOL, Schedule
from bnexact.engine._plain import PlainKernel
from bnexact.engine.draws.sampler import Sampler
from bnexact.engine.plain import split_logs
from bnexact.engine.tasks.runner import LocalRunner
from bnexact.engine.tasks.slices import Layout
from bnexact.engine.tasks.task_graph import TaskGraph
from bnexact.networks.gaps import Completion
from bnexact.runtime.team import Team
from bnexact.structure.bitsets import Floats, Indices
from bnexact.structure.components import Folded

_NEGLIGIBLE = 1e-12  # a set's probability in one round
_SCOUTED_ROUNDS, _SCOUTED_DRAWS = 8, 64
_LAYER_BYTES = 2**30


class Chain(NamedTuple):
    """All that a chain carries from one round to the next."""

    dag: Indices
    rng: np.random.Generator
    completion: Completion | None = None  # its values for the table's gaps


class Round(NamedTuple):
    chain: Chain
    positions: Indices  # the sets that had some probability
    probabilities: Floats
    edges: Floats
    draws: Indices  # [draw, child]
    log_scores: Floats  # of the draws
    is_whole: bool  # or did the time run out


@dataclass(frozen=True, eq=False)
class Stage:
    """What the chains share until the schedule next changes."""

    lists: ParentLists
    schedule: Schedule
    power: float = 1.0  # of the posterior; less while a start cools
    rescoring: Rescoring | None = None

    def weights_from(self, log_weights: Floats) -> tuple[Floats, Indices]:
        """Mantissas and exponents, in the schedule's order and beside each child's largest."""
        largest = np.maximum.reduceat(log_weights, self.lists.starts[:-1])
        with np.errstate(over="ignore"):
            logs = log_weights[self.schedule.order] - largest.repeat(self.lists.lengths)
        return split_logs(self.power * logs)

    @cached_property
    def weights(self) -> tuple[Floats, Indices]:
        return self.weights_from(self.lists.log_weights)

    @cached_property
    def ranks(self) -> Indices:
        ranks = np.empty_like(self.schedule.order)
        ranks[self.schedule.order] = np.arange(len(ranks))
        return ranks


class Walk:
    """A chain in the middle of a round. Its positions are in the schedule's order."""

    def __init__(self, team: Team, stage: Stage, chain: Chain) -> None:
        self._team, self._stage, self._rng = team, stage, deepcopy(chain.rng)
        self._completion = copy(chain.completion)  # a cluster may run a task twice
        schedule = stage.schedule
        self.dag = stage.ranks[chain.dag]
        self._totals, self._visits = np.zeros(len(schedule.order)), np.zeros(len(self.dag))
        capacity = max(rung.size for rung in schedule.ladder.rungs)
        self.sampler = BlockSampler(
            schedule, PlainKernel(capacity), self._rng, self.dag, self._totals, self._visits
        )

    def round(self, deadline: float) -> Round:
        steps = self._stage.schedule.steps(self._rng)
        draws = np.tile(self.dag, (steps["draw"].max() + 1, 1))
        log_scores, order = np.full(len(draws), -np.inf), self._stage.schedule.order
        is_whole, n_segments = True, self._stage.schedule.ladder.n_segments
        for index, segment in enumerate(np.array_split(steps, n_segments)):
            if index and time.monotonic() > deadline:
                is_whole = False
                break
            log_weights = self.weigh()
            self.take(segment, draws)
            drawn = segment["draw"][segment["draw"] >= 0]
            log_scores[drawn] = log_weights[order[draws[drawn]]].sum(axis=1)
        is_drawn = log_scores > -np.inf
        chain = Chain(order[self.dag], self._rng, self._completion)
        return Round(
            chain, *self.averages(), order[draws[is_drawn]], log_scores[is_drawn], is_whole
        )

    def weigh(self) -> Floats:
        """Draw any missing cells given the DAG. Returns the log weights that then hold."""
        stage, log_weights = self._stage, self._stage.lists.log_weights
        if stage.rescoring is not None and self._completion is not None:
            graph = stage.lists.graphs(stage.schedule.order[self.dag][None])[0]
            self._completion.redraw(graph, self._rng)
            log_weights = stage.rescoring.log_weights(self._completion, self._team)
            self.sampler.weigh(*stage.weights_from(log_weights))
        else:
            self.sampler.weigh(*stage.weights)
        return log_weights

    def take(self, steps: NDArray[Any], draws: Indices) -> None:
        uniforms = self._rng.random(4 * steps["size"].sum())
        self.sampler.run(steps, uniforms, draws, self._team.stop)
        self._team.attend()

    def redraw_large(self, block: Indices, n_draws: int) -> Indices:
        """A step on whole lists through the sweeps. Returns independent draws of its outcome."""
        size = len(block)
        starts, origins, folds, mantissas, exponents = self.sampler.fold(block, 0, np.zeros(size))
        logs = np.log(mantissas[: starts[-1]]) + math.log(2) * exponents[: starts[-1]]
        spans = [slice(*ends) for ends in pairwise(starts.tolist())]
        children = [  # to Folded, a fold is a set with no member in the rest of the graph
            Folded((folds[span], logs[span]), range(size), size + 1) for span in spans
        ]
        graph = TaskGraph(LocalRunner(self._team), Layout.whole(size))
        sampler = Sampler(graph, [child.inside for child in children], STEP_TOL, False)
        groups = sampler.draw(self._team, n_draws, self._rng, _LAYER_BYTES)
        draws = np.tile(self.dag, (n_draws, 1))
        for v, span, child, group in zip(block, spans, children, groups.T, strict=True):
            draws[:, v] = origins[span][child.draw_sets(group, self._rng)]
        return draws

    def scout(self, block: Indices) -> list[Round]:
        """The draws of one large step, as if they had been made over several rounds."""
        log_weights, order = self.weigh(), self._stage.schedule.order
        draws = order[self.redraw_large(block, _SCOUTED_ROUNDS * _SCOUTED_DRAWS)]
        chain, rounds = Chain(draws[-1], self._rng, self._completion), []
        for part in np.split(draws, _SCOUTED_ROUNDS):
            positions, counts = np.unique(part, return_counts=True)
            shares, log_scores = counts / len(part), log_weights[part].sum(axis=1)
            edges = self._stage.lists.edges(positions, shares)
            rounds.append(Round(chain, positions, shares, edges, part, log_scores, True))
        return rounds

    def averages(self) -> tuple[Indices, Floats, Floats]:
        """The sets that had some probability, what it was on average, and the edges'."""
        lists, totals, visits = self._stage.lists, self._totals, self._visits
        unvisited = visits == 0  # the variables that are not sampled
        totals[self.dag[unvisited]], visits[unvisited] = 1, 1
        places = np.flatnonzero(totals > _NEGLIGIBLE)
        probabilities = totals[places] / visits[lists.starts.searchsorted(places, "right") - 1]
        positions = self._stage.schedule.order[places]
        return positions, probabilities, lists.edges(positions, probabilities)


def advance(team: Team, stage: Stage, chain: Chain, seconds: float) -> Round:
    return Walk(team, stage, chain).round(time.monotonic() + seconds)


def scout(team: Team, stage: Stage, chain: Chain, block: Indices, seconds: float) -> list[Round]:
    """No rounds if the time runs out."""
    try:
        return Walk(follower_of(team, time.monotonic() + seconds), stage, chain).scout(block)
    except StoppedError:
        return []
