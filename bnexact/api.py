"""The entry points: from a table, through local scores and a prior, to a posterior."""

import os
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnexact.distribution import check_accuracy, edges_under_prior
from bnexact.inference import storage
from bnexact.inference.jobs import ScoringJob, leave_out_given
from bnexact.inference.model import (
    Model,
    candidate_sets,
    in_degree_bound,
    model_of_scores,
)
from bnexact.inference.settings import Settings
from bnexact.inference.sums import Inference
from bnexact.priors import Prior, Uniform, resolve
from bnexact.report.matrix import labelled
from bnexact.result import Posterior
from bnexact.runtime.arguments import check_count
from bnexact.scores.base import Score
from bnexact.scores.jkl import read_scores
from bnexact.scores.local import LocalScores
from bnexact.structure.variables import Variables


def posterior(
    data: Any,
    *,
    score: Score | None = None,
    prior: Prior | None = None,
    max_parents: int | None = None,
    interventions: Any = None,
    counts: Any = None,
    tol: float = 1e-10,
    n_threads: int | None = None,
    memory_limit: float | None = None,
    progress: bool | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Posterior:
    """The exact posterior over all DAGs on the variables of ``data``.

    Parameters
    ----------
    data
        A DataFrame (pandas or Polars), Arrow table, 2-D array, dict of columns, the path of a
        table or of a ``.jkl`` score file, or `LocalScores`.
    score
        `BDeu`, `K2` or `BGe`. By default ``BDeu(1)`` for discrete and ``BGe()`` for continuous
        data.
    prior
        The weight of each DAG; `Uniform` by default.
    max_parents
        The in-degree bound. None is no bound.
    interventions
        ``{variable: boolean row mask}``: the rows in which the experimenter set that variable.
    counts
        How many times each row was observed.
    tol
        A bound on the error from skipping negligible steps. 0 skips none.
    n_threads
        All usable cores by default. The result does not depend on it.
    memory_limit
        In bytes; by default, what is available. A job that needs more is refused at once.
    progress
        By default a bar appears after two seconds, in a terminal or a notebook.
    client
        A ``dask.distributed.Client`` to run the sums on.
    checkpoint
        A directory for finished slices. Running the same job again resumes from them.

    Examples
    --------
    >>> post = posterior({"rain": [0, 0, 1, 1] * 5, "wet": [0, 0, 1, 1] * 5})
    >>> round(float(post.edges.loc["rain", "wet"]), 3)  # the data cannot tell the direction
    0.5
    """
    settings = Settings(tol, n_threads, memory_limit, progress, client)
    directory = None if checkpoint is None else Path(checkpoint).expanduser()
    if isinstance(data, str | os.PathLike) and Path(data).suffix.lower() == ".jkl":
        data = read_scores(data)
    if isinstance(data, LocalScores):
        _refuse_table_options(score=score, interventions=interventions, counts=counts)
        job, resolved = None, resolve(prior, data.names)
        model = model_of_scores(data, resolved, in_degree_bound(max_parents, len(data.names)))
        summary = {"score": data.description}
    else:
        job = ScoringJob(data, score, prior, max_parents, interventions, counts)
        check_size = Inference(settings, job.prior.order_modular, directory).check_size
        model, summary = job.run(settings, check_size), job.summary
        resolved = job.prior
    model = leave_out_given(model, resolved)
    model.require_a_dag()
    inference = Inference(
        settings, model.order_modular, directory, is_known_to_fit=not isinstance(data, LocalScores)
    )
    marginals = inference.marginals(model.families)
    summary["prior"] = repr(Uniform() if prior is None else prior)
    summary["max parents"] = "no bound" if max_parents is None else str(max_parents)
    summary = {"variables": str(len(model.names))} | summary
    return Posterior(model, marginals, settings, summary, job)


def local_scores(
    data: Any,
    *,
    score: Score | None = None,
    max_parents: int | None = None,
    interventions: Any = None,
    counts: Any = None,
    prior: Prior | None = None,
    n_threads: int | None = None,
    memory_limit: float | None = None,
    progress: bool | None = None,
) -> LocalScores:
    """The log score of every child and parent set. The arguments are those of `posterior`.

    ``prior`` only says which parent sets need no score; its weights are not included.
    """
    settings = Settings(n_threads=n_threads, memory_limit=memory_limit, progress=progress)
    job = ScoringJob(data, score, prior, max_parents, interventions, counts)
    model = job.run(settings, None)
    return LocalScores(model.names.labels, model.parent_sets, model.log_scores, repr(job.score))


def prior_edges(
    variables: Iterable[Hashable] | int,
    *,
    prior: Prior | None = None,
    max_parents: int | None = None,
) -> pd.DataFrame:
    """The probability of each edge before any data, given the variables or their number.

    >>> round(float(prior_edges(3).loc[0, 1]), 2)  # 8 of the 25 DAGs
    0.32
    """
    if not isinstance(variables, Iterable) or isinstance(variables, str):
        variables = range(check_count("The number of variables", variables, 1))
    names, settings = Variables(variables), Settings()
    resolved = resolve(prior, names)
    inference = Inference(settings, resolved.order_modular)
    bound = in_degree_bound(max_parents, len(names))
    parent_sets, log_priors = candidate_sets(resolved, bound, settings, None)
    no_data = [np.zeros(len(masks)) for masks in parent_sets]
    model = Model(names, parent_sets, log_priors, no_data, resolved.order_modular)
    model.require_a_dag()
    edges, error = edges_under_prior(model, inference)
    check_accuracy(error, settings.tol)
    return labelled(edges, names, "parent", "child")


def load(
    path: str | os.PathLike[str],
    *,
    n_threads: int | None = None,
    memory_limit: float | None = None,
    progress: bool | None = None,
    client: Any = None,
) -> Posterior:
    """Read a result written by `Posterior.save`. The options apply to any further passes."""
    saved = storage.read(path)
    settings = Settings(saved.tol, n_threads, memory_limit, progress, client)
    return Posterior(saved.model, saved.marginals, settings, saved.summary)


def _refuse_table_options(**options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(
                f"{name}= applies to a table, and these scores are already computed. Give it to "
                "local_scores instead."
            )
