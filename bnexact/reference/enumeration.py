"""Eq. 2 taken literally: a sum over every DAG. All terms are positive, so floats will do."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations

from bnexact.errors import TooLargeError
from bnexact.reference.answer import (
    Answer,
    Families,
    LogWeights,
    Nodes,
    membership,
    no_dag,
    read_families,
)

Dag = dict[Hashable, Nodes]  # each child's parents
Sets = tuple[Nodes, ...]  # one set for each variable, in order

MAX_CANDIDATES = 2_000_000
MAX_ORDERED_VARIABLES = 8


@dataclass(frozen=True, eq=False)
class Enumeration(Answer):
    """An `Answer` that keeps every DAG of non-zero weight, and so can answer any question."""

    _parents: list[Sets] = field(repr=False)
    _log_probabilities: list[float] = field(repr=False)

    @cached_property
    def dags(self) -> list[tuple[Dag, float]]:
        """Each DAG, as ``{child: frozenset of parents}``, with its probability."""
        return [
            (dict(zip(self.variables, parents, strict=True)), math.exp(log_p))
            for parents, log_p in zip(self._parents, self._log_probabilities, strict=True)
        ]

    def probability(self, holds: Callable[[Dag], object]) -> float:
        """The posterior probability that ``holds(dag)`` is true."""
        return math.exp(self.log_probability(holds))

    def log_probability(self, holds: Callable[[Dag], object]) -> float:
        """Its logarithm, accurate even where the probability is too small for a float."""
        pairs = zip(self.dags, self._log_probabilities, strict=True)
        return min(0.0, _log_sum([log_p for (dag, _), log_p in pairs if holds(dag)]))


def enumerate_dags(log_weights: LogWeights, *, order_modular: bool = False) -> Enumeration:
    """Weigh every DAG. Feasible for five variables, or a few more with few parent sets.

    ``order_modular`` multiplies each DAG's weight by its number of topological orders.
    """
    families = read_families(log_weights)
    variables = tuple(families)
    parents, ancestors, terms = _dags(families)
    if order_modular:
        counts = _order_counts(families, parents)
        terms = [(*logs, math.log(count)) for logs, count in zip(terms, counts, strict=True)]

    # fsum subtracts the offset before it rounds, so large log weights cost no accuracy.
    offset = max(map(math.fsum, terms))
    log_relative = [math.fsum((*logs, -offset)) for logs in terms]
    log_sum = _log_sum(log_relative)
    log_probabilities = [log_weight - log_sum for log_weight in log_relative]
    probabilities = list(map(math.exp, log_probabilities))

    seen = _distributions(variables, parents, probabilities)
    parent_sets = {v: dict.fromkeys(families[v], 0.0) | seen[v] for v in variables}
    return Enumeration(
        variables=variables,
        log_total=offset + log_sum,
        edges=membership(parent_sets),
        ancestors=membership(_distributions(variables, ancestors, probabilities)),
        parent_sets=parent_sets,
        _parents=parents,
        _log_probabilities=log_probabilities,
    )


def _dags(families: Families) -> tuple[list[Sets], list[Sets], list[tuple[float, ...]]]:
    """The parent sets, ancestor sets and log weights of every DAG, as three parallel lists.

    Each variable in turn takes parents from outside its descendants so far: no cycle is built.
    """
    graphs: list[tuple[Sets, Sets, tuple[float, ...]]] = [((), (), ())]
    for child, listed in families.items():
        if len(graphs) * len(listed) > MAX_CANDIDATES:
            raise TooLargeError(
                f"These {len(families)} variables have too many DAGs to enumerate. "
                "List fewer parent sets, or use figure3."
            )
        extended = []
        for parents, ancestors, logs in graphs:
            placed = dict(zip(families, ancestors, strict=False))
            descendants = {v for v, above in placed.items() if child in above}
            for chosen, log_weight in listed.items():
                if descendants.isdisjoint(chosen):
                    new = chosen.union(*[placed[u] for u in chosen if u in placed])
                    updated = [above | new if child in above else above for above in ancestors]
                    extended.append(((*parents, chosen), (*updated, new), (*logs, log_weight)))
        graphs = extended
    if not graphs:
        raise no_dag()
    return [g[0] for g in graphs], [g[1] for g in graphs], [g[2] for g in graphs]


def _order_counts(families: Families, dags: Iterable[Sets]) -> list[int]:
    """The number of orders of the variables that put every parent before its child."""
    if len(families) > MAX_ORDERED_VARIABLES:
        raise TooLargeError(
            f"Orders are enumerated for up to {MAX_ORDERED_VARIABLES} variables, "
            f"not {len(families)}. Use bnexact.posterior."
        )
    # For each child and parent set, the orders that allow it: one bit an order.
    allowing = {child: dict.fromkeys(listed, 0) for child, listed in families.items()}
    for bit, order in enumerate(permutations(families)):
        for place, child in enumerate(order):
            for parents in filter(frozenset(order[:place]).issuperset, families[child]):
                allowing[child][parents] |= 1 << bit
    counts = []
    for dag in dags:
        common = -1
        for orders, parents in zip(allowing.values(), dag, strict=True):
            common &= orders[parents]
        counts.append(common.bit_count())
    return counts


def _distributions(
    variables: tuple[Hashable, ...], dags: list[Sets], probabilities: list[float]
) -> Families:
    """For each variable, the probability of each set that it has in some DAG."""
    distributions = {}
    for index, variable in enumerate(variables):
        terms = defaultdict(list)
        for sets, probability in zip(dags, probabilities, strict=True):
            terms[sets[index]].append(probability)
        distributions[variable] = {nodes: min(1.0, math.fsum(p)) for nodes, p in terms.items()}
    return distributions


def _log_sum(logs: list[float]) -> float:
    if not logs:
        return -math.inf
    largest = max(logs)
    return largest + math.log(math.fsum(math.exp(value - largest) for value in logs))
