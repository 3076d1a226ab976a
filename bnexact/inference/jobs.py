"""From what the user passed to a model: the table checked, and its parent sets scored."""

from dataclasses import replace
from typing import Any

import numpy as np

from bnexact.data import as_frame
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
        self, data: Any, score: Any, prior: Any, max_parents: Any, interventions: Any, counts: Any
    ) -> None:
        frame = as_frame(data)
        self.names = Variables(frame.columns)
        self.sample = make_sample(frame, interventions, counts)
        self.score = choose_score(score, frame)
        self.prior = resolve(prior, self.names)
        self.max_parents = in_degree_bound(max_parents, len(self.names))

    @property
    def summary(self) -> dict[str, str]:
        summary = {"rows": f"{self.sample.counts.sum():,}", "score": repr(self.score)}
        if self.sample.manipulated:
            summary["manipulated variables"] = str(len(self.sample.manipulated))
        return summary

    def run(self, settings: Settings, check_size: SizeCheck | None) -> Model:
        with settings.runner() as runner:
            parent_sets, log_priors = candidate_sets(
                self.prior, self.max_parents, settings, check_size
            )
            log_scores = self.score._evaluate(self.sample, parent_sets, runner.team)
        if not all(np.isfinite(values).all() for values in log_scores):
            raise ValueError(f"{self.score!r} overflows on this table: use less extreme settings.")
        return Model(self.names, parent_sets, log_priors, log_scores, self.prior.order_modular)


def leave_out_given(model: Model, prior: ParentPrior) -> Model:
    """The model of the other variables given the roots that the prior conditions on."""
    if not prior.given.any():
        return model
    pairs = zip(model.log_scores, prior.given, strict=True)
    return replace(model, log_scores=[np.zeros(len(s)) if given else s for s, given in pairs])
