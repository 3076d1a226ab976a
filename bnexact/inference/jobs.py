"""From what the user passed to a model: the table checked, and its parent sets scored."""

from dataclasses import replace
from typing import Any

import numpy as np

from bnexact.data import as_frame
from bnexact.data.gaps import ROWS_DROPPED
from bnexact.inference.model import (
    Model,
    SizeCheck,
    candidate_sets,
    in_degree_bound,
)
from bnexact.inference.settings import Settings
from bnexact.priors import resolve
from bnexact.scores.sample import choose_score, make_sample
from bnexact.structure.parent_prior import ParentPrior
from bnexact.structure.variables import Variables


class ScoringJob:
    """A table with its options checked, ready to be scored."""

    def __init__(
        self,
        data: Any,
        score: Any,
        prior: Any,
        max_parents: Any,
        interventions: Any,
        counts: Any,
        *,
        keep_gaps: bool = False,
    ) -> None:
        frame = as_frame(data, keep_gaps)
        self.names = Variables(frame.columns)
        sample = make_sample(frame, interventions, counts)
        self.score = choose_score(score, frame)
        self.prior = resolve(prior, self.names)
        self.max_parents = in_degree_bound(max_parents, len(self.names))
        self.coded = self.score._encode(sample)
        self._rows_dropped = frame.attrs.get(ROWS_DROPPED)

    @property
    def summary(self) -> dict[str, str]:
        dropped = f" ({self._rows_dropped:,} more dropped for gaps)" if self._rows_dropped else ""
        summary = {
            "rows": f"{self.coded.n_rows:,}{dropped}",
            "score": repr(self.score),
            "columns": self.coded.kinds,
        }
        if self.coded.has_gaps:
            n_gaps = (self.coded.missing * self.coded.counts).sum()
            summary["gaps"] = f"{n_gaps:,} cells, taken as missing at random"
        if self.coded.manipulated:
            summary["manipulated variables"] = str(len(self.coded.manipulated))
        return summary

    def run(self, settings: Settings, check_size: SizeCheck | None) -> Model:
        with settings.runner() as runner:
            parent_sets, log_priors = candidate_sets(
                self.prior, self.max_parents, settings, check_size
            )
            log_scores = self.score._bind(self.coded).all_children(parent_sets, runner.team)
        return Model(self.names, parent_sets, log_priors, log_scores, self.prior.order_modular)


def leave_out_given(model: Model, prior: ParentPrior) -> Model:
    """The model of the other variables given the roots that the prior conditions on."""
    if not prior.given.any():
        return model
    pairs = zip(model.log_scores, prior.given, strict=True)
    return replace(model, log_scores=[np.zeros(len(s)) if given else s for s, given in pairs])
