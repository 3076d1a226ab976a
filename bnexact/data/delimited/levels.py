"""One column of a file as numbers or levels, with notes on cells that look like slips."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact.data.conversion import EXACT
from bnexact.data.delimited.cells import Cells, SpellingsNeeded
from bnexact.data.gaps import gap_level, no_level
from bnexact.structure.variables import listing

MARKS = ("*", ".")  # gaps to Tetrad, SAS and Stata, but also the levels of a game board
_PLACEHOLDER = re.compile(r"\.|--?|[–—]|#[A-Z/0]+[!?]|n\.?a\.?|n/a|null|nan|missing", re.I)
_NUMBER_FIRST = re.compile(r"[^\w\s]{0,2} ?[.,]?[0-9][0-9., ]*([eE][+-]?[0-9]+)? ?[^\d\s/]{0,4}")
_DRESSED_NUMBER = re.compile(r"[^\w\s]{0,2} ?[0-9 ]*[.,][0-9][0-9.,]* ?[^\d\s]{0,4}")


def is_like_number(word: str) -> bool:
    """Whether a cell may stand for a number, as "<0.1", "12%" and "n.a." do and "kg" does not."""
    return bool(_PLACEHOLDER.fullmatch(word) or _NUMBER_FIRST.fullmatch(word.strip()))


def restore_marks(cells: Cells, labels: list[Any], notes: list[str]) -> Cells:
    """Make "*" and "." levels again in the columns that are not numbers."""
    marks = np.flatnonzero(cells.missing[: len(cells.text)])
    marks = marks[[text in MARKS for text in cells.text[marks]]] if len(marks) else marks
    if not len(marks):
        return cells
    is_mark = np.zeros(len(cells.number), bool)
    is_mark[marks] = True
    found = cells.marked(is_mark) & ~cells.holds_numbers()
    if not found.any():
        return cells
    row = int(found.any(axis=1).argmax())
    mark = cells.text[cells.codes[row, found[row].argmax()]]
    notes.append(
        f"{mark!r} (first on line {cells.lines[row]}) was read as a level in the text columns "
        f"{listing(labels[place] for place in np.flatnonzero(found.any(axis=0)))}. Pass "
        f"missing_values=[{mark!r}] if it marks a gap, or missing_values=['?'] if it does not."
    )
    # The levels get codes of their own, before all others.
    codes = cells.codes + np.int32(len(marks))
    codes[found] = np.searchsorted(marks, cells.codes[found])
    text, number, missing, is_word = (
        np.concatenate([new, old])
        for new, old in (
            (cells.text[marks], cells.text),
            (np.full(len(marks), np.nan), cells.number),
            (np.zeros(len(marks), bool), cells.missing),
            (np.ones(len(marks), bool), cells.is_word),
        )
    )
    return Cells(codes, cells.lines, text, number, missing, is_word)


def typed_column(
    cells: Cells, place: int, label: Hashable, gap_is_level: bool, notes: list[str]
) -> Any:
    """Integers or floats if every cell is a number, else text, with "?" or NaN for a gap."""
    codes = cells.codes[:, place]
    if cells.is_word[codes[0]] or cells.is_word.take(codes).any():
        _note_text_among_numbers(cells, place, label, notes)
    elif (numbers := _as_numbers(cells, codes, label, gap_is_level)) is not None:
        return numbers
    order, seen = pd.factorize(codes)
    levels: list[Any] = _level_names(cells, np.asarray(seen))
    _note_lookalikes(levels, label, notes)
    if not gap_is_level:
        levels = np.where(cells.missing[seen], np.nan, np.array(levels, object)).tolist()
    return pd.Series(levels).array.take(order)


def _as_numbers(cells: Cells, codes: Any, label: Hashable, gap_is_level: bool) -> Any:
    """None if they must be levels: to hold "?", or because floats would merge them."""
    numbers = cells.number.take(codes)
    largest = max(np.fmax.reduce(numbers, initial=0), -np.fmin.reduce(numbers, initial=0))
    if largest == np.inf:
        raise ValueError(
            f"Column {label!r} holds an infinite number on line "
            f"{cells.lines[np.isinf(numbers)][0]}. Delete that row or replace the value."
        )
    has_fractions, absent = (numbers > np.floor(numbers)).any(), np.isnan(numbers)
    if (has_gaps := absent.any()) and gap_is_level:
        if has_fractions:
            raise no_level(label, f"on line {cells.lines[absent][0]}")
        return None
    if has_fractions or largest < EXACT:
        return numbers if has_fractions or has_gaps else numbers.astype(np.int64)
    long = cells.text[pd.unique(codes[np.abs(numbers) >= EXACT])]
    return None if all(cell.lstrip("+-").isdigit() for cell in long) else numbers


def _level_names(cells: Cells, seen: NDArray[np.int32]) -> list[str]:
    """One name for all spellings of a number, and one for all missing cells."""
    numbers, is_spelled = cells.number[seen], seen < len(cells.text)
    if (numbers > np.floor(numbers))[~is_spelled].any():
        raise SpellingsNeeded
    names = np.empty(len(seen), object)
    names[is_spelled] = cells.text[seen[is_spelled]]
    by_value: dict[float, str] = {}
    for place in np.flatnonzero(np.abs(numbers) < EXACT).tolist():
        number = float(numbers[place])
        name = str(int(number)) if number % 1 == 0 else names[place]
        names[place] = by_value.setdefault(number, name)
    if (absent := cells.missing[seen]).any():
        names[absent] = gap_level(names[~absent])
    return names.tolist()


def _note_text_among_numbers(cells: Cells, place: int, label: Hashable, notes: list[str]) -> None:
    codes, (words, numbers) = cells.codes[:, place], cells.levels(place)
    n_numbers, n_fractions = len(numbers), int((numbers > np.floor(numbers)).sum())
    is_word = cells.is_word.take(codes) if n_numbers else np.empty(0, bool)
    if n_numbers and (
        10 * is_word.sum() <= len(codes)
        or n_fractions >= len(words)
        or n_numbers > 5 * len(words)
        or all(_PLACEHOLDER.fullmatch(word) for word in cells.text[words])
    ):
        notes.append(
            f"Column {label!r} has {cells.text[words[0]]!r:.40} on line {cells.lines[is_word][0]} "
            "among numbers, so it was read as text, each value a level. Correct the cell, or "
            "list it in missing_values=."
        )
    elif 2 * sum(bool(_DRESSED_NUMBER.fullmatch(word[:40])) for word in cells.text[words]) > len(
        words
    ):
        notes.append(
            f"Column {label!r} was read as text, each value a level, as cells such as "
            f"{cells.text[words[0]]!r:.40} are not plain numbers. If they are measurements, "
            "remove their units and signs, or pass decimal=."
        )


def _note_lookalikes(levels: list[str], label: Hashable, notes: list[str]) -> None:
    # Not merged: the genotypes AA, Aa and aa differ only in case.
    groups = defaultdict(list)
    for level in dict.fromkeys(levels):
        plain = unicodedata.normalize("NFKC", level).casefold().rstrip(".")
        groups[" ".join(plain.split())].append(level)
    if alike := [level for group in groups.values() if len(group) > 1 for level in group]:
        notes.append(
            f"Column {label!r} has levels that differ only in letter case, spacing or a period, "
            f"and they were kept apart: {listing(alike)}. If they are the same, spell them alike."
        )
    if broken := [level for level in levels if "\n" in level]:
        notes.append(
            f"Column {label!r} has a cell that spans several lines: {broken[0]!r:.40}. If those "
            "lines are rows, remove the stray quotes."
        )


def declared(values: NDArray[Any], arity: int) -> pd.Categorical:
    """The column with ``arity`` levels: unseen ones are spare whole numbers or placeholders."""
    seen = set(pd.unique(values[~pd.isna(values)]).tolist())
    spare: Any = (f"(unseen {number})" for number in count(1))
    if values.dtype != object and seen:
        seen = {int(level) for level in seen} if all(level % 1 == 0 for level in seen) else seen
        spare = count(1 if min(seen) >= 1 and max(seen) == arity else 0)
    unseen = islice((level for level in spare if level not in seen), arity - len(seen))
    return pd.Categorical(values, sorted([*seen, *unseen]))
