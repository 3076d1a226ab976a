"""A checked frame's columns, as the arrays that scores are computed from."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact.errors import DataWarning, warn
from bnexact.structure.variables import listing

# Among fewer values than this, it is normal for all to differ.
_FEWEST_IDENTIFIERS = 20
# The key in DataFrame.attrs for the columns that the user has already been warned of.
_REPORTED = "bnexact_identifiers"


def is_continuous(column: pd.Series) -> bool:
    if column.dtype.kind != "f":
        return False
    values = column.to_numpy(np.float64)
    return bool((values != np.floor(values)).any())


def continuous_columns(frame: pd.DataFrame) -> list[Hashable]:
    """The columns that hold a number with a fractional part. A Categorical is discrete."""
    if all(dtype.kind != "f" for dtype in frame.dtypes):
        return []
    return [label for label, column in frame.items() if is_continuous(column)]


def code_columns(frame: pd.DataFrame) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """Each cell's level as a number, [column, row], and each column's number of levels."""
    codes = np.empty(frame.shape[::-1], np.int32)
    arities = np.empty(frame.shape[1], np.int64)
    identifiers = []
    for place, (label, column) in enumerate(frame.items()):
        if isinstance(column.array, pd.Categorical):
            codes[place], arities[place] = column.array.codes, len(column.array.categories)
            n_seen = len(pd.unique(codes[place]))
        else:
            codes[place], levels = pd.factorize(column.to_numpy(), sort=column.dtype.kind != "O")
            arities[place] = n_seen = len(levels)
        if is_identifier(n_seen, len(frame)) and str(label) not in frame.attrs.get(_REPORTED, ()):
            identifiers.append(label)
    _warn_of_identifiers(identifiers)
    return codes, arities


def numbers_in(column: pd.Series) -> NDArray[np.float64] | None:
    """The column's values, or None unless all are numbers (or booleans, as 0 and 1)."""
    values = column.to_numpy()
    if values.dtype == object and pd.api.types.infer_dtype(values) in (
        "integer", "floating", "mixed-integer-float", "decimal", "boolean",
    ):  # fmt: skip
        try:
            return values.astype(np.float64)
        except OverflowError:
            return None
    return values.astype(np.float64) if values.dtype.kind in "iufb" else None


def numeric_columns(frame: pd.DataFrame) -> NDArray[np.float64]:
    """The cells as numbers, [row, column]."""
    numbers = np.empty(frame.shape)
    rejected = []
    for place, (label, column) in enumerate(frame.items()):
        values = numbers_in(column)
        if values is None or not np.isfinite(values).all():
            rejected.append(label)
        else:
            numbers[:, place] = values
    if rejected:
        raise ValueError(
            f"The BGe score needs finite numbers, but columns {listing(rejected, 30)} are not "
            "numeric. Drop them, or bin the continuous columns with discretize and use BDeu."
        )
    return numbers


def is_identifier(n_levels: int, n_rows: int) -> bool:
    return n_levels >= _FEWEST_IDENTIFIERS and 2 * n_levels > n_rows


def report_identifiers(frame: pd.DataFrame, labels: Iterable[Hashable]) -> None:
    """Warn now, and mark the frame so that `code_columns` does not say it again."""
    if labels := list(labels):
        frame.attrs[_REPORTED] = list(map(str, labels))
        _warn_of_identifiers(labels)


def _warn_of_identifiers(labels: list[Hashable]) -> None:
    if labels:
        warn(
            f"Most rows have a value of their own in {listing(labels)}, as in an identifier "
            "column, and each value counts as a level. Drop an identifier; bin a measurement "
            "with discretize(frame, columns=[...]).",
            DataWarning,
        )
