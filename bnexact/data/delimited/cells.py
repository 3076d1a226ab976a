"""What each cell of a file means: a number, text or a missing value."""

import math
import re
import string
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact.data.delimited.bulk import Bulk
from bnexact.data.delimited.rows import Row

_GROUPING = "' ’\u00a0\u202f"
_WITH_POINT = re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([,{_GROUPING}][0-9]{{3}})+(\.[0-9]+)?")
_WITH_COMMA = re.compile(
    rf"[+-]?([0-9]*,[0-9]+([eE][+-]?[0-9]+)?|[1-9][0-9]{{0,2}}([.{_GROUPING}][0-9]{{3}})+(,[0-9]+)?)"
)
_NUMBER_SIGNS = str.maketrans("−－＋．，０１２３４５６７８９", "--+.,0123456789")
_WORD_STARTS = set(string.ascii_letters) - set("iInN")  # inf and nan
_FROM_POINT = str.maketrans("", "", "," + _GROUPING)
_FROM_COMMA = str.maketrans(",", ".", "." + _GROUPING)


class SpellingsNeeded(Exception):
    """Numbers were read without their text, and it turns out to matter."""


@dataclass(frozen=True)
class CellGrid:
    """A grid of cells. Each distinct spelling is looked at once, and ``codes`` points to it.

    Far down a long file, numbers are read without their text. Their codes lie past its end.
    """

    codes: NDArray[np.int32]  # [row, column], with each column contiguous
    lines: NDArray[np.intp]  # for each row
    text: NDArray[np.object_]  # for each code, as are the next three
    number: NDArray[np.float64]  # NaN unless it is a number
    missing: NDArray[np.bool_]
    is_word: NDArray[np.bool_]  # neither a number nor missing

    def __len__(self) -> int:
        return len(self.lines)

    def rows(self, which: slice | NDArray[np.bool_]) -> "CellGrid":
        if isinstance(which, slice):
            return replace(self, codes=self.codes[which], lines=self.lines[which])
        return replace(self, codes=self.codes.T.compress(which, axis=1).T, lines=self.lines[which])

    def columns(self, which: slice | list[int]) -> "CellGrid":
        return replace(self, codes=self.codes.T[which].T)

    def marked(self, flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """For each cell, the flag of its code."""
        return flags[self.codes] if flags.any() else np.zeros_like(self.codes, bool)

    def holds_numbers(self) -> Any:
        """For each column, whether it has numbers and no text."""
        return ~self.marked(self.is_word).any(axis=0) & ~self.marked(self.missing).all(axis=0)

    def levels(self, codes: NDArray[np.int32]) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        """The distinct words among these codes, as codes, and the distinct numbers."""
        seen = pd.unique(codes)
        numbers = self.number[seen]
        return seen[self.is_word[seen]], pd.unique(numbers[~np.isnan(numbers)])

    def n_levels(self, column: int) -> int:
        return sum(len(part) for part in self.levels(self.codes[:, column]))


def interpret(
    rows: list[Row],
    bulk: Bulk,
    missing: Collection[str],
    decimal: str | None,
    separator: str,
    notes: list[str],
) -> CellGrid:
    """Read rows of equal width."""
    flat = np.array(list(chain.from_iterable(row.cells for row in rows)), object)
    pieces = list(chain.from_iterable(bulk.columns))
    codes, text = pd.factorize(np.concatenate([flat, *(piece.texts for piece in pieces)]))
    raw = text.tolist()
    tidied = list(map(str.strip if all(map(str.isascii, raw)) else tidy, raw))
    if tidied != raw:
        merged, text = pd.factorize(np.array(tidied, object))
        codes, tidied = merged[codes], text.tolist()
    text = np.asarray(text, object)
    number = np.fromiter(map(_plain_number, tidied), np.float64, len(tidied))
    is_named_gap = np.isnan(number) & np.fromiter(map(missing.__contains__, tidied), bool)
    _read_local_numbers(text, number, decimal, separator, bulk.mark, notes)
    number = np.concatenate([number, *(piece.numbers for piece in pieces)])
    gap_numbers = [value for value in map(_plain_number, missing) if not math.isnan(value)]
    is_missing = np.isin(number, gap_numbers)  # -99 is also -99.0
    is_missing[: len(text)] |= is_named_gap
    number[is_missing] = np.nan
    grid, lines = _merge(rows, bulk, codes.astype(np.int32), len(text))
    return CellGrid(grid, lines, text, number, is_missing, np.isnan(number) & ~is_missing)


def _merge(rows: list[Row], bulk: Bulk, codes: NDArray[np.int32], n_texts: int) -> tuple[Any, Any]:
    """All rows' codes and lines, in the file's order. ``codes`` are those of all the texts."""
    lines = np.concatenate([[row.line for row in rows], *bulk.lines])
    grid = np.empty((len(lines), len(rows[0].cells)), np.int32, order="F")
    next_text, next_number = len(rows) * grid.shape[1], n_texts
    grid[: len(rows)] = codes[:next_text].reshape(len(rows), -1)
    for column, pieces in zip(grid.T, bulk.columns, strict=False):
        start = len(rows)
        for own, texts, numbers in pieces:
            of_numbers = np.arange(next_number, next_number + len(numbers), dtype=np.int32)
            shared = np.concatenate([codes[next_text : next_text + len(texts)], of_numbers])
            column[start : start + len(own)] = shared.take(own)
            start, next_text = start + len(own), next_text + len(texts)
            next_number += len(numbers)
    if (lines[1:] < lines[:-1]).any():
        order = np.argsort(lines, kind="stable")
        return grid.T.take(order, axis=1).T, lines[order]
    return grid, lines


def tidy(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell).replace("\u200b", "").replace("\u00a0", " ").strip()
    narrow = cell.translate(_NUMBER_SIGNS)
    return narrow if re.fullmatch(r"[+-]?[0-9.,]+([eE][+-]?[0-9]+)?", narrow) else cell


def _plain_number(cell: str) -> float:
    if cell[:1] in _WORD_STARTS:  # spares the exception
        return math.nan
    try:
        return math.nan if "_" in cell else float(cell)
    except ValueError:
        return math.nan


def _read_local_numbers(
    text: NDArray[np.object_],
    number: NDArray[np.float64],
    decimal: str | None,
    separator: str,
    assumed: str | None,
    notes: list[str],
) -> None:
    """Fill in the numbers that have a decimal comma or groups of thousands.

    ``assumed`` is the decimal mark of the numbers that were read without their text.
    """
    unread = [p for p in np.flatnonzero(np.isnan(number)).tolist() if not text[p][:1].isalpha()]
    point = {place for place in unread if _WITH_POINT.fullmatch(text[place])}
    comma = {place for place in unread if _WITH_COMMA.fullmatch(text[place])}
    if not (point or comma or separator == ";" or "," in (decimal, assumed)):
        return
    dotted = [place for place in np.flatnonzero(~np.isnan(number)).tolist() if "." in text[place]]
    point.update(dotted)
    comma.update(place for place in dotted if _WITH_COMMA.fullmatch(text[place]))
    only_point, only_comma = sorted(point - comma), sorted(comma - point)
    plain = "." if only_point else "," if only_comma and separator != "," else None
    if assumed not in (None, decimal or plain):
        raise SpellingsNeeded
    either = [place for place in sorted(point & comma) if re.search("[.,]", text[place])]
    mark = decimal
    if mark is None:
        has_comma = any("," in text[place] for place in either)
        is_likely = bool(only_comma) or (separator == ";" and has_comma)
        mark = "," if is_likely and not only_point else "."
        as_thousands = [place for place in either if mark not in text[place]]
        if doubtful := (as_thousands if only_point or only_comma else either):
            example = min(text[doubtful])
            role = "a decimal mark" if mark in example else "a thousands separator"
            notes.append(
                f"The mark in {example!r} was read as {role}. Pass decimal='.' or "
                "decimal=',' to confirm or change that."
            )
        if only_comma and (only_point or separator == ","):
            notes.append(
                f"Cells such as {min(text[only_comma])!r} were read as numbers with a decimal "
                "comma. Pass decimal=',' to confirm that, or decimal='.' if they are text."
            )
    if decimal == ",":
        number[only_point] = np.nan
    for place in comma if mark == "," else only_comma if decimal is None else ():
        number[place] = float(text[place].translate(_FROM_COMMA))
    for place in point.difference(dotted) if mark == "." else ():
        number[place] = float(text[place].translate(_FROM_POINT))
