"""Dates and times as numbers."""

import re
from datetime import time

import numpy as np
import pandas as pd

from bnexact.structure.bitsets import Floats

_DAY = pd.Timedelta(days=1)
_CLOCK = r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?"
_YEAR_FIRST = re.compile(rf"\d{{4}}[-/]\d\d?([-/]\d\d?([ T]{_CLOCK} ?(Z|[+-]\d\d:?\d\d)?)?)?")
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}|\d\d)( {_CLOCK}( ?[AP]M)?)?")


class AmbiguousDatesError(ValueError):
    pass


def notation_of(column: pd.Series) -> str | None:
    """How the column writes its times, for `as_numbers`; None if it holds something else."""
    kind = pd.api.types.infer_dtype(column)
    if kind in ("datetime64", "datetime", "date", "period"):
        return "date"
    if kind in ("timedelta64", "timedelta"):
        return "duration"
    if kind == "time":
        return "clock"
    if kind != "string" or not (texts := column.dropna().unique().tolist()):
        return None
    if all(map(_YEAR_FIRST.fullmatch, texts)):
        notation = "date"
    elif all(re.fullmatch(_CLOCK, text) for text in texts):
        notation = "clock"
    elif all(map(_YEAR_LAST.fullmatch, texts)):
        notation = _day_or_month_first(texts)
    else:
        return None
    try:
        as_numbers(pd.Series(texts), notation)
    except ValueError:
        return None
    return notation


def _day_or_month_first(texts: list[str]) -> str:
    parts = np.array([re.split("[-/.]", text)[:2] for text in texts], int)
    first_is_day, second_is_day = parts.max(axis=0) > 12
    if first_is_day == second_is_day:
        raise AmbiguousDatesError(texts[0])
    return "day first" if first_is_day else "month first"


def unit_of(notation: str) -> str:
    return {"clock": "hours", "duration": "days"}.get(notation, "days since 1970")


def as_numbers(column: pd.Series, notation: str) -> Floats:
    """In `unit_of` the notation. Numbers stay as they are."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(np.float64, na_value=np.nan)
    place, distinct = pd.factorize(column)
    if notation == "clock":
        numbers = np.array([_hours(each) for each in distinct])
    elif notation == "duration":
        numbers = np.asarray(pd.to_timedelta(distinct) / _DAY)
    else:
        times = pd.to_datetime(
            distinct.to_timestamp() if isinstance(distinct, pd.PeriodIndex) else distinct,
            utc=True,
            format="mixed",
            dayfirst=notation == "day first",
        )
        numbers = (times.tz_localize(None).to_numpy() - np.datetime64(0, "s")) / _DAY.to_numpy()
    return np.append(numbers, np.nan)[place]


def _hours(clock: time | str) -> float:
    text = clock.replace(tzinfo=None).isoformat() if isinstance(clock, time) else clock
    return sum(float(part) / 60**place for place, part in enumerate(text.split(":")))
