"""The search for modes: many starts from random orders, most of them cooled slowly."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bnexact.chains.chain import Chain, Round
from bnexact.chains.crew import Crew
from bnexact.chains.ladder import LARGEST_READ_OUT
from bnexact.chains.lists import ParentLists
from bnexact.chains.schedule import HotSets
from bnexact.structure.bitsets import Floats

STARTS_A_CHAIN = 3
_POWERS = (*np.geomspace(0.08, 1, 12).tolist(), 1.0)  # of the posterior, a round for each
_QUENCHED_ROUNDS = 3  # the last so many, in which every sixth start joins from its order
_LARGEST_COOLED_BLOCK = 9
_COOLED_MASS = 0.9  # that is hot; a flat posterior spreads the rest over most of the list
_HOPELESS = 20  # nats below the best start


def powers_for(crew: Crew) -> tuple[float, ...]:
    """With gaps a round is dear, and the cells that a flat posterior draws are poor."""
    return _POWERS if crew.rescoring is None else (*_POWERS[2::3], 1.0)


def search(crew: Crew, rngs: Sequence[np.random.Generator], max_block: int) -> list[Round]:
    """The last round of a start for each generator."""
    starts, lists = _from_orders(crew, rngs)
    powers, n_quenched = powers_for(crew), len(starts) // 6
    chains = starts[n_quenched:]
    importance = _if_cycles_were_allowed(lists, powers[0])
    likely = np.flatnonzero(importance > 1e-6)
    edges = lists.edges(likely, importance[likely])
    for index, power in enumerate(powers):
        if crew.seconds_left <= 0 and index < len(powers) - 1:
            continue
        is_late = index >= len(powers) - _QUENCHED_ROUNDS
        if is_late and len(chains) < len(starts):
            chains += starts[:n_quenched]
        largest = min(max_block, LARGEST_READ_OUT if is_late else _LARGEST_COOLED_BLOCK)
        hot = HotSets(importance) if is_late else HotSets(importance, _COOLED_MASS)
        crew.follow(crew.plan(largest, edges, hot), power)
        rounds = crew.round(chains)
        chains, importance = [each.chain for each in rounds], importance / 8
        for each in rounds:
            importance[each.positions] += each.probabilities / len(rounds)
        edges = np.mean([each.edges for each in rounds], axis=0)
        crew.team.meter.advance(1)
    return rounds


def _if_cycles_were_allowed(lists: ParentLists, power: float) -> Floats:
    weights = [np.exp(power * (logs - logs.max())) for logs in lists.by_child(lists.log_weights)]
    return np.concatenate([each / each.sum() for each in weights])


def _from_orders(
    crew: Crew, rngs: Sequence[np.random.Generator]
) -> tuple[list[Chain], ParentLists]:
    """From random orders and their reverses. With gaps, the lists come back weighed."""
    lists, rescoring = crew.lists, crew.rescoring
    starts, order = [], list[int]()
    for index, rng in enumerate(rngs):
        order = order[::-1] if index % 2 else rng.permutation(lists.n).tolist()
        completion = None
        if rescoring is not None:
            completion = rescoring.start(rng)
            lists = replace(lists, log_weights=rescoring.log_weights(completion, crew.team))
        starts.append(Chain(lists.best_dag_near(order), rng, completion))
        crew.team.attend()
    return starts, lists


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
