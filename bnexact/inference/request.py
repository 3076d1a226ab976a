"""What the user asked of `posterior` or `estimate`, checked: a table to score, or given scores."""

import os
from pathlib import Path
from typing import Any

from bnexact.inference.jobs import ScoringJob
from bnexact.inference.model import Model, in_degree_bound, model_of_scores
from bnexact.inference.source import Source
from bnexact.priors import Uniform, resolve
from bnexact.scores.jkl import read_scores
from bnexact.scores.local import LocalScores


class Request:
    """Exactly one of ``job`` and ``scores`` is None."""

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
        if isinstance(data, str | os.PathLike) and Path(data).suffix.lower() == ".jkl":
            data = read_scores(data)
        self.job: ScoringJob | None = None
        self.scores: LocalScores | None = None
        self.source: Source | None = None
        if isinstance(data, LocalScores):
            _refuse_table_options(score=score, interventions=interventions, counts=counts)
            self.scores, self.prior = data, resolve(prior, data.names)
            described = {"score": data.description}
        else:
            job = ScoringJob(
                data, score, prior, max_parents, interventions, counts, keep_gaps=keep_gaps
            )
            self.job, self.prior, self.source = job, job.prior, Source(job.score, job.coded)
            described = job.summary
        self.max_parents = in_degree_bound(max_parents, len(self.prior.names))
        self.summary = {
            "variables": str(len(self.prior.names)),
            **described,
            "prior": repr(Uniform() if prior is None else prior),
            "max parents": "no bound" if max_parents is None else str(max_parents),
        }

    def model_of_scores(self) -> Model:
        assert self.scores is not None
        return model_of_scores(self.scores, self.prior, self.max_parents)


def _refuse_table_options(**options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(
                f"{name}= applies to a table, and these scores are already computed. Give it to "
                "local_scores instead."
            )
