"""The score that `analyze` takes when the user names none."""

import math

import numpy as np
import pandas as pd

from bnexact.analysis.standard_numbers import as_standard_numbers
from bnexact.coding.table import Sample
from bnexact.data.columns import is_continuous, numbers_in
from bnexact.scores.base import Score
from bnexact.scores.discrete import BDeu
from bnexact.scores.linear import Linear
from bnexact.structure.bitsets import Floats

_MOST_CODES = 10  # whole numbers with more distinct values are measurements
_LEAST_TREND = 0.8  # the share of their dependence that straight lines show, if they are ratings

_LINEAR = "It fits any mix of columns and needs no bound on the parents, but misses interactions."
_BDEU = "It sees any dependence among categories, interactions too."


def choose_score(sample: Sample) -> tuple[Score, str]:
    """The score, and the reason for it."""
    is_number = np.array([_is_number(column) for _, column in sample.frame.items()])
    numbers = [column for _, column in sample.frame.iloc[:, is_number].items()]
    if not numbers:
        return BDeu(), f"since every column is a category. {_BDEU}"
    if any(is_continuous(column) or column.nunique() > _MOST_CODES for column in numbers):
        return Linear(), f"since some columns are measurements. {_LINEAR}"
    has_a_number = np.triu(is_number[:, None] | is_number, 1)
    trends, tables = (
        _pairwise_evidence(score, sample)[has_a_number].sum()
        for score in (Linear(transform="none"), BDeu())
    )
    if trends > _LEAST_TREND * tables:
        return Linear(), f"since the whole numbers behave as ratings, and not as codes. {_LINEAR}"
    return BDeu(), f"since the whole numbers behave as codes for categories. {_BDEU}"


def _is_number(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype) or numbers_in(column) is None:
        return False
    return is_continuous(column) or column.nunique() > 2


def _pairwise_evidence(score: Score, sample: Sample) -> Floats:
    """Pearson's chi-squared of each pair of variables less the BIC penalty, or else zero.

    With a whole number taken as one column and not as several, it is the test for a trend.
    """
    table = score._encode(sample)
    standard = as_standard_numbers(table, np.ones(len(table.counts)))
    columns, n_rows = np.nan_to_num(standard.columns), len(table.counts)
    gains = (columns @ columns.T) ** 2 / n_rows - math.log(n_rows)
    by_pair = np.zeros((len(table.labels),) * 2)
    np.add.at(by_pair, np.ix_(standard.owners, standard.owners), gains)
    return by_pair.clip(min=0)
