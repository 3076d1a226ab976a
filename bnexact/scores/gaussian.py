"""The BGe score of continuous data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bnexact.data.columns import numeric_columns
from bnexact.runtime.arguments import check_positive
from bnexact.scores._gaussian import log_determinants
from bnexact.scores.base import NormalPrior, Score
from bnexact.scores.coded import CodedTable, Counts, Sample, code_table
from bnexact.scores.scales import standardized
from bnexact.scores.scorer import Batch, SetTerms
from bnexact.structure.bitsets import Floats, Words, sum_over_members, word_sizes
from bnexact.structure.variables import Variables, listing


@dataclass(frozen=True)
class BGe(Score):
    """The Gaussian score of Geiger and Heckerman, as corrected by Kuipers, Moffa and Heckerman.

    Parameters
    ----------
    alpha_mu
        How many rows the prior mean is worth.
    alpha_w
        The Wishart prior's degrees of freedom; n + alpha_mu + 1 by default.
    prior_mean
        A number, one number a column or a ``{column: number}`` dict. By default the column means.
    standardize
        True divides each centred column by its standard deviation, and ``prior_mean`` is then on
        that scale. Otherwise units matter: the prior expects a spread near 1.

    Examples
    --------
    >>> from bnexact import local_scores
    >>> metres, centimetres = {"height": [1.62, 1.80, 1.75]}, {"height": [162, 180, 175]}
    >>> for table in (metres, centimetres):
    ...     print(round(local_scores(table, score=BGe(standardize=True))["height", ()], 3))
    -5.385
    -5.385
    """

    alpha_mu: float = 1.0
    alpha_w: float | None = None
    prior_mean: Any = None
    standardize: bool = False

    def __post_init__(self) -> None:
        check_positive("alpha_mu", self.alpha_mu)
        if self.alpha_w is not None:
            check_positive("alpha_w", self.alpha_w)
        if not isinstance(self.standardize, bool | np.bool_):
            raise TypeError(f"standardize must be True or False, not {self.standardize!r}.")

    def _encode(self, sample: Sample) -> CodedTable:
        columns = list(numeric_columns(sample.frame).T)
        table = code_table(sample, columns, standardized if self.standardize else None)
        self._normal_prior(table, table.counts)  # refuses bad settings before any long work
        return table

    def _terms(self, table: CodedTable, counts: Counts) -> SetTerms:
        return _BGeTerms(table, counts, self._normal_prior(table, counts))

    def _normal_prior(self, table: CodedTable, counts: Counts) -> NormalPrior:
        n = len(table.labels)
        excess = self.alpha_mu if self.alpha_w is None else self.alpha_w - n - 1
        if excess <= 0:
            raise ValueError(f"alpha_w must exceed n + 1 = {n + 1}; it is {self.alpha_w}.")
        mean = self._prior_mean(Variables(table.labels))
        if self.prior_mean is None:
            # The prior must not move with what is filled in.
            for v in np.flatnonzero(table.missing.any(axis=1)):
                seen = ~table.missing[v]
                weights = counts[seen] if counts[seen].any() else table.counts[seen]
                mean[v] = (table.values[v, seen] * (weights / weights.sum())).sum()
        return NormalPrior(self.alpha_mu, excess, mean)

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


class _BGeTerms(SetTerms):
    """A set's term is the log determinant of its part of R."""

    rounding_advice = (
        "Some columns are collinear to nearly every digit on a huge scale. Use "
        "BGe(standardize=True), or drop the columns that others determine."
    )

    def __init__(self, table: CodedTable, counts: Counts, prior: NormalPrior) -> None:
        n, n_rows = len(table.labels), float(counts.sum())
        self._n_rows = n_rows
        self._columns, self._log_scales = square_root_of_R(table, counts, prior)
        self._a = a = prior.excess + 1 + np.arange(n)  # by the number of parents
        self._constant = (
            -n_rows / 2 * math.log(math.pi)
            + math.log(prior.alpha_mu / (prior.alpha_mu + n_rows)) / 2
            + np.array([math.lgamma((x + n_rows + 1) / 2) - math.lgamma((x + 1) / 2) for x in a])
            + (a + np.arange(n) + 1) / 2 * math.log(prior.t)
        )

    def evaluate(self, sets: Words, variant: int, batch: Batch) -> Floats:
        columns, results, errors = self._columns, np.empty(len(sets)), [self.rounding_error]
        n, length = columns.shape

        def work(chunk: slice) -> None:
            error = log_determinants(
                columns, length - n, self._n_rows, sets[chunk], word_sizes(sets[chunk]).max(),
                batch.child, results[chunk], batch.team.stop,
            )  # fmt: skip
            errors.append(error)

        batch.run(len(sets), 8 * length, work)
        self.rounding_error = max(errors)
        return results + 2 * sum_over_members(sets, self._log_scales)

    def scores(self, parents: Words, of_families: Floats, of_parents: Floats) -> Floats:
        size = word_sizes(parents)
        with np.errstate(invalid="ignore"):  # the caller refuses what is not finite
            gain = of_families - of_parents
            return (
                self._constant[size] - (self._a[size] + self._n_rows) / 2 * gain - of_families / 2
            )


def triangular_root(matrix: Floats) -> Floats:
    """The upper triangular T with T'T = M'M."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def square_root_of_R(
    table: CodedTable, counts: Counts, prior: NormalPrior
) -> tuple[Floats, Floats]:
    """The columns of an M with M'M = R, each divided by a power of two, and its log."""
    values, counts = np.ascontiguousarray(table.values.T[counts > 0]), counts[counts > 0]
    largest = np.fmax(np.abs(values).max(axis=0), np.abs(prior.mean))
    exponents = np.frexp(largest)[1].clip(0) // 64 * 64  # only against overflow
    values = np.ldexp(values, -exponents)
    # Measuring from a data point keeps a constant column at exactly zero.
    shifted = values - values[0]
    shifted_mean = np.average(shifted, axis=0, weights=counts)
    scatter_root = triangular_root((shifted - shifted_mean) * np.sqrt(counts)[:, None])
    offset = np.nan_to_num(values[0] - np.ldexp(prior.mean, -exponents) + shifted_mean)
    n_rows = float(counts.sum())
    offset *= math.sqrt(prior.alpha_mu / (prior.alpha_mu + n_rows) * n_rows)
    M = np.vstack([scatter_root, offset, np.diag(np.ldexp(math.sqrt(prior.t), -exponents))])
    rescale = np.frexp(np.abs(M).max(axis=0))[1]
    columns = np.ascontiguousarray(np.ldexp(M, -rescale).T)
    return columns, (exponents + rescale) * math.log(2)
