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

from bnexact.data.delimited.cells import Cells
from bnexact.structure.variables import listing

_EXACT = 2.0**53  # from here on, different whole numbers can be the same float
_PLACEHOLDER = re.compile(r"\.|--?|[–—]|#[A-Z/0]+[!?]|n\.?a\.?|n/a|null|nan|missing", re.I)
_DRESSED_NUMBER = re.compile(r"[^\w\s]{0,2} ?[0-9 ]*[.,][0-9][0-9.,]* ?[^\d\s]{0,4}")


def typed_column(
    cells: Cells, place: int, label: Hashable, gap_is_level: bool, notes: list[str]
) -> NDArray[Any]:
    """Integers or floats if every cell is a number, else text, with "?" or NaN for a gap."""
    codes = cells.codes[:, place]
    numbers = cells.number[codes]
    is_number, absent = ~np.isnan(numbers), cells.missing[codes]
    if (is_number | absent).all():
        if np.isinf(numbers).any():
            raise ValueError(
                f"Column {label!r} holds an infinite number on line "
                f"{cells.lines[np.isinf(numbers)][0]}. Delete that row or replace the value."
            )
        has_fractions = (numbers > np.floor(numbers)).any()
        if has_fractions and absent.any() and gap_is_level:
            raise ValueError(
                f"Column {label!r} is continuous, so its missing cell on line "
                f"{cells.lines[absent][0]} cannot be a level. Pass missing='drop', or leave the "
                "column out with drop=."
            )
        if absent.any() and not gap_is_level:
            if has_fractions or not (np.abs(numbers) >= _EXACT).any():
                return numbers
        elif not absent.any():
            if has_fractions:
                return numbers
            if np.abs(numbers).max() < _EXACT:
                return numbers.astype(np.int64)
            if not all(cell.lstrip("+-").isdigit() for cell in cells.text[codes]):
                return numbers
    else:
        _note_text_among_numbers(cells, place, label, notes)
    order, seen = pd.factorize(codes)
    levels = _level_names(cells, np.asarray(seen))
    _note_lookalikes(levels, label, notes)
    values = np.array(levels, object)[order]
    return values if gap_is_level else np.where(absent, np.nan, values)


def _level_names(cells: Cells, seen: NDArray[np.intp]) -> list[str]:
    """One name for all spellings of a number, and one for all missing cells."""
    absent = "?"
    while absent in cells.text[seen[~cells.missing[seen]]]:
        absent += "?"
    by_value: dict[float, str] = {}
    names = []
    for text, number, missing in zip(
        cells.text[seen], cells.number[seen].tolist(), cells.missing[seen], strict=True
    ):
        if abs(number) < _EXACT:
            text = by_value.setdefault(number, str(int(number)) if number % 1 == 0 else text)
        names.append(absent if missing else text)
    return names


def _note_text_among_numbers(cells: Cells, place: int, label: Hashable, notes: list[str]) -> None:
    codes, seen = cells.codes[:, place], cells.spellings(place)
    numbers = cells.number[seen]
    words = seen[np.isnan(numbers)]
    is_word = np.isin(codes, words)
    n_fractions = int((numbers > np.floor(numbers)).sum())
    n_numbers = len(seen) - len(words)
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
