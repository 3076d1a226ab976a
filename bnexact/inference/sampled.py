"""What a sampler found: all that an estimate holds besides its model."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnexact.structure.bitsets import Floats


class Sampled(NamedTuple):
    """A DAG is, for each child, the position of its parent set; 0 for one that is not sampled."""

    set_probabilities: list[Floats]
    is_sampled: NDArray[np.bool_]  # the others are summed whole
    converged: bool
    standard_errors: Floats
    chain_edges: Floats  # [chain, parent, child]
    draws: NDArray[np.int64]  # [draw, child]
    best_dag: NDArray[np.int64]
    log_scores: Floats  # [chain, round]
    n_burn_in: int  # rounds
    prior_edges: Floats | None = None

    @classmethod
    def exact(cls, set_probabilities: list[Floats], edges: Floats, n_chains: int) -> "Sampled":
        """Where no chain had to run."""
        n = len(edges)
        return cls(
            set_probabilities,
            is_sampled=np.zeros(n, bool),
            converged=True,
            standard_errors=np.zeros((n, n)),
            chain_edges=np.tile(edges, (n_chains, 1, 1)),
            draws=np.zeros((1, n), np.int64),
            best_dag=np.zeros(n, np.int64),
            log_scores=np.zeros((n_chains, 0)),
            n_burn_in=0,
        )

    def beside(self, exact: "Sampled") -> "Sampled":
        """With the variables that were not sampled taken from ``exact``."""
        pairs = zip(self.is_sampled, self.set_probabilities, exact.set_probabilities, strict=True)
        return self._replace(
            set_probabilities=[own if is_own else other for is_own, own, other in pairs],
            chain_edges=np.where(self.is_sampled, self.chain_edges, exact.chain_edges),
        )
