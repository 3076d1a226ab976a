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
from bnexact.data.delimited.blocks import SMALL_HASH_TABLE
from bnexact.data.delimited.cells import CellGrid, SpellingsNeeded
from bnexact.data.gaps import gap_level, no_level
from bnexact.structure.variables import listing

# Gaps among numbers: those of Tetrad, SAS and Stata, and a spreadsheet's failed formulas.
MARKS = ("*", ".", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!")
_PLACEHOLDER = re.compile(r"\.|--?|[–—]|#[A-Z/0]+[!?]|n\.?a\.?|n/a|null|nan|missing", re.I)
_NUMBER_FIRST = re.compile(r"[^\w\s]{0,2} ?[.,]?[0-9][0-9., ]*([eE][+-]?[0-9]+)? ?[^\d\s/]{0,4}")
_DRESSED_NUMBER = re.compile(
    r"(?!\d\d?\.\d\d?\.\d+$)"  # a date
    r"[^\w\s]{0,2} ?[0-9 ]*[.,][0-9][0-9.,]* ?[^\d\s]{0,4}"
)


def is_like_number(word: str) -> bool:
    """Whether a cell may stand for a number, as "<0.1", "12%" and "n.a." do and "kg" does not."""
    return bool(_PLACEHOLDER.fullmatch(word) or _NUMBER_FIRST.fullmatch(word.strip()))


def restore_marks(
    cells: CellGrid, labels: list[Any], keeps_gaps: bool, notes: list[str]
) -> CellGrid:
    """Make the `MARKS` levels again in the columns that are not numbers.

    A mark among words is ambiguous. Where gaps are kept it stays one, the likelier reading, unless
    other levels are signs too. Elsewhere that reading would refuse the file or lose rows.
    """
    marks = np.flatnonzero(cells.missing[: len(cells.text)])
    marks = marks[[text in MARKS for text in cells.text[marks]]] if len(marks) else marks
    if not len(marks):
        return cells
    is_mark = np.zeros(len(cells.number), bool)
    is_mark[marks] = True
    found = cells.marked(is_mark) & ~cells.holds_numbers()
    among_words = np.zeros_like(found)
    for place in np.flatnonzero(found.any(axis=0) & keeps_gaps):
        words = cells.text[cells.levels(cells.codes[:, place])[0]]
        if len(words) and all(any(map(str.isalnum, word)) for word in words):
            among_words[:, place], found[:, place] = found[:, place], False
    for where, reading in (among_words, "a gap"), (found, "a level"):
        if where.any():
            row = int(where.any(axis=1).argmax())
            mark = cells.text[cells.codes[row, where[row].argmax()]]
            columns = listing(labels[place] for place in np.flatnonzero(where.any(axis=0)))
            notes.append(
                f"{mark!r} (first on line {cells.lines[row]}) was read as {reading} in the text "
                f"columns {columns}. Pass missing_values=[{mark!r}] if it marks a gap, or "
                "missing_values=['?'] if it does not."
            )
    if not found.any():
        return cells
    # The levels get codes of their own, before all others.
    codes = cells.codes + np.int32(len(marks))
    codes[found] = np.searchsorted(marks, cells.codes[found])
    return CellGrid(
        codes,
        cells.lines,
        text=np.concatenate([cells.text[marks], cells.text]),
        number=np.concatenate([np.full(len(marks), np.nan), cells.number]),
        missing=np.concatenate([np.zeros(len(marks), bool), cells.missing]),
        is_word=np.concatenate([np.ones(len(marks), bool), cells.is_word]),
    )


def typed_column(
    cells: CellGrid, place: int, label: Hashable, gap_is_level: bool, notes: list[str]
) -> Any:
    """Integers or floats if every cell is a number, else text, with "?" or NaN for a gap."""
    codes = cells.codes[:, place]
    # Where codes are few, each is looked at once.
    used = np.flatnonzero(np.bincount(codes)) if 8 * len(cells.number) < len(codes) else codes
    if not (has_words := cells.is_word.take(used).any()):
        numbers = _as_numbers(cells, codes, used, label, gap_is_level)
        if numbers is not None:
            return numbers
    order, seen = pd.factorize(codes, size_hint=SMALL_HASH_TABLE)
    if has_words:
        _note_text_among_numbers(cells, codes, np.asarray(seen), label, notes)
    levels: list[Any] = _level_names(cells, np.asarray(seen))
    _note_lookalikes(levels, label, notes)
    if not gap_is_level:
        levels = np.where(cells.missing[seen], np.nan, np.array(levels, object)).tolist()
    return pd.Series(levels).array.take(order)


def _as_numbers(cells: CellGrid, codes: Any, seen: Any, label: Hashable, gap_is_level: bool) -> Any:
    """None if they must be levels: to hold "?", or because floats would merge them."""
    numbers = cells.number.take(seen)
    largest = max(np.fmax.reduce(numbers, initial=0), -np.fmin.reduce(numbers, initial=0))
    if largest == np.inf:
        raise ValueError(
            f"Column {label!r} holds an infinite number on line "
            f"{cells.lines[np.isinf(cells.number[codes])][0]}. Delete that row or replace the "
            "value."
        )
    has_fractions = (numbers > np.floor(numbers)).any()
    if (has_gaps := np.isnan(numbers).any()) and gap_is_level:
        if has_fractions:
            raise no_level(label, f"on line {cells.lines[cells.missing[codes]][0]}")
        return None
    if not has_fractions and largest >= EXACT:
        long = cells.text[seen[np.abs(numbers) >= EXACT]]
        if all(cell.lstrip("+-").isdigit() for cell in long):
            return None
    elif not (has_fractions or has_gaps):
        numbers = numbers.astype(np.int64)
    if seen is codes:
        return numbers
    by_code = np.empty(len(cells.number), numbers.dtype)
    by_code[seen] = numbers
    return by_code.take(codes)


def _level_names(cells: CellGrid, seen: NDArray[np.int32]) -> list[str]:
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


def _note_text_among_numbers(
    cells: CellGrid,
    codes: NDArray[np.int32],
    seen: NDArray[np.int32],
    label: Hashable,
    notes: list[str],
) -> None:
    words, numbers = cells.levels(seen)
    n_numbers, n_fractions = len(numbers), int((numbers > np.floor(numbers)).sum())
    is_word = cells.is_word.take(codes) if n_numbers else np.empty(0, bool)
    some = cells.text[words[:1000]]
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
    elif 2 * sum(bool(_DRESSED_NUMBER.fullmatch(word[:40])) for word in some) > len(some):
        notes.append(
            f"Column {label!r} was read as text, each value a level, as cells such as "
            f"{cells.text[words[0]]!r:.40} are not plain numbers. If they are measurements, "
            "remove their units and signs, or pass decimal=."
        )


def _note_lookalikes(levels: list[str], label: Hashable, notes: list[str]) -> None:
    # Not merged: the genotypes AA, Aa and aa differ only in case.
    levels = list(dict.fromkeys(levels))
    whole = unicodedata.normalize("NFKC", "\0".join([*levels, ""])).casefold()
    whole = " ".join(whole.replace(".\0", "\0").split())
    plain = whole.replace(" \0", "\0").replace("\0 ", "\0").split("\0")[:-1]
    if len(set(plain)) < len(plain):
        groups = defaultdict(list)
        for key, level in zip(plain, levels, strict=True):
            groups[key].append(level)
        alike = [level for group in groups.values() if len(group) > 1 for level in group]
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
