"""Which rows and columns of a file are the table: titles, the header, units, row names."""

from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from bnexact.data.delimited.arities import declares
from bnexact.data.delimited.bulk import Bulk
from bnexact.data.delimited.cells import CellGrid
from bnexact.data.delimited.levels import is_like_number
from bnexact.data.delimited.rows import MOST_TITLE_ROWS, Row
from bnexact.data.matrices import NOT_ROWS

_MOST_UNIT_ROWS = 3


class _Guess(NamedTuple):
    is_header: bool
    is_sure: bool


def find_table(
    rows: list[Row],
    bulk: Bulk,
    header: bool | None,
    interpret: Callable[[list[Row], list[str]], CellGrid],
    notes: list[str],
) -> tuple[CellGrid, bool]:
    """The grid without titles, comments and empty margins, and whether it begins with names."""
    _refuse_triangle(rows)
    rows, width = _trim(rows, bulk)
    rows, titles = _without_comments(rows, width)
    start = next(
        (place for place, row in enumerate(rows[:MOST_TITLE_ROWS]) if _is_full(row, width)), 0
    )
    above, rows = rows[:start], rows[start:]
    _check_widths(rows, width)
    number_notes: list[str] = []
    cells = interpret(rows, number_notes)
    guess = _guess_header(cells)
    if header is False or guess != (True, True):
        # With no header below them, only a lone cell is plainly a title.
        comment = titles[-1] if titles and titles[-1].line < (above or rows)[0].line else None
        lone = list(takewhile(lambda row: not any(map(str.strip, row.cells[1:])), above))
        titles, above = titles + lone, above[len(lone) :]
        if header is not False and not above and comment and (names := _uncomment(comment, width)):
            titles.remove(comment)
            if header is None:
                notes.append(
                    f"The comment on line {comment.line} was read as the column names. Pass "
                    "header=True to confirm that, or header=False."
                )
            above, header = [names], True
        elif header is not False and _is_r_header(above, cells):
            if not _counts_up(cells.number[cells.codes[:, 0]]):
                notes.append(
                    f"Line {above[0].line} is one name short, so the first column was taken to "
                    "hold row names. If it is a variable, give it a name."
                )
            above, header = [Row(above[0].line, ["", *above[0].cells])], True
        if above:
            _check_widths(above, width)
            number_notes.clear()
            cells = interpret(above + rows, number_notes)
            guess = _guess_header(cells)
    else:
        titles += above
    if titles:
        first = min(titles)
        notes.append(
            f"Line {first.line} ({' '.join(first.cells).strip()!r:.50})"
            + (f" and {len(titles) - 1} more were" if len(titles) > 1 else " was")
            + " skipped as a title or comment. Pass skip_lines= to skip leading lines yourself."
        )
    notes += number_notes
    if header is None:
        header = guess.is_header
        if not guess.is_sure:
            notes.append(
                f"Line {cells.lines[0]} could be column names or data, and was read as "
                f"{'the header' if header else 'data'}. Pass header={header} to confirm that, or "
                f"header={not header}."
            )
    return (_without_repeats(cells, notes) if header else cells), header


def _refuse_triangle(rows: list[Row]) -> None:
    """Tetrad, LISREL and Stata write a matrix as its lower triangle, with or without row names."""
    widths = [len(row.cells) for row in rows]
    n = 1
    while n < len(rows) and widths[-n - 1] == widths[-n] - 1:
        n += 1
    is_triangle = n >= 3 and widths[-n] <= 3 and len(rows) - n < 6
    if is_triangle and all(map(is_like_number, filter(str.strip, rows[-1].cells[1:]))):
        raise ValueError(NOT_ROWS)


