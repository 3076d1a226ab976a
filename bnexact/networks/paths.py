"""Directed paths in DAGs that are given as matrices, [..., parent, child]."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnexact.structure.bitsets import Flags


def sum_over_paths(weights: NDArray[Any]) -> NDArray[Any]:
    """For each pair, the sum over the paths between them of the product of the edges' weights.

    This is (I - B)^-1 - I. Doubling needs no pivots, and a pair with no path gets exactly 0.
    """
    total, power = weights, weights
    for _ in range(weights.shape[-1].bit_length()):
        if not power.any():
            break
        total = total + total @ power
        power = power @ power
    return total


def ancestry(dags: Flags) -> Flags:
    """Whether there is a directed path: [..., ancestor, descendant]."""
    reach = dags
    while True:
        steps = reach.astype(np.float32)
        further = reach | (steps @ steps > 0)
        if (further == reach).all():
            return reach
        reach = further


def parents_first(reach: Flags) -> NDArray[np.intp]:
    """A topological order, given one DAG's `ancestry`."""
    if reach.diagonal().any():
        raise ValueError("The graph has a cycle.")
    return np.argsort(reach.sum(axis=0), kind="stable")
