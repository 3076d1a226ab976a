"""Correlation and covariance matrices, which must not be taken for rows of data."""

from typing import Any

import numpy as np
import pandas as pd

NOT_ROWS = (
    "This is a correlation or covariance matrix, not a table with a row for each case. Give the "
    "rows that it was computed from"
)


def refuse_matrix(frame: pd.DataFrame) -> None:
    """Refuse a square of numbers that is one, whole or a triangle, with or without row names."""
    n = len(frame)
    if n < 2 or frame.shape[1] not in (n, n + 1):
        return
    square = frame.iloc[:, -n:]
    row_names = frame.index if frame.shape[1] == n else frame.iloc[:, 0]
    is_named = list(map(str, row_names)) == list(map(str, square.columns))
    if frame.shape[1] > n and not is_named and frame.dtypes.iloc[0].kind in "iuf":
        return
    is_named = is_named and not all(str(name).isdigit() for name in row_names)
    is_numeric = all(dtype.kind in "iuf" for dtype in square.dtypes)
    if is_numeric and is_matrix(square.to_numpy(np.float64), is_named):
        raise ValueError(f"{NOT_ROWS}; if these are cases after all, put them in another order.")


def is_matrix(numbers: Any, is_named: bool) -> bool:
    """Whether a square is symmetric, with no entry beyond what its diagonal allows."""
    numbers = np.where(np.isnan(numbers), numbers.T, numbers)
    known, diagonal = ~np.isnan(numbers), np.diag(numbers)
    # A small table of codes is often symmetric by chance.
    if not is_named and (len(numbers) < 3 or not (numbers > np.floor(numbers)).any()):
        return False
    if (diagonal < 0).any() or known.sum() <= len(numbers):
        return False
    spread = np.sqrt(diagonal)
    bound = np.outer(spread, spread)[known]
    is_symmetric = np.abs(numbers / 2 - numbers.T / 2)[known] <= 1e-6 * bound
    return bool(is_symmetric.all() and (np.abs(numbers[known]) / 1.01 <= bound).all())
