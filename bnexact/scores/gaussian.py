"""The BGe score of continuous data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bnexact.data import numeric_columns
from bnexact.errors import AccuracyWarning, warn
from bnexact.runtime.arguments import check_positive
from bnexact.runtime.team import Team
from bnexact.scores._gaussian import log_determinants
from bnexact.scores.base import Sample, Score, run_in_chunks, shared_terms
from bnexact.structure import bitsets
from bnexact.structure.bitsets import Floats, Masks
from bnexact.structure.variables import Variables, listing

_TOO_COLLINEAR = (
    "Some columns are collinear to nearly every digit on a huge scale{effect}. Standardise the "
    "columns, or drop those that others determine."
)


@dataclass(frozen=True)
class BGe(Score):
    """The Gaussian score of Geiger and Heckerman, as corrected by Kuipers, Moffa and Heckerman.

    ``alpha_w`` defaults to n + alpha_mu + 1. ``prior_mean`` is a number, one number a column or
    a ``{column: number}`` dict, and defaults to the column means. Columns are not standardised,
    so their units matter.
    """

    alpha_mu: float = 1.0
    alpha_w: float | None = None
    prior_mean: Any = None

    def __post_init__(self) -> None:
        check_positive("alpha_mu", self.alpha_mu)
        if self.alpha_w is not None:
            check_positive("alpha_w", self.alpha_w)

    def _evaluate(self, sample: Sample, parent_sets: Sequence[Masks], team: Team) -> list[Floats]:
        if sample.manipulated:
            raise ValueError(
                "BGe does not take interventions. Bin the columns with discretize() and use BDeu "
                "or K2, or leave out the experimental rows."
            )
        n, n_rows = len(parent_sets), float(sample.counts.sum())
        excess = self.alpha_mu if self.alpha_w is None else self.alpha_w - n - 1
        if excess <= 0:
            raise ValueError(f"alpha_w must exceed n + 1 = {n + 1}; it is {self.alpha_w}.")
        t = self.alpha_mu / (self.alpha_mu + 1) * excess
        columns, log_scales = self._square_root_of_R(sample, t)
        score_errors = [0.0]

        def log_det(sets: Masks) -> Floats:
            words, results = bitsets.words(sets, n), np.empty(len(sets))
            n_data = columns.shape[1] - n
            run_in_chunks(
                team,
                len(sets),
                lambda chunk: score_errors.append(
                    log_determinants(
                        columns, n_data, n_rows, words[chunk], results[chunk], team.stop
                    )
                ),
            )
            return results + 2 * bitsets.sum_over_members(sets, log_scales)

        families = [masks | 1 << child for child, masks in enumerate(parent_sets)]
        terms = shared_terms([*families, *parent_sets], n, log_det)
        if not all(np.isfinite(term).all() for term in terms):
            raise ValueError(_TOO_COLLINEAR.format(effect=""))
        if max(score_errors) > 1e-6:
            effect = f", so BGe scores may be off by {max(score_errors):.0e}"
            warn(_TOO_COLLINEAR.format(effect=effect), AccuracyWarning)

        a = excess + 1 + np.arange(n)  # by the number of parents
        constant = (
            -n_rows / 2 * math.log(math.pi)
            + math.log(self.alpha_mu / (self.alpha_mu + n_rows)) / 2
            + np.array([math.lgamma((x + n_rows + 1) / 2) - math.lgamma((x + 1) / 2) for x in a])
            + (a + np.arange(n) + 1) / 2 * math.log(t)
        )
        scores = []
        for masks, family, parents in zip(parent_sets, terms[:n], terms[n:], strict=True):
            size = bitsets.sizes(masks, n)
            scores.append(constant[size] - (a[size] + n_rows) / 2 * (family - parents) - family / 2)
        return scores

    def _square_root_of_R(self, sample: Sample, t: float) -> tuple[Floats, Floats]:
        """The columns of an M with M'M = R, each divided by a power of two, and its log."""
        is_counted = sample.counts > 0
        values, counts = numeric_columns(sample.frame)[is_counted], sample.counts[is_counted]
        prior_mean = self._prior_mean(Variables(sample.frame.columns))
        largest = np.fmax(np.abs(values).max(axis=0), np.abs(prior_mean))
        exponents = np.frexp(largest)[1].clip(0) // 64 * 64  # only against overflow
        values = np.ldexp(values, -exponents)
        # Measuring from a data point keeps a constant column at exactly zero.
        shifted = values - values[0]
        shifted_mean = np.average(shifted, axis=0, weights=counts)
        scatter_root = np.linalg.qr((shifted - shifted_mean) * np.sqrt(counts)[:, None], mode="r")
        offset = np.nan_to_num(values[0] - np.ldexp(prior_mean, -exponents) + shifted_mean)
        n_rows = float(counts.sum())
        offset *= math.sqrt(self.alpha_mu / (self.alpha_mu + n_rows) * n_rows)
        M = np.vstack([scatter_root, offset, np.diag(np.ldexp(math.sqrt(t), -exponents))])
        rescale = np.frexp(np.abs(M).max(axis=0))[1]
        columns = np.ascontiguousarray(np.ldexp(M, -rescale).T)
        return columns, (exponents + rescale) * math.log(2)

    def _prior_mean(self, names: Variables) -> Floats:
        """NaN stands for the column's own mean."""
        given = self.prior_mean
        if given is None:
            return np.full(len(names), np.nan)
        if isinstance(given, Mapping | pd.Series):
            by_index = {names.index(label): value for label, value in given.items()}
            if absent := [label for label in names.labels if names.index(label) not in by_index]:
                raise ValueError(f"prior_mean lacks {listing(absent)}: give every column a mean.")
            given = [by_index[index] for index in range(len(names))]
        means = np.asarray(given, np.float64)
        if means.shape not in ((), (len(names),)) or not np.isfinite(means).all():
            raise ValueError(
                f"prior_mean must be a finite number, or one for each of the {len(names)} columns."
            )
        return np.broadcast_to(means, len(names))