def _trim(rows: list[Row], bulk: Bulk) -> tuple[list[Row], int]:
    """Drop the columns that are empty from top to bottom, and empty cells past the last one."""
    width = bulk.usual_width(rows)
    table = [row.cells for row in rows if len(row.cells) >= width]
    empty = {place for place in range(width) if not any(row[place].strip() for row in table)}
    empty = set(filter(bulk.is_empty, empty))
    if len(empty) == width:
        return rows, width
    bulk.columns = [column for place, column in enumerate(bulk.columns) if place not in empty]
    while empty and width - 1 in empty and not _any_cell(rows, width - 1):
        width -= 1
    trimmed = []
    for line, cells in rows:
        if len(cells) > width and not any(map(str.strip, cells[width:])):
            cells = cells[:width]
        if empty and len(cells) == width:
            kept = [cell for place, cell in enumerate(cells) if place not in empty]
            cells = kept if "".join(kept).strip() == "".join(cells).strip() else cells
        trimmed.append(Row(line, cells))
    return trimmed, width - sum(place < width for place in empty)


def _any_cell(rows: list[Row], place: int) -> bool:
    return any(row.cells[place].strip() for row in rows if len(row.cells) > place)


def _without_comments(rows: list[Row], width: int) -> tuple[list[Row], list[Row]]:
    marked = [row for row in rows if row.is_comment()]
    if len(marked) in (0, len(rows)):
        return rows, []
    leading = len(list(takewhile(Row.is_comment, rows)))
    # Where full rows of the table begin with "#", as colours do, it marks no comment.
    if any(_is_full(row, width) for row in marked[leading:]):
        marked = [row for row in marked if not _is_full(row, width)]
    lines = {row.line for row in marked}
    return [row for row in rows if row.line not in lines], marked


def _uncomment(row: Row, width: int) -> Row | None:
    """The names in a header that is written as a comment, as numpy.savetxt does."""
    cells = [row.cells[0].strip().lstrip("#"), *row.cells[1:]]
    if len(cells) == width + 1 and not cells[0]:
        del cells[0]
    names = Row(row.line, cells)
    return names if _is_full(names, width) else None


def _is_r_header(above: list[Row], cells: CellGrid) -> bool:
    """R's write.table puts no name above its row names."""
    is_one_short = [len(row.cells) + 1 for row in above] == [cells.codes.shape[1]]
    return is_one_short and cells.n_levels(0) == len(cells)


def _is_full(row: Row, width: int) -> bool:
    # The first cell counts even if empty: it may stand above row names.
    filled = 1 + sum(map(bool, map(str.strip, row.cells[1:])))
    return len(row.cells) == width and 2 * filled > width


def _check_widths(rows: list[Row], width: int) -> None:
    for line, cells in rows:
        if len(cells) != width:
            raise ValueError(
                f"Line {line} has {len(cells)} cells ({cells!r:.60}) where other lines have "
                f"{width}. Mend or delete it, quote cells that hold the separator, or pass "
                "separator= or skip_lines=."
            )


def _counts_up(numbers: np.ndarray) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    return numbers[0] in (0, 1) and bool((numbers == numbers[0] + np.arange(len(numbers))).all())


def _guess_header(cells: CellGrid) -> _Guess:
    first, body = cells.codes[0], cells.rows(slice(1, None))
    numbers, is_word = cells.number[first], cells.is_word[first]
    is_named = cells.text[first] != ""
    has_repeats = len(set(first[is_named].tolist())) < is_named.sum()
    if is_word[is_named].all() and not has_repeats:
        # Files joined end to end repeat their header.
        is_other = (body.codes != first).any(axis=1)
        if not is_other.all():
            others = body.rows(is_other)
            if 10 * (len(body) - len(others)) <= len(body) or others.holds_numbers().any():
                body = others
    recurs = (body.codes == first).any(axis=0)
    for place in np.flatnonzero(~recurs & ~np.isnan(numbers)):
        recurs[place] = (cells.number[body.codes[:, place]] == numbers[place]).any()
    recurs &= is_named
    is_new = is_word & ~recurs
    if is_new[is_named].all():
        return _Guess(True, True)
    numbered = numbers[1:] if not is_named[0] else numbers
    if len(numbered) > 1 and _counts_up(numbered):
        if not is_named[0] or (len(cells) > 2 and declares(cells.rows(slice(1, None))).all()):
            return _Guess(True, True)
        return _Guess(not recurs[is_named].all(), False)
    # Fractions in no order are measurements; names that are fractions, such as doses, are sorted.
    steps = np.diff(numbers[np.isfinite(numbers)] / 2)
    is_measured = (numbers > np.floor(numbers)).any() and (steps > 0).any() and (steps < 0).any()
    if is_measured and not is_new.any():
        return _Guess(False, True)
    heads_numbers = is_new & body.holds_numbers() if is_new.any() else is_new
    if heads_numbers.any():
        # Text above several columns of numbers outweighs a name that is also one of its levels.
        is_plain = is_word[is_named].all() and heads_numbers.sum() > recurs.sum()
        is_sure = bool(is_plain and not has_repeats)
        return _Guess(not has_repeats or recurs.sum() < is_new.sum(), is_sure)
    if has_repeats and recurs.sum() > is_new.sum():
        return _Guess(False, not is_new.any())
    if is_word[is_named].all():
        return _Guess(is_new.sum() >= recurs.sum(), False)
    # Whole numbers far above all below them, such as years, are names.
    below = np.array(
        [np.fmax.reduce(np.abs(cells.number[codes]), initial=0) for codes in body.codes.T]
    )
    is_far = (numbers == np.floor(numbers)) & (numbers / 10 > below) & ~recurs
    return _Guess(2 * (is_new | is_far).sum() > len(first), False)


