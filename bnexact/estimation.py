"""The entry point for tables that are too wide to sum, or that have gaps."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from bnexact.advice import Case, review
from bnexact.chains import pruning
from bnexact.chains.crew import Crew
from bnexact.chains.lists import ParentLists
from bnexact.chains.rescoring import Rescoring
from bnexact.chains.routes import LARGEST_LEAP
from bnexact.chains.run import Goal, Run
from bnexact.engine import footprint
from bnexact.errors import ConvergenceWarning, UnsupportedError, warn
from bnexact.estimate_result import Estimate, summed_part
from bnexact.inference import sizing
from bnexact.inference.model import Model, edge_matrix, groups_of, leave_out_given
from bnexact.inference.prior_edges import model_of_prior, quick_prior_edges
from bnexact.inference.request import Request
from bnexact.inference.sampled import Sampled
from bnexact.inference.settings import Settings
from bnexact.inference.sums import Inference
from bnexact.priors import Prior
from bnexact.runtime import memory
from bnexact.runtime.arguments import check_count, check_positive, check_real
from bnexact.scores.base import Score

_SUMMED_WHOLE = 22  # variables; the sum takes seconds at worst
_PRUNED_SHARE = 0.01  # of the precision
_MOST_CHAINS = 256


def estimate(
    data: Any,
    *,
    score: Score | None = None,
    prior: Prior | None = None,
    max_parents: int | None = None,
    interventions: Any = None,
    counts: Any = None,
    precision: float = 0.01,
    max_seconds: float = 600,
    chains: int = 4,
    max_block: int | None = None,
    rng: Any = None,
    n_threads: int | None = None,
    memory_limit: float | None = None,
    progress: bool | None = None,
    client: Any = None,
) -> Estimate:
    """Estimate the posterior over DAGs by Gibbs sampling, where `posterior` cannot sum it.

    Each step redraws the parents of a block of variables from their exact posterior given the
    rest. Missing cells are drawn too, which assumes that they are missing at random.

    Parameters
    ----------
    data, score, prior, max_parents, interventions, counts
        As for `posterior`, but the table may have gaps and the prior cannot be `OrderModular`.
    precision
        The run ends when the chains agree and no edge has a larger standard error.
    max_seconds
        Or after about this long, with a `ConvergenceWarning`. Scoring counts, but is not cut short.
    chains
        How many, from starts far apart; at least 2.
    max_block
        The most variables that are summed at once. By default a group of up to 22 is summed
        whole. In a larger one, steps take up to 14, the search for modes 22, and leaps between
        modes 48. A cap holds for all three, and can slow a hard table a great deal.
    rng
        A seed or a `numpy.random.Generator`. It fixes the result unless the time runs out.
    n_threads, memory_limit, progress, client
        As for `posterior`. Each chain takes one thread, here or on the cluster.

    Returns
    -------
    Estimate
        Check its ``converged``, and read ``edges`` beside ``standard_errors``.

    Examples
    --------
    >>> with_gaps = table.iloc[:200, :5].copy()
    >>> with_gaps.iloc[::7, 2] = None
    >>> est = estimate(with_gaps, max_parents=2, chains=2, rng=0)
    >>> est.converged
    True
    """
    goal = _goal(precision, max_seconds, max_block)
    if check_count("chains", chains, 2) > _MOST_CHAINS:
        raise ValueError(f"chains must be at most {_MOST_CHAINS}, not {chains}.")
    # A seed of its own, since not every generator can spawn.
    seed = np.random.default_rng(rng).integers(2**63, size=4)
    settings = Settings(n_threads=n_threads, memory_limit=memory_limit, progress=progress)
    on_cluster = replace(settings, client=client)
    request = Request(data, score, prior, max_parents, interventions, counts, keep_gaps=True)
    if request.prior.order_modular:
        raise UnsupportedError(
            "estimate cannot use OrderModular, whose weight is no product over the variables. "
            "Use the prior without it, or posterior()."
        )
    model, rescoring = _model(request, goal.precision * _PRUNED_SHARE, settings)
    model.require_a_dag()

    is_sampled = np.array([len(masks) > 1 for masks, _ in model.families])
    goal = replace(goal, max_block=_largest_that_fits(model, goal.max_block, settings, chains))
    if rescoring is None:
        whole = _largest_that_fits(model, max_block, settings, 1)
        for group in groups_of([masks for masks, _ in model.families], False):
            is_sampled[group] = len(group) > whole
    families = summed_part(model, is_sampled).families
    marginals = Inference(settings, False).marginals(families)
    edges = edge_matrix(families, marginals.set_probabilities)
    sampled = Sampled.exact(marginals.set_probabilities, edges, chains)
    if is_sampled.any():
        # Missing cells depend on the whole DAG. Otherwise the summed groups do not matter here.
        lists = ParentLists.of((model if rescoring else summed_part(model, ~is_sampled)).families)
        with on_cluster.runner() as runner:
            crew = Crew(runner, lists, is_sampled, rescoring, goal.deadline)
            sampled = Run(crew, goal, chains).outcome(np.random.default_rng(seed)).beside(sampled)

    sampled = sampled._replace(prior_edges=quick_prior_edges(request, settings))
    result = Estimate(model, sampled, settings, request.summary, request.source, marginals)
    if request.source is not None:
        job = request.source.score, request.source.table, request.prior, request.max_parents
        review(Case(*job, [masks for masks, _ in model.families], sampled.set_probabilities))
    if not result.converged:
        warn(result._doubts(precision, max_seconds), ConvergenceWarning)
    return result


def _goal(precision: float, max_seconds: float, max_block: int | None) -> Goal:
    check_positive("precision", precision)
    if precision >= 1:
        raise ValueError(f"precision is a probability's standard error: {precision} is too large.")
    if not check_real("max_seconds", max_seconds, "a number") > 0:
        raise ValueError(f"max_seconds must be positive, not {max_seconds!r}.")
    # A block of one could never reverse an edge that the data insist on.
    largest = _SUMMED_WHOLE if max_block is None else check_count("max_block", max_block, 2)
    deadline = time.monotonic() + float(max_seconds)
    return Goal(float(precision), deadline, largest, min(max_block or LARGEST_LEAP, LARGEST_LEAP))


def _model(request: Request, budget: float, settings: Settings) -> tuple[Model, Rescoring | None]:
    """The parent sets to sample among and, if there are gaps, the way to score them anew."""
    source, prior, bound = request.source, request.prior, request.max_parents
    if source is None:
        return pruning.pruned(leave_out_given(request.model(settings), prior), budget), None
    with settings.runner() as runner:
        if not source.table.has_gaps:
            scorer = source.score._bind(source.table)
            return pruning.score_and_prune(
                scorer, prior, bound, budget, settings, runner.team
            ), None
    prior.check(bound)
    pruning.check_rescoring_is_quick(prior, bound, settings)
    model = model_of_prior(prior, bound, settings)
    return model, Rescoring.of(source.score, source.table, model, prior.given)


def _largest_that_fits(model: Model, most: int | None, settings: Settings, at_once: int) -> int:
    """How many variables can be summed together, by each of so many chains."""
    counts = sorted(map(len, model.parent_sets))
    for size in range(min(most or _SUMMED_WHOLE, len(counts)), 2, -1):
        needed = footprint.table_bytes(counts[-size:], 1) * at_once + sizing.set_bytes(counts)
        if memory.fits(needed, settings.memory_limit):
            return size
    return 2
