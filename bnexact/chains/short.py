"""One short annealed chain: a rough answer, whose errors average out over many resamples."""

import math
from dataclasses import replace

import numpy as np

from bnexact.chains.annealing import anneal
from bnexact.chains.lattice import evenly
from bnexact.chains.parent_sets import graphs_of
from bnexact.chains.runner import ChainRunner
from bnexact.chains.schedule import plan
from bnexact.chains.target import Target
from bnexact.chains.tuning import Tuning
from bnexact.coding.table import CodedTable, Counts
from bnexact.engine.tasks.runner import LocalRunner
from bnexact.inference.settings import Settings
from bnexact.runtime.cancellation import cancellable
from bnexact.runtime.team import Team
from bnexact.scores.base import Score
from bnexact.structure.bitsets import Flags, Floats
from bnexact.structure.parent_prior import ParentPrior

_LARGEST_BLOCK = 9
_N_ROUNDS = 4  # that are averaged


def short_chain(
    score: Score,
    table: CodedTable,
    weights: Counts | Floats,
    prior: ParentPrior,
    max_parents: int,
    n_draws: int,
    rng: np.random.Generator,
    team: Team,
    effort: float = 1.0,
) -> tuple[Floats, Flags]:
    """The edges as [parent, child], and draws as [draw, parent, child], for these row weights.

    The table has no gaps, and a score that counts needs whole weights. The work is proportional to
    ``effort``, runs in the calling thread, and raises StoppedError once ``team`` is stopped.
    """
    target = Target.of_table(score, table, weights, prior, max_parents, Settings(n_threads=1))
    if not target.is_sampled.any():
        only = (
            graphs_of(target.lists.best_dag_near(range(target.n)))
            if target.lists
            else prior.required
        )
        return only.astype(np.float64), only[None].repeat(n_draws, axis=0)
    tuning = Tuning()
    n_sweeps = max(2, round(effort * len(tuning.search_powers)))
    powers = np.geomspace(tuning.search_powers[0], 1, n_sweeps - 1).tolist()
    tuning = replace(tuning, search_powers=(*powers, 1))
    runner = ChainRunner(LocalRunner(cancellable(team)), target, tuning)
    [latest] = anneal(runner, [rng], 1, _LARGEST_BLOCK)

    used, rounds = None, []
    if target.lists is not None:
        importance = np.zeros(target.lists.starts[-1])
        importance[latest.positions] = latest.probabilities
        used = target.lists.likely_first(importance, tuning.likely_mass, tuning.cheap_list)
    runner.follow(plan(target, tuning, _LARGEST_BLOCK, latest.edges, used))
    for _ in range(math.ceil(effort * _N_ROUNDS)):
        [latest] = runner.round([latest.chain])
        rounds.append(latest)
    draws = np.concatenate([each.draws for each in rounds])
    kept = evenly(np.arange(max(len(draws), n_draws)), n_draws) % len(draws)
    return np.mean([each.edges for each in rounds], axis=0), graphs_of(draws[kept]).copy()
