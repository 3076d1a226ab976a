"""The choice of columns and rows, for a file that declares its types."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bnexact.data import gaps
from bnexact.data.columns import is_identifier
from bnexact.data.conversion import plain_frame
from bnexact.data.matrices import refuse_matrix
from bnexact.data.options import Options
from bnexact.data.selection import FILE_COLUMNS, select


def from_typed(
    frame: pd.DataFrame, options: Options, notes: list[str]
) -> tuple[pd.DataFrame, list[Hashable]]:
    """The table, and the columns that look like identifiers. An index of lines is so named."""
    if 0 in frame.shape:
        raise ValueError("The file is empty. Give a table with at least one row.")
    if frame.index.name != "line":
        frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    where, places = "on line" if frame.index.name == "line" else "in row", frame.index
    file_labels = frame.columns.tolist()
    frame = plain_frame(frame.iloc[:, options.kept(file_labels)])[0]
    refuse_matrix(frame)
    labels, n_rows = frame.columns.tolist(), len(frame)
    columns = [without(column, options.missing_values or ()) for _, column in frame.items()]
    exempt = select(labels, options.missing_as_level)
    absent = np.column_stack([column.isna() for column in columns])
    absent[:, exempt] = False
    kept = gaps.complete_rows(
        absent, labels, options.missing, lambda row, _: f"{where} {places[row]}", notes
    )
    as_level = set(range(len(labels)) if options.missing == "level" else exempt)
    for place, column in enumerate(columns):
        column = column if kept is None else column[kept]
        if place in as_level and column.hasnans:
            column = _with_gap_level(column, f"{where} {column.isna().idxmax()}")
        columns[place] = _whole_as_integers(column).reset_index(drop=True)
    frame = pd.DataFrame(dict(zip(labels, columns, strict=True)))
    frame.attrs = {} if labels == file_labels else {FILE_COLUMNS: file_labels}
    if len(frame) < n_rows:
        frame.attrs[gaps.ROWS_DROPPED] = n_rows - len(frame)
    return frame, [label for label, column in frame.items() if _identifies(column)]


def without(column: pd.Series, spellings: Any) -> pd.Series:
    """The column with gaps in place of these values; a number matches by its value."""
    if not spellings:
        return column
    numbers = pd.to_numeric(pd.Series(list(spellings), dtype=object), errors="coerce").dropna()
    if column.dtype.kind in "iuf":
        return column.mask(column.isin(numbers))
    values = [*spellings, *numbers]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories([v for v in column.cat.categories if v in values])
    return column.mask(column.astype(object).isin(values))


def _has_fractions(column: pd.Series) -> bool:
    return column.dtype.kind == "f" and bool((column > np.floor(column)).any())


def _whole_as_integers(column: pd.Series) -> pd.Series:
    is_whole = column.dtype.kind == "f" and not _has_fractions(column)
    fits = is_whole and (np.abs(column.to_numpy(np.float64)) < 2.0**63).all()
    return column.astype(np.int64) if fits else column


def _with_gap_level(column: pd.Series, where: str) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        level = gaps.gap_level(column.cat.categories.tolist())
        return column.cat.add_categories([level]).fillna(level)
    if _has_fractions(column):
        raise gaps.no_level(column.name, where)
    codes, seen = pd.factorize(column)
    names = [str(int(value) if column.dtype.kind == "f" else value) for value in seen]
    return pd.Series(np.array([*names, gaps.gap_level(names)], object)[codes], column.index)


def _identifies(column: pd.Series) -> bool:
    """As in a text file: text or dates that seldom repeat, and row numbers."""
    if column.dtype.kind in "iuf" and not (np.diff(column) == 1).all():
        return False
    return is_identifier(column.nunique(), len(column))
