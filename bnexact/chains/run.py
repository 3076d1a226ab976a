"""From far-apart starts, through the burn-in, to chains that agree or to the end of the time."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bnexact.chains import schedule
from bnexact.chains.chain import Chain, Round, Stage, advance
from bnexact.chains.ladder import LARGEST_READ_OUT
from bnexact.chains.lists import ParentLists
from bnexact.chains.rescoring import Rescoring
from bnexact.chains.tally import Tally
from bnexact.engine.tasks.runner import LocalRunner, Runner
from bnexact.inference.sampled import Sampled
from bnexact.runtime.interrupts import InterruptGuard
from bnexact.runtime.team import Team
from bnexact.structure.bitsets import Flags, Floats

STARTS_A_CHAIN = 3
FIRST_BLOCK = 14
MOST_POWERS = 7
_POWER_RATIO = 0.8
_ANNEALING = (0.03, 0.1, 0.25, 0.5)  # powers of the posterior, on the way down to a mode
_SETTLING = 2  # rounds, before the starts are compared
_HOPELESS = 20  # nats below the best start
_BURN_IN = (3, 6)  # rounds; the schedule is learnt anew after each stretch
_NEW_MODES, _FADING = 8, 0.6
_FEWEST_ROUNDS = 16
_STUCK = 0.1  # a standard error
_PATIENCE = 16  # rounds, before chains that differ widely get stronger moves


@dataclass(frozen=True)
class Goal:
    precision: float
    deadline: float  # by time.monotonic
    max_block: int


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


def farthest_apart(rounds: Sequence[Round], count: int) -> list[int]:
    """The best start, and then each time the one least like those taken, if it has any hope."""
    scores = np.array([each.log_scores.mean() for each in rounds])
    edges = np.array([each.edges for each in rounds])
    distance = np.where(
        scores >= min(scores.max() - _HOPELESS, np.sort(scores)[-count]), np.inf, -1
    )
    taken = [int(scores.argmax())]
    while len(taken) < count:
        distance = np.minimum(distance, np.square(edges - edges[taken[-1]]).sum(axis=(1, 2)))
        distance[taken] = -1
        taken.append(int(distance.argmax()))
    return taken


class Run:
    def __init__(
        self,
        runner: Runner,
        lists: ParentLists,
        is_sampled: Flags,
        goal: Goal,
        rescoring: Rescoring | None = None,
    ) -> None:
        self._runner, self._lists, self._is_sampled = runner, lists, is_sampled
        self._goal, self._rescoring = goal, rescoring
        self._chains: list[Chain] = []
        self._log_scores: list[list[float]] = []  # [round, chain]
        self._best = -math.inf, lists.starts[:-1]
        self._importance = np.zeros(len(lists.log_weights))  # decides which sets are hot
        self._slow_modes = np.zeros((0, lists.n))
        self._most = min(goal.max_block, int(is_sampled.sum()))
        self._largest, self._n_powers = min(FIRST_BLOCK, self._most), 1

    def outcome(self, rngs: Sequence[np.random.Generator]) -> Sampled:
        """``rngs`` are for the starts: STARTS_A_CHAIN for each chain."""
        self._runner.team.meter.begin("burning in", len(_ANNEALING) + _SETTLING + sum(_BURN_IN))
        tally = self._start(rngs)
        for n_rounds in _BURN_IN:
            tally = self._learn_and_run(tally, n_rounds)
        converged, patience = False, _PATIENCE
        while not converged and self._seconds_left > 0:
            self._learn(tally)
            earlier, tally = tally, self._new_tally()
            converged = self._sample(tally, patience)
            if self._seconds_left <= 0 and tally.n_rounds < min(earlier.n_rounds, _FEWEST_ROUNDS):
                tally = earlier
            elif tally.standard_errors.max() > _STUCK and self._escalate(tally):
                patience = _PATIENCE // 3  # these rounds are long, and must first free the chains
            else:
                patience *= 3
        lists = self._lists
        return Sampled(
            [each / each.sum() for each in lists.by_child(tally.set_probabilities)],
            self._is_sampled,
            converged,
            tally.standard_errors,
            tally.chain_edges.clip(0, 1),
            tally.draws - lists.starts[:-1],
            self._best[1] - lists.starts[:-1],
            np.transpose(self._log_scores),
            tally.first_round,
        )

    @property
    def _seconds_left(self) -> float:
        return self._goal.deadline - time.monotonic()

    def _new_tally(self) -> Tally:
        return Tally(len(self._lists.log_weights), len(self._log_scores))

    def _start(self, rngs: Sequence[np.random.Generator]) -> Tally:
        """Let many starts find a mode, some slowly and some at once, and keep the most unlike."""
        n_chains, meter = len(rngs) // STARTS_A_CHAIN, self._runner.team.meter
        starts, lists = self._starts(rngs)
        weights = [np.exp(logs - logs.max()) for logs in lists.by_child(lists.log_weights)]
        if_cycles_were_allowed = np.concatenate([each / each.sum() for each in weights])
        likely = np.flatnonzero(if_cycles_were_allowed > 1e-6)
        largest = min(self._goal.max_block, LARGEST_READ_OUT)
        plan = self._plan(largest, lists.edges(likely, if_cycles_were_allowed[likely]))

        self._chains = starts[n_chains:]
        for power in _ANNEALING:
            if self._seconds_left > 0:
                self._share(plan, (power,))
                for each in self._round():
                    if power == _ANNEALING[-1]:  # sets that lie near a mode are worth having hot
                        self._importance[each.positions] += each.probabilities / (10 * len(rngs))
            meter.advance(1)
        self._chains += starts[:n_chains]
        self._share(plan, (1.0,))
        for _ in range(_SETTLING):
            rounds = self._round()
            meter.advance(1)
            if self._seconds_left <= 0:
                break
        for each in rounds:
            self._importance[each.positions] += each.probabilities / len(rngs)
        rounds = [rounds[index] for index in farthest_apart(rounds, n_chains)]
        self._chains, tally = [each.chain for each in rounds], self._new_tally()
        self._record(tally, rounds)
        return tally

    def _starts(self, rngs: Sequence[np.random.Generator]) -> tuple[list[Chain], ParentLists]:
        """From random orders and their reverses. With gaps, the lists come back weighed."""
        lists, rescoring, team = self._lists, self._rescoring, self._runner.team
        starts, order = [], list[int]()
        for index, rng in enumerate(rngs):
            order = order[::-1] if index % 2 else rng.permutation(lists.n).tolist()
            completion = None
            if rescoring is not None:
                completion = rescoring.start(rng)
                lists = replace(lists, log_weights=rescoring.log_weights(completion, team))
            starts.append(Chain(lists.best_dag_near(order)[None], rng, completion))
            team.attend()
        return starts, lists

    def _plan(self, largest: int, *learnt: Floats) -> schedule.Schedule:
        cost = 0.0 if self._rescoring is None else self._rescoring.cost
        return schedule.plan(self._lists, self._is_sampled, largest, cost, *learnt)

    def _share(self, plan: schedule.Schedule, powers: tuple[float, ...]) -> None:
        self._stage = self._runner.share(Stage(self._lists, plan, powers, self._rescoring))

    def _learn(self, tally: Tally) -> None:
        """Whatever was tallied becomes burn-in: a schedule must not depend on what it averages."""
        self._runner.team.limit_blas()  # whose threads would change the last digits
        modes = np.vstack([tally.slow_modes(_NEW_MODES), self._differences(tally)])
        # A mode that now mixes well may owe that to its blocks, so the old ones keep a share.
        modes /= np.linalg.norm(modes.max(axis=1)) or 1
        self._slow_modes = np.vstack([modes, _FADING * self._slow_modes])[: 4 * len(modes)]
        self._importance = self._importance / 4 + tally.set_probabilities
        plan = self._plan(
            self._largest, tally.chain_edges.mean(axis=0), self._importance, self._slow_modes
        )
        self._share(plan, tuple(_POWER_RATIO**level for level in range(self._n_powers)))

    def _differences(self, tally: Tally) -> Floats:
        return tally.differences(int(np.mean(self._log_scores[-tally.n_rounds :], axis=0).argmax()))

    def _escalate(self, tally: Tally) -> bool:
        """Make blocks large enough to hold all that sets two chains apart; failing that, temper."""
        apart = int((self._differences(tally) > _STUCK).sum(axis=1).max())
        before = self._largest, self._n_powers
        is_frozen = tally.standard_errors.max() > 2 * _STUCK
        # With gaps, the cells that one DAG draws would not suit the DAGs of other powers.
        if self._largest == self._most and is_frozen and self._rescoring is None:
            self._n_powers = min(self._n_powers + 2, MOST_POWERS)
        self._largest = min(max(self._largest + 2, apart + 1), self._most)
        return (self._largest, self._n_powers) != before

    def _learn_and_run(self, earlier: Tally, n_rounds: int) -> Tally:
        tally = self._new_tally()
        if self._seconds_left > 0:
            self._learn(earlier)
        while tally.n_rounds < n_rounds and self._add_round(tally):
            self._runner.team.meter.advance(1)
        return tally if tally.n_rounds else earlier

    def _sample(self, tally: Tally, patience: int) -> bool:
        """Go on until the chains agree, or until it is plain that these moves will not do."""
        meter, precision, shown = self._runner.team.meter, self._goal.precision, 0.0
        meter.begin("estimating", 1)
        while self._add_round(tally):
            error, edges = tally.standard_errors.max(), tally.chain_edges
            done = min(tally.n_rounds / _FEWEST_ROUNDS, (precision / max(error, precision)) ** 2)
            meter.advance(done - shown)
            meter.note, shown = f"standard error {error:.3f}", done
            agree = np.abs(edges - edges.mean(axis=0)).max() <= min(5 * precision, 0.1)
            if tally.n_rounds >= _FEWEST_ROUNDS and error <= precision and agree:
                return True
            if tally.n_rounds == patience and error > max(3 * precision, 0.03):
                break
            if tally.n_rounds >= max(patience // 4, 3) and error > 2 * _STUCK:
                break
        return False

    def _add_round(self, tally: Tally) -> bool:
        """False if the time has run out."""
        rounds = self._round() if self._seconds_left > 0 else []
        is_whole = bool(rounds) and all(each.is_whole for each in rounds)
        if is_whole:
            self._record(tally, rounds)
        return is_whole

    def _record(self, tally: Tally, rounds: list[Round]) -> None:
        tally.add(rounds)
        self._log_scores.append([each.log_scores.mean() for each in rounds])

    def _round(self) -> list[Round]:
        runner, stage, chains = self._runner, self._stage, self._chains
        if isinstance(runner, LocalRunner):
            by_chain = {}

            def run_chain(index: int, _: int) -> None:
                alone = Team(guard=_Follower(runner.team))
                alone.stop = runner.team.stop
                by_chain[index] = advance(alone, stage, chains[index], self._seconds_left)

            runner.team.run(run_chain, range(len(chains)))
            rounds = [by_chain[index] for index in range(len(chains))]
        else:
            tasks = [runner.submit(advance, stage, each, self._seconds_left) for each in chains]
            rounds = runner.gather(tasks)
        self._chains = [each.chain for each in rounds]
        for each in rounds:
            if each.log_scores.max() > self._best[0]:
                self._best = each.log_scores.max(), each.draws[each.log_scores.argmax()]
        return rounds
