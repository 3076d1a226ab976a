"""What a score must do: code a table, and give the terms of its sets of variables."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial

from bnexact.runtime.team import Team
from bnexact.scores.coded import CodedTable, Counts, Sample
from bnexact.scores.scorer import Scorer, SetTerms
from bnexact.structure.bitsets import Floats, Masks


class Score(ABC):
    """A decomposable log marginal likelihood."""

    @abstractmethod
    def _encode(self, sample: Sample) -> CodedTable:
        """Decide each column's type, levels and scale, from the observed cells."""

    @abstractmethod
    def _terms(self, table: CodedTable, counts: Counts) -> SetTerms:
        """The terms of a table without gaps, with its rows counted so. Some count is positive."""

    def _bind(self, table: CodedTable) -> Scorer:
        return Scorer(self, table, partial(self._terms, table))

    def _evaluate(self, sample: Sample, parent_sets: Sequence[Masks], team: Team) -> list[Floats]:
        return self._bind(self._encode(sample)).all_children(parent_sets, team)
