"""What the reference methods take and give."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnexact.errors import NoDagError
from bnexact.scores.local import LocalScores

Nodes = frozenset[Hashable]
LabelledWeights = Mapping[Any, Mapping[Any, float]]
Families = dict[Hashable, dict[Nodes, float]]  # a number for each child and parent set


@dataclass(frozen=True, eq=False)
class Answer:
    """Posterior probabilities. Matrices are [parent, child], in the order of ``variables``."""

    variables: tuple[Hashable, ...]
    log_total: float
    edges: NDArray[np.float64]
    ancestors: NDArray[np.float64]
    parent_sets: Families  # every parent set of non-zero weight


def read_families(log_weights: LabelledWeights) -> Families:
    """Check the input, and keep the parent sets of non-zero weight."""
    scores = LocalScores.from_dict(log_weights)
    families = {
        child: {frozenset(parents): w for parents, w in scores.families(child) if w > -math.inf}
        for child in scores.variables
    }
    for child, listed in families.items():
        if any(abs(w) > 1e16 for w in listed.values()):  # beyond a Decimal's exponent, once summed
            raise ValueError(
                f"A log weight of {child!r} is too far from 0. Keep them within ±1e16, "
                "and use -inf for weight zero."
            )
    return families


def membership(sets: Families) -> NDArray[np.float64]:
    """[u, v] is the probability that u is in v's set, given each variable's distribution of sets.

    For parent sets these are the edges (Eq. 36).
    """
    return np.array(
        [
            [min(1.0, math.fsum(p for nodes, p in sets[v].items() if u in nodes)) for v in sets]
            for u in sets
        ]
    )


def no_dag() -> NoDagError:
    return NoDagError(
        "The weights give every DAG weight zero. Allow more parent sets, such as the empty one."
    )