def _without_repeats(cells: CellGrid, notes: list[str]) -> CellGrid:
    first, body = cells.codes[0], cells.codes[1:]
    repeats = (body == first).all(axis=1)
    names = first[cells.text[first] != ""]
    if not repeats.any() or len(first) == 1 or not np.isnan(cells.number[names]).all():
        return cells
    if ((body[~repeats] == first) & (cells.text[first] != "")).any() or repeats.all():
        return cells
    notes.append(
        f"Lines that repeat the header were skipped ({repeats.sum()}, the first being line "
        f"{cells.lines[1:][repeats][0]}). If they are data, rename a column."
    )
    return cells.rows(np.concatenate([[True], ~repeats]))


def has_row_names(cells: CellGrid, names: list[str], notes: list[str]) -> bool:
    """Whether the first column is what R or pandas writes for its row names."""
    if len(names) < 2 or names[0] not in ("", "Unnamed: 0"):
        return False
    if cells.n_levels(0) < len(cells):
        raise ValueError(
            "The first column has no name, but its values repeat. Pass row_names=True if they "
            "are row names; if it is a variable, name it or pass row_names=False."
        )
    numbers = cells.number[cells.codes[:, 0]]
    if (numbers > np.floor(numbers)).any():
        notes.append(
            "The first column has no name and was dropped as row names. Pass row_names=True to "
            "confirm that, or row_names=False."
        )
    return True


def without_units(cells: CellGrid, notes: list[str]) -> CellGrid:
    """Skip rows of units or descriptions: text at the top of columns of numbers."""
    top = cells.codes[: max(0, min(_MOST_UNIT_ROWS, len(cells) - 2))]
    n_rows = len(list(takewhile(lambda row: np.isnan(cells.number[row]).all(), top)))
    while n_rows and not _are_units(cells, n_rows):
        n_rows -= 1
    if n_rows:
        notes.append(
            f"Line {cells.lines[0]} ({' '.join(cells.text[top[0]]).strip()!r:.50})"
            + (f" and {n_rows - 1} more were" if n_rows > 1 else " was")
            + " skipped as units or descriptions. Pass units=False if "
            + ("they are data." if n_rows > 1 else "it is data, or units=True to confirm that.")
        )
    return cells.rows(slice(n_rows, None))


def _are_units(cells: CellGrid, n_rows: int) -> bool:
    top, below = cells.codes[:n_rows], cells.rows(slice(n_rows, None))
    for row in top:  # the first rows mostly settle it
        for part in (below.codes[:100], below.codes):
            if ((part == row) & cells.is_word[row]).any():
                return False
    above_numbers = top[:, below.holds_numbers()]
    words = [cells.text[row[cells.is_word[row]]] for row in above_numbers]
    return all(any(not is_like_number(word) for word in row) for row in words)
