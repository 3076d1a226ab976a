"""Dates and times as numbers."""

import re
from datetime import time

import numpy as np
import pandas as pd

from bnexact.structure.bitsets import Floats

_DAY = pd.Timedelta(days=1)
_DAY_SECONDS = _DAY.total_seconds()
_CLOCK = r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?"
_ZONED_CLOCK = rf"(,?[ T]{_CLOCK} ?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)?)?"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]{0,6}\.?"
# Forms in which the day cannot be taken for the month.
_UNAMBIGUOUS = re.compile(
    rf"\d{{4}}([-/]\d\d?|-?Q[1-4])|\d\d?/\d{{4}}|{_MONTH}[ -]\d{{4}}"
    rf"|(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[ -]?{_MONTH}[ -]?(\d{{4}}|\d\d)"
    rf"|{_MONTH} \d\d?,? \d{{4}}){_ZONED_CLOCK}"
)
_YEAR_LAST = re.compile(
    rf"(\d\d?[-/]\d\d?[-/]\d\d|\d\d\.\d\d\.\d\d|\d\d?[-/.]\d\d?[-/.]\d{{4}}){_ZONED_CLOCK}"
)
# What people type where they have no value.
NO_VALUE = re.compile(r"(?i)\s*([-–—.?*]*|n\.?/?a\.?|nan|nat|null|none|missing|unknown)\s*")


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
    if kind != "string" or not (texts := _with_value(column)):
        return None
    notation: str | None
    if all(map(_UNAMBIGUOUS.fullmatch, texts)):
        notation = "date"
    elif all(re.fullmatch(_CLOCK, text) for text in texts):
        notation = "clock"
    elif all(map(_YEAR_LAST.fullmatch, texts)):
        notation = _day_or_month_first(texts)
    else:
        return None
    if notation is None:
        return None
    try:
        as_numbers(pd.Series(texts), notation)
    except ValueError:
        return None
    return notation


def _with_value(column: pd.Series) -> list[str]:
    return [text.strip() for text in column.dropna().unique() if not NO_VALUE.fullmatch(text)]


def _day_or_month_first(texts: list[str]) -> str | None:
    parts = np.array([re.split("[-/.]", text)[:2] for text in texts], int)
    first_is_day, second_is_day = parts.max(axis=0) > 12
    if not (first_is_day or second_is_day):
        raise AmbiguousDatesError(texts[0])
    if first_is_day and second_is_day:
        return None
    return "day first" if first_is_day else "month first"


def unit_of(notation: str) -> str:
    return {"clock": "hours", "duration": "days"}.get(notation, "days since 1970")


def as_numbers(column: pd.Series, notation: str) -> Floats:
    """In `unit_of` the notation. Numbers stay as they are."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(np.float64, na_value=np.nan)
    if pd.api.types.infer_dtype(column) == "string":
        column = column.mask(column.str.fullmatch(NO_VALUE.pattern, na=True)).str.strip()
        column = column.str.replace(r"-?Q([1-4])$", _first_month, regex=True)
    place, distinct = pd.factorize(column)
    if notation == "clock":
        numbers = np.array([_hours(each) for each in distinct])
    elif notation == "duration":
        numbers = np.asarray(pd.to_timedelta(distinct) / _DAY)
    elif pd.api.types.infer_dtype(distinct) == "date":  # pandas 2 takes only 1678 to 2261 at once
        numbers = np.array([pd.Timestamp(each).timestamp() for each in distinct]) / _DAY_SECONDS
    else:
        times = pd.to_datetime(
            distinct.to_timestamp() if isinstance(distinct, pd.PeriodIndex) else distinct,
            utc=True,
            format="mixed",
            dayfirst=notation == "day first",
        )
        numbers = (times.tz_localize(None).to_numpy() - np.datetime64(0, "s")) / _DAY.to_numpy()
    return np.append(numbers, np.nan)[place]


def _first_month(quarter: re.Match[str]) -> str:
    return f"-{3 * int(quarter[1]) - 2:02}"


def _hours(clock: time | str) -> float:
    text = clock.replace(tzinfo=None).isoformat() if isinstance(clock, time) else clock
    digits = text.rstrip("AaPpMm ")
    hours = sum(float(part) / 60**place for place, part in enumerate(digits.split(":")))
    return hours if digits == text else hours % 12 + 12 * ("p" in text.lower())
