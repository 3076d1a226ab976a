"""The table behind a result, which effects need and a saved result does not hold."""

from dataclasses import dataclass
from typing import Any

from bnexact.data import as_frame
from bnexact.scores.base import Score
from bnexact.scores.coded import CodedTable
from bnexact.scores.sample import make_sample


@dataclass(frozen=True, eq=False)
class Source:
    score: Score
    table: CodedTable | None
    saved_digest: str = ""

    @property
    def digest(self) -> str:
        return self.saved_digest if self.table is None else self.table.digest

    def given(self, data: Any, interventions: Any, counts: Any) -> "Source":
        """With the rows back, if they are the ones that were scored."""
        refusal = (
            "data= is not the table that this result was computed from{}. Give the same columns "
            "and rows in the same order, with any counts= and interventions= that it had."
        )
        sample = make_sample(as_frame(data, keep_gaps=True), interventions, counts)
        try:
            table = self.score._encode(sample)
        except ValueError as error:
            raise ValueError(refusal.format(f" ({error})")) from None
        if table.digest != self.digest:
            raise ValueError(refusal.format(""))
        return Source(self.score, table)
