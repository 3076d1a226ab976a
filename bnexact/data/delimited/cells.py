"""What each cell of a file means: a number, text or a missing value."""

import math
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact.data.delimited.rows import Row

_GROUPING = "' ’\u00a0\u202f"
_WITH_POINT = re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([,{_GROUPING}][0-9]{{3}})+(\.[0-9]+)?")
_WITH_COMMA = re.compile(
    rf"[+-]?([0-9]*,[0-9]+([eE][+-]?[0-9]+)?|[1-9][0-9]{{0,2}}([.{_GROUPING}][0-9]{{3}})+(,[0-9]+)?)"
)
_NUMBER_SIGNS = str.maketrans("−－＋．，０１２３４５６７８９", "--+.,0123456789")
_FROM_POINT = str.maketrans("", "", "," + _GROUPING)
_FROM_COMMA = str.maketrans(",", ".", "." + _GROUPING)


@dataclass(frozen=True)
class Cells:
    """A grid of cells. Each distinct spelling is looked at once, and ``codes`` points to it."""

    codes: NDArray[np.intp]  # [row, column]
    lines: NDArray[np.intp]  # for each row
    text: NDArray[np.object_]  # for each spelling, as are the next two
    number: NDArray[np.float64]  # NaN unless it is a number
    missing: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.lines)

    def rows(self, which: Any) -> "Cells":
        return replace(self, codes=self.codes[which], lines=self.lines[which])

    def columns(self, which: Any) -> "Cells":
        return replace(self, codes=self.codes[:, which])

    def spellings(self, column: int) -> NDArray[np.intp]:
        """The distinct spellings in a column, missing ones aside."""
        seen = pd.unique(self.codes[:, column])
        return seen[~self.missing[seen]]

    def n_levels(self, column: int) -> int:
        seen = self.spellings(column)
        is_text = np.isnan(self.number[seen])
        return int(is_text.sum()) + len(pd.unique(self.number[seen[~is_text]]))


def interpret(
    rows: list[Row], missing: Collection[str], decimal: str | None, separator: str, notes: list[str]
) -> Cells:
    """Read rows of equal width."""
    flat = np.array(list(chain.from_iterable(row.cells for row in rows)), object)
    codes, spellings = pd.factorize(flat)
    raw = spellings.tolist()
    tidy = list(map(str.strip if all(map(str.isascii, raw)) else _tidy, raw))
    if tidy != raw:
        merged, spellings = pd.factorize(np.array(tidy, object))
        codes, tidy = merged[codes], spellings.tolist()
    text = np.asarray(spellings, object)
    number = np.fromiter(map(_plain_number, tidy), np.float64, len(tidy))
    is_missing = np.isnan(number)
    is_missing[is_missing] = [cell in missing for cell in text[is_missing]]
    _read_local_numbers(text, number, decimal, separator, notes)
    is_missing |= np.isin(number, list(map(_plain_number, missing)))  # -99 is also -99.0
    number[is_missing] = np.nan
    lines = np.array([row.line for row in rows], np.intp)
    return Cells(codes.reshape(len(rows), -1), lines, text, number, is_missing)


def _tidy(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell).replace("\u200b", "").replace("\u00a0", " ").strip()
    narrow = cell.translate(_NUMBER_SIGNS)
    return narrow if re.fullmatch(r"[+-]?[0-9.,]+([eE][+-]?[0-9]+)?", narrow) else cell


def _plain_number(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell)
    except ValueError:
        return math.nan


def _read_local_numbers(
    text: NDArray[np.object_],
    number: NDArray[np.float64],
    decimal: str | None,
    separator: str,
    notes: list[str],
) -> None:
    """Fill in the numbers that have a decimal comma or groups of thousands."""
    unread = np.flatnonzero(np.isnan(number)).tolist()
    point = {place for place in unread if _WITH_POINT.fullmatch(text[place])}
    comma = {place for place in unread if _WITH_COMMA.fullmatch(text[place])}
    if not (point or comma or separator == ";" or decimal == ","):
        return
    dotted = [place for place in np.flatnonzero(~np.isnan(number)).tolist() if "." in text[place]]
    point.update(dotted)
    comma.update(place for place in dotted if _WITH_COMMA.fullmatch(text[place]))
    only_point, only_comma = sorted(point - comma), sorted(comma - point)
    either = [place for place in sorted(point & comma) if re.search("[.,]", text[place])]
    mark = decimal
    if mark is None:
        has_comma = any("," in text[place] for place in either)
        is_likely = bool(only_comma) or (separator == ";" and has_comma)
        mark = "," if is_likely and not only_point else "."
        as_thousands = [place for place in either if mark not in text[place]]
        if doubtful := (as_thousands if only_point or only_comma else either):
            role = "a decimal mark" if mark in text[doubtful[0]] else "a thousands separator"
            notes.append(
                f"The mark in {text[doubtful[0]]!r} was read as {role}. Pass decimal='.' or "
                "decimal=',' to confirm or change that."
            )
        if only_comma and (only_point or separator == ","):
            notes.append(
                f"Cells such as {text[only_comma[0]]!r} were read as numbers with a decimal "
                "comma. Pass decimal=',' to confirm that, or decimal='.' if they are text."
            )
    if decimal == ",":
        number[only_point] = np.nan
    for place in comma if mark == "," else only_comma if decimal is None else ():
        number[place] = float(text[place].translate(_FROM_COMMA))
    for place in point.difference(dotted) if mark == "." else ():
        number[place] = float(text[place].translate(_FROM_POINT))
