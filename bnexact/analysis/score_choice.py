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

_MOST_CODES = 10  # whole numbers with more distinct values are measurements

_LINEAR = "It fits any mix of columns and needs no bound on the parents, but misses interactions."
_BDEU = "It sees any dependence among categories, interactions too."


def choose_score(sample: Sample) -> tuple[Score, str]:
    """The score, and the reason for it."""
    numbers = [column for _, column in sample.frame.items() if _is_number(column)]
    if not numbers:
        return BDeu(), f"since every column is a category. {_BDEU}"
    if any(is_continuous(column) or column.nunique() > _MOST_CODES for column in numbers):
        return Linear(), f"since some columns are measurements. {_LINEAR}"
    if _pairwise_evidence(Linear(transform="none"), sample) > _pairwise_evidence(BDeu(), sample):
        return Linear(), f"since the whole numbers behave as ratings, and not as codes. {_LINEAR}"
    return BDeu(), f"since the whole numbers behave as codes for categories. {_BDEU}"


def _is_number(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype) or numbers_in(column) is None:
        return False
    return is_continuous(column) or column.nunique() > 2


def _pairwise_evidence(score: Score, sample: Sample) -> float:
    """Pearson's chi-squared less the BIC penalty, summed over the pairs that it shows to be linked.

    With a whole number taken as one column and not as several, it is the test for a trend.
    """
    table = score._encode(sample)
    standard = as_standard_numbers(table, np.ones(len(table.counts)))
    columns, n_rows = np.nan_to_num(standard.columns), len(table.counts)
    gains = (columns @ columns.T) ** 2 / n_rows - math.log(n_rows)
    by_pair = np.zeros((len(table.labels),) * 2)
    np.add.at(by_pair, np.ix_(standard.owners, standard.owners), gains)
    return float(np.triu(by_pair, 1).clip(min=0).sum())
