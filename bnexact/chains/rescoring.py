"""With gaps, each chain scores its own completed table again and again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bnexact.coding.table import CodedTable
from bnexact.inference.model import Model
from bnexact.networks.gaps import Completion
from bnexact.runtime.team import Team
from bnexact.scores.base import Score
from bnexact.structure import bitsets
from bnexact.structure.bitsets import Floats, Masks, Words


@dataclass(frozen=True, eq=False)
class Rescoring:
    """No set is pruned: one that is negligible on one completion need not be on the next."""

    score: Score
    table: CodedTable
    parent_sets: Sequence[Masks] | Sequence[Words]
    log_priors: Floats
    is_scored: Floats  # 0 for the sets of a variable that is conditioned on

    @classmethod
    def of(cls, score: Score, table: CodedTable, model: Model, given: np.ndarray) -> "Rescoring":
        n, sets = len(model.names), model.parent_sets
        return cls(
            score,
            table,
            sets if n <= 64 else [bitsets.words(masks, n) for masks in sets],
            np.concatenate(model.log_priors),
            (~given).repeat(list(map(len, sets))).astype(np.float64),
        )

    @property
    def cost(self) -> float:
        """Of one redraw and one scoring, in the schedule's nanoseconds."""
        n_sets, n_rows = len(self.log_priors), len(self.table.counts)
        return 2e6 + 2e5 * len(self.parent_sets) + n_sets * (100 + n_rows / 2) + 3000 * n_rows

    def start(self, rng: np.random.Generator) -> Completion:
        return self.score._family_model().completion(self.table, rng)

    def log_weights(self, completion: Completion, team: Team) -> Floats:
        scorer = self.score._bind(completion.table)
        if self.parent_sets[0].ndim == 1:
            scores = scorer.all_children(self.parent_sets, team)
        else:
            scores = [scorer.one_child(*each, team) for each in enumerate(self.parent_sets)]
        return self.log_priors + np.concatenate(scores) * self.is_scored
