"""From far-apart starts, through the burn-in, to chains that agree or to the end of the time."""

from dataclasses import dataclass

import numpy as np

from bnexact.chains import starts
from bnexact.chains.chain import Round
from bnexact.chains.crew import Crew
from bnexact.chains.lessons import Lessons
from bnexact.chains.tally import Tally
from bnexact.inference.sampled import Sampled
from bnexact.structure.bitsets import Floats

_BURN_IN = (3, 6)  # rounds; the schedule is learnt anew after each stretch
_MOST_SEARCHES = 4
_WITNESSES, _NEAR = 3, 0.6  # so many starts should be so near the answer, on each edge
_FEWEST_ROUNDS = 16
_ROUGH, _SHAKY, _FROZEN = 0.015, 0.03, 0.2  # standard errors
_WORTH_LEARNING = 4  # the rounds still needed, as a multiple of all so far


@dataclass(frozen=True)
class Goal:
    precision: float
    deadline: float  # by time.monotonic
    max_block: int
    max_leap: int


class Run:
    def __init__(self, crew: Crew, goal: Goal, n_chains: int) -> None:
        self._crew, self._goal, self._n_chains = crew, goal, n_chains
        self._lessons = Lessons(crew)
        self._latest: list[Round] = []  # by chain
        self._log_scores: list[list[float]] = []  # [round, chain]
        self._found: list[Floats] = []  # the edges of each start
        self._has_scouted = False

    def outcome(self, rng: np.random.Generator) -> Sampled:
        crew, converged = self._crew, False
        tally = self._burn_in(rng)
        while crew.seconds_left > 0 and not converged:
            earlier = tally
            if self._needs_witnesses(tally):
                tally = self._burn_in(rng)
            else:
                is_rough = tally.n_rounds > max(_BURN_IN) or tally.standard_errors.max() > _SHAKY
                tally = self._learn(tally, scouts=is_rough)
                converged = self._sample(tally) and not self._needs_witnesses(tally)
            if crew.seconds_left <= 0 and tally.n_rounds < min(earlier.n_rounds, _FEWEST_ROUNDS):
                tally = earlier
        lists = crew.lists
        return Sampled(
            [each / each.sum() for each in lists.by_child(tally.set_probabilities)],
            crew.is_sampled,
            converged,
            tally.standard_errors,
            tally.chain_edges.clip(0, 1),
            tally.draws - lists.starts[:-1],
            crew.best_dag - lists.starts[:-1],
            np.transpose(self._log_scores),
            tally.first_round,
        )

    def _burn_in(self, rng: np.random.Generator) -> Tally:
        """Let new starts find modes. The most unlike of them, and of any earlier chains, go on."""
        crew = self._crew
        crew.team.meter.begin("burning in", len(starts.powers_for(crew)) + sum(_BURN_IN))
        rngs = rng.spawn(self._n_chains * starts.STARTS_A_CHAIN)
        rounds = starts.search(crew, rngs, self._goal.max_block)
        self._found += [each.edges for each in rounds]
        rounds += self._latest
        everyone, tally = self._new_tally(), self._new_tally()
        everyone.add(rounds)
        self._lessons.add(everyone)
        taken = starts.farthest_apart(rounds, self._n_chains)
        self._record(tally, [rounds[index] for index in taken])
        for n_rounds in _BURN_IN:
            if crew.seconds_left > 0:
                earlier, tally = tally, self._learn(tally)
                while tally.n_rounds < n_rounds and self._add_round(tally):
                    crew.team.meter.advance(1)
                tally = tally if tally.n_rounds else earlier
        return tally

    def _needs_witnesses(self, tally: Tally) -> bool:
        """Where few starts found what the chains now hold, a better mode may well be unfound."""
        is_near = np.abs(self._found - tally.chain_edges.mean(axis=0)) < _NEAR
        n_searches = len(self._found) // (self._n_chains * starts.STARTS_A_CHAIN)
        return is_near.sum(axis=0).min() < _WITNESSES and n_searches < _MOST_SEARCHES

    def _new_tally(self) -> Tally:
        return Tally(len(self._crew.lists.log_weights), len(self._log_scores))

    def _learn(self, tally: Tally, *, scouts: bool = False) -> Tally:
        """Whatever was tallied becomes burn-in: a schedule must not depend on what it averages."""
        goal, swing = self._goal, tally.standard_errors.max() * tally.n_rounds**0.5
        self._lessons.add(tally)
        if scouts:
            self._scout()
        self._crew.follow(self._lessons.schedule(goal.max_block, goal.max_leap, swing))
        return self._new_tally()

    @property
    def _should_scout(self) -> bool:
        return not self._has_scouted and bool(self._lessons.wide_blocks(self._goal.max_block))

    def _scout(self) -> None:
        """Exact sums over the slowest variables show modes that no chain has visited."""
        self._has_scouted = True
        blocks = self._lessons.wide_blocks(self._goal.max_block)
        found = self._crew.scout([each.chain for each in self._latest], blocks) if blocks else []
        if found and all(found):
            seen = self._new_tally()
            for rounds in zip(*found, strict=True):
                seen.add(rounds)
            self._latest = [each[-1] for each in found]
            self._lessons.add(seen, fading=1)

    def _sample(self, tally: Tally) -> bool:
        """Go on until the chains agree, or until it is worth learning better moves."""
        meter, precision, shown = self._crew.team.meter, self._goal.precision, 0.0
        meter.begin("estimating", 1)
        while self._add_round(tally):
            error, edges, n_rounds = tally.standard_errors.max(), tally.chain_edges, tally.n_rounds
            done = min(n_rounds / _FEWEST_ROUNDS, (precision / max(error, precision)) ** 2)
            meter.advance(done - shown)
            meter.note, shown = f"standard error {error:.3f}", done
            agree = np.abs(edges - edges.mean(axis=0)).max() <= min(5 * precision, 0.1)
            if n_rounds >= _FEWEST_ROUNDS and error <= precision and agree:
                return True
            is_slow = n_rounds * (1 - done) > done * _WORTH_LEARNING * len(self._log_scores)
            if n_rounds >= _FEWEST_ROUNDS and error > _ROUGH and (is_slow or self._should_scout):
                break
            if n_rounds >= max(4, tally.first_round // 4) and error > _FROZEN:
                break
        return False

    def _add_round(self, tally: Tally) -> bool:
        """False if the time has run out."""
        crew = self._crew
        rounds = crew.round([each.chain for each in self._latest]) if crew.seconds_left > 0 else []
        is_whole = bool(rounds) and all(each.is_whole for each in rounds)
        if is_whole:
            self._record(tally, rounds)
        return is_whole

    def _record(self, tally: Tally, rounds: list[Round]) -> None:
        tally.add(rounds)
        self._latest = rounds
        self._log_scores.append([each.log_scores.mean() for each in rounds])
