"""Other programs' answers, as labelled edge matrices."""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from time import perf_counter

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bnexact import bitsets, memory
from bnexact.errors import NoDagError
from bnexact.result import labelled
from bnexact.scores.local import LocalScores

_SUMU_TABLES = 8  # a generous count of the n × 2^(n−1) arrays that are alive at once


@dataclass(frozen=True, eq=False)
class SumuResult:
    """``edges`` and ``log_total`` are as in `Posterior`. ``seconds`` is the solver's time alone."""

    edges: pd.DataFrame
    log_total: float
    seconds: float


def has_sumu() -> bool:
    return find_spec("sumu") is not None


def sumu_edges(scores: LocalScores) -> SumuResult:
    """The uniform-prior posterior from ``sumu.aps``, Talvitie and Pensar's exact solver."""
    try:
        sumu = import_module("sumu")
    except ImportError as error:
        raise ImportError(
            "This comparison needs sumu, which builds from source and so is in no extra: run "
            "pip install sumu."
        ) from error
    n = len(scores.variables)
    memory.require(8 * _SUMU_TABLES * n << n - 1, None, "Running sumu", "Use fewer variables.")
    # A column is a parent set with the child's own bit squeezed out.
    columns = [
        bitsets.project(masks, [u for u in range(n) if u != child], n)
        for child, masks in enumerate(scores.masks)
    ]
    weights = np.full((n, 1 << n - 1), -np.inf)
    for child, values in enumerate(scores.values):
        weights[child, columns[child]] = values

    start = perf_counter()
    log_joint = sumu.aps(weights)
    seconds = perf_counter() - start

    log_totals = logsumexp(log_joint, axis=1)  # each child's parent sets share out the total
    if not np.isfinite(log_totals).all():
        raise NoDagError("sumu gives every DAG weight zero. List more parent sets.")
    edges = [
        bitsets.sum_over_sets(masks, np.exp(log_joint[v, columns[v]] - log_totals[v]), n)
        for v, masks in enumerate(scores.masks)
    ]
    matrix = labelled(np.column_stack(edges), scores.names, "parent", "child")
    return SumuResult(matrix, float(np.median(log_totals)), seconds)
