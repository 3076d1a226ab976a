"""One DAG, as users get it."""

from collections.abc import Hashable
from dataclasses import dataclass


@dataclass(frozen=True)
class Dag:
    """A DAG's (parent, child) edges, and its posterior probability."""

    edges: list[tuple[Hashable, Hashable]]
    probability: float
    log_probability: float
