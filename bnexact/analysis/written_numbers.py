"""Measurements that are held as text, because of a unit, a sign or a few stray cells."""

import re

import numpy as np
import pandas as pd

from bnexact.analysis.dates import NO_VALUE
from bnexact.structure.bitsets import Floats

_MOST_LEVELS = 10  # with no more values than this, the column serves well enough as a category
_MOST_STRAY = 0.1  # of the cells that hold something
# A leading zero marks a code, such as a postcode. "1,5" is left alone, since "1,500" is ambiguous.
_NUMBER = re.compile(
    r"\s*[<>≤≥~]?=?\s*(?P<sign>[-+]?)(?P<currency>[$€£¥]?)\s*"
    r"(?P<digits>((0|[1-9]\d{0,2}(,\d{3})+|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d{1,2})?)"
    r"\s*(?P<unit>[%$€£¥]|[^\W\d][^\d\s]{0,7}|°[CF]?|)\s*"
)


def unit_of(column: pd.Series) -> str | None:
    """The one unit (perhaps "") in which nearly all cells are written; None if there is none."""
    if pd.api.types.infer_dtype(column) not in ("string", "mixed", "mixed-integer"):
        return None
    counts = column.dropna().astype(str).value_counts()
    counts = counts[[not NO_VALUE.fullmatch(text) for text in counts.index]]
    units = pd.Series([_read(text)[1] for text in counts.index], counts.index, object)
    totals = counts.groupby(units).sum()
    if totals.empty or totals.max() < (1 - _MOST_STRAY) * counts.sum():
        return None
    unit = str(totals.idxmax())
    return unit if (units == unit).sum() > _MOST_LEVELS else None


def as_numbers(column: pd.Series, unit: str) -> Floats:
    """NaN for a cell that is no number in this unit. A bound such as "<0.1" counts as 0.1."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(np.float64, na_value=np.nan)
    place, distinct = pd.factorize(column)
    read = [_read(str(cell)) for cell in distinct]
    numbers = [number if own in (unit, "") else np.nan for number, own in read]
    return np.append(numbers, np.nan)[place]


def _read(text: str) -> tuple[float, str | None]:
    if not (found := _NUMBER.fullmatch(text)) or len(found["digits"]) > 30:
        return np.nan, None
    return float(found["sign"] + found["digits"].replace(",", "")), found["currency"] + found[
        "unit"
    ]
