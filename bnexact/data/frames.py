"""Tables of any kind in, a checked DataFrame out."""

import os
from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bnexact.data.table import read_table
from bnexact.structure.variables import Variables, listing

_TABLES = "a DataFrame, a 2-D array, a dict of columns, a Polars or Arrow table, or a file's path"


def as_frame(data: Any) -> pd.DataFrame:
    """``data`` as a DataFrame with rows, distinct labels and no missing or infinite cell."""
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    try:
        frame = _convert(data)
    except OverflowError as error:
        raise ValueError(f"A cell is out of range ({error}). Give such values as text.") from None
    if frame.empty:
        raise ValueError(
            f"The table is empty ({len(frame)} rows, {frame.shape[1]} columns). "
            "Give at least one row and one column."
        )
    Variables(frame.columns)
    kinds = [dtype.kind if isinstance(dtype, np.dtype) else None for dtype in frame.dtypes]
    if set(kinds) <= set("iub"):
        return frame
    _check_complete(frame)
    frame = frame.copy(deep=False)
    for place, (label, column) in enumerate(list(frame.items())):
        if column.dtype.kind == "O" and not isinstance(
            column.dtype, pd.CategoricalDtype | pd.StringDtype
        ):
            column = _from_objects(label, column)
            frame.isetitem(place, column.array)
        _check_finite(label, column)
    return frame


def _library(data: object) -> set[str]:
    """The packages that define ``data``'s class and its bases, found without importing any."""
    return {kind.__module__.partition(".")[0] for kind in type(data).__mro__}


def _convert(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if "polars" in _library(data) and hasattr(data, "lazy"):
        return _from_columns(data.lazy().collect().to_dict())
    if "pyarrow" in _library(data) and hasattr(data, "column_names"):
        # A table made from pandas carries that frame's row names as extra columns.
        row_names = (data.schema.pandas_metadata or {}).get("index_columns", [])
        names = Variables(data.column_names).labels
        unnamed = [name for name in row_names if str(name).startswith("__index_level_")]
        return _from_columns({name: data.column(name) for name in names if name not in unnamed})
    if isinstance(data, Mapping):
        return _from_columns(data)
    if isinstance(data, np.ndarray):
        return _from_array(data)
    if isinstance(data, list | tuple):
        return _from_rows(data)
    raise TypeError(f"The data must be {_TABLES}, not {type(data).__name__}.")


def _plain(array: Any) -> Any:
    """An array in native byte order, with None for each masked cell."""
    if np.ma.is_masked(array):
        return np.where(np.ma.getmaskarray(array), np.array(None), array.data.astype(object))
    array = np.asarray(array)
    if array.dtype.kind in "ST":
        return array.astype(object)
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _from_array(array: Any) -> pd.DataFrame:
    if array.dtype.names:
        return _from_columns({name: array[name] for name in array.dtype.names})
    if array.ndim != 2:
        raise ValueError(
            f"The array has shape {array.shape}. Give a 2-D array: a row for each case and a "
            "column for each variable."
        )
    return pd.DataFrame(_plain(array))


def _is_sequence(values: Any) -> bool:
    if isinstance(values, Sequence):
        return not isinstance(values, str | bytes)
    return getattr(values, "ndim", None) == 1


def _from_rows(rows: Sequence[Any]) -> pd.DataFrame:
    if all(isinstance(row, Mapping) for row in rows):
        return pd.DataFrame(list(rows))
    for place, row in enumerate(rows):
        if not _is_sequence(row):
            raise ValueError(
                f"Row {place} is {row!r:.40}, not a list of cells. Give a 2-D table, such as "
                "[[0, 1], [1, 1]]."
            )
        if len(row) != len(rows[0]):
            raise ValueError(
                f"Row {place} has {len(row)} cells but row 0 has {len(rows[0])}. Give every row "
                "one cell for each variable."
            )
    cells = [list(_plain(row) if isinstance(row, np.ndarray) else row) for row in rows]
    return pd.DataFrame(cells, columns=getattr(rows[0], "_fields", None))


def _from_columns(given: Mapping[Any, Any]) -> pd.DataFrame:
    columns = {label: _as_column(label, values) for label, values in given.items()}
    first = next(iter(columns), None)
    for label, values in columns.items():
        if len(values) != len(columns[first]):
            raise ValueError(
                f"Column {label!r} has {len(values)} rows but column {first!r} has "
                f"{len(columns[first])}. Give columns of the same length."
            )
    frame = pd.DataFrame(dict(enumerate(columns.values())))
    # Left to itself pandas turns the labels 1 and 2.5 into floats, and pads tuples.
    dtype: Any = None if len(set(map(type, columns))) == 1 else object
    frame.columns = pd.Index(list(columns), dtype, tupleize_cols=False)
    return frame


def _as_column(label: Hashable, values: Any) -> Any:
    if "polars" in _library(values) and hasattr(values, "to_list"):
        if values.dtype.base_type().__name__ == "Enum":
            return pd.Categorical(values.to_list(), values.dtype.categories.to_list())
        is_native = values.dtype.is_float() or str(values.dtype).endswith(("Int32", "Int64"))
        return values.to_numpy() if is_native else values.to_list()
    if "pyarrow" in _library(values) and hasattr(values, "to_pylist"):
        return values.to_pandas().array
    if not _is_sequence(values):
        hint = " For scores, use LocalScores.from_dict." if isinstance(values, Mapping) else ""
        raise TypeError(
            f"Column {label!r} must be a list or 1-D array with one value for each row, not "
            f"{type(values).__name__}.{hint}"
        )
    return _plain(values) if isinstance(values, np.ndarray) else values


def _check_complete(frame: pd.DataFrame) -> None:
    absent: Any = frame.isna().to_numpy(dtype=bool)
    if absent.any():
        row = frame.index[absent.any(axis=1)].tolist()[0]
        raise ValueError(
            f"Missing values in columns {listing(frame.columns[absent.any(axis=0)], 30)} "
            f"({absent.sum():,} in all, the first in row {row!r}). Drop those rows "
            "(frame.dropna()) or columns, make 'missing' a level of its own "
            "(frame.astype(object).fillna('missing')), or impute them."
        )


def _from_objects(label: Hashable, column: pd.Series) -> pd.Series:
    """Give a column of boxed numbers a numeric dtype, and dictionary-coded cells their levels."""
    if hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type"):
        return pd.Series(column.array.__arrow_array__().to_pandas().array, column.index)
    cells = column.tolist()
    try:
        levels = set(cells)
    except TypeError as error:
        raise TypeError(
            f"Column {label!r} holds cells that cannot be levels ({error}). Give one number or "
            "text in each cell, or drop the column."
        ) from None
    if not all(isinstance(level, Real | Decimal) for level in levels):
        return column
    if all(abs(level) < np.inf and level == int(level) for level in levels):
        whole = [int(cell) for cell in cells]
        return pd.Series(whole, column.index, np.int64 if max(map(abs, whole)) < 2**63 else object)
    return pd.Series(cells, column.index, np.float64)


def _check_finite(label: Hashable, column: pd.Series) -> None:
    if column.dtype.kind == "c":
        raise TypeError(f"Column {label!r} holds complex numbers. Give real numbers or levels.")
    if column.dtype.kind == "f":
        finite = np.isfinite(column.to_numpy(np.float64))
        if not finite.all():
            raise ValueError(
                f"Column {label!r} holds an infinite or undefined number in row "
                f"{column.index[~finite].tolist()[0]!r}. Drop that row or replace the value."
            )
