"""What a score must do: code a table, give the terms of its sets, and state its prior."""

from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np

from bnexact.scores.coded import CodedTable, Counts, Sample
from bnexact.scores.scorer import Scorer, SetTerms
from bnexact.structure.bitsets import Floats


class NormalPrior(NamedTuple):
    """The normal-Wishart prior of any k continuous columns."""

    alpha_mu: float  # the rows that the prior mean is worth
    excess: float  # the degrees of freedom are k + 1 + excess
    mean: Floats  # by variable; NaN stands for the column's own mean

    @property
    def t(self) -> float:
        return self.alpha_mu / (self.alpha_mu + 1) * self.excess

    def means(self, table: CodedTable, counts: Counts) -> Floats:
        """``mean``, with each column's own where it is left open."""
        weights = counts if counts.any() else table.counts
        own = (table.values * (weights / weights.sum())).sum(axis=1)
        return np.where(np.isnan(self.mean), own, self.mean)


class Score(ABC):
    """A decomposable log marginal likelihood."""

    @abstractmethod
    def _encode(self, sample: Sample) -> CodedTable:
        """Decide each column's type, levels and scale, from the observed cells."""

    @abstractmethod
    def _terms(self, table: CodedTable, counts: Counts) -> SetTerms:
        """The terms of a table without gaps, with its rows counted so. Some count is positive."""

    def _log_pseudo_count(self, log_cells: float) -> float:
        """The log of the Dirichlet prior's count for each cell of a family's discrete members."""
        return 0.0

    def _normal_prior(self, table: CodedTable, counts: Counts) -> NormalPrior:
        """The prior of the continuous members, for a child that is scored on these counts."""
        return NormalPrior(alpha_mu=1.0, excess=1.0, mean=np.zeros(len(table.labels)))

    def _bind(self, table: CodedTable) -> Scorer:
        return Scorer(self, table, partial(self._terms, table))
