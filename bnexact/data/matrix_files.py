"""A file that holds a correlation or covariance matrix, whole or as a triangle."""

import os
import re

import numpy as np
import pandas as pd

from bnexact.data.delimited.bulk import Bulk
from bnexact.data.delimited.cells import interpret, tidy
from bnexact.data.delimited.rows import Row, find_separator, parse_rows
from bnexact.data.formats import archives, signatures, workbook
from bnexact.data.selection import distinct_names
from bnexact.data.table import MOST_BYTES
from bnexact.data.text import as_utf8, reading

_BLANKS = ("", ".", "-", "NA", "NaN", "nan")
_N_ROWS = re.compile(r"(?:.*\b(?:n|obs)\s*[=:]\s*([0-9]+)\)?|([0-9]+))", re.I)


def read_matrix(path: str | os.PathLike[str]) -> tuple[pd.DataFrame, int | None]:
    """The labelled square matrix, and the number of rows behind it if the file says so.

    The names may stand above the matrix, to its left or both. A line above them may give the number
    of rows, as ``164`` or ``n = 164``. Whether the numbers can be covariances is not checked.
    """
    with reading(path) as notes:
        rows, separator = _rows(path, notes)
        cells = [_trimmed(row.cells) for row in rows]
        width = max(map(len, cells), default=0)
        if width < 2:
            raise ValueError("There is no matrix of two or more variables in this file.")
        padded = [
            Row(row.line, each + [""] * (width - len(each)))
            for row, each in zip(rows, cells, strict=True)
        ]
        grid = interpret(padded, Bulk(), _BLANKS, None, separator, notes)
        numbers, is_word = grid.number[grid.codes], grid.is_word[grid.codes]
        # pandas leaves the corner empty above row names, which may be numbers.
        has_row_names = is_word[-1, 0] or any(
            not each[0] and len(each) == width and above + width == len(rows)
            for above, each in enumerate(cells)
        )
        first = int(has_row_names)
        # The last row of a ragged upper triangle has one number, and each row above it one more.
        is_ragged_upper = len(cells[-1]) == first + 1
        n = _upper_size(cells, is_word, first) if is_ragged_upper else len(cells[-1]) - first
        if not 2 <= n <= len(rows) or is_word[-n:, first:].any():
            raise ValueError(
                f"The file does not end in a square or a triangle of numbers (its last line, "
                f"{rows[-1].line}, has {len(cells[-1])} cells). Give the matrix alone, with at "
                "most a line of names and a line with the number of rows above it."
            )
        may_have_numbers_for_names = bool(first or np.isnan(numbers[-n:]).any())
        if len(rows) > n and (numbers[-n - 1] > np.floor(numbers[-n - 1])).any():
            may_have_numbers_for_names = False
        if (np.isfinite(numbers[: -n - may_have_numbers_for_names]).sum(axis=1) > 1).any():
            raise ValueError(
                f"The file has more rows than its {n} columns, so it is no correlation or "
                "covariance matrix. If it has a row for each case, give it as the data itself."
            )
        square = numbers[-n:, first : first + n]
        if is_ragged_upper:
            square = np.array([np.roll(row, place) for place, row in enumerate(square)])
        square = np.where(np.isnan(square), square.T, square)
        is_odd = np.isnan(square).any(axis=1) | ~np.isnan(numbers[-n:, first + n :]).all(axis=1)
        if is_odd.any():
            raise ValueError(
                f"Line {rows[-n:][is_odd.argmax()].line} has too few or too many numbers for a "
                f"matrix of {n} variables. Give the whole matrix, or a triangle with its diagonal."
            )
        labels, n_rows = _heading(rows[:-n], [each[0] for each in cells[-n:]] * first, n, notes)
    return pd.DataFrame(square, labels, labels), n_rows


def _rows(path: str | os.PathLike[str], notes: list[str]) -> tuple[list[Row], str]:
    content, _ = archives.unpack(path, MOST_BYTES, notes)
    kind = signatures.format_of(content)
    if kind == "xlsx":
        return workbook.sheet_rows(content, None, 0, ".", notes), ""
    if kind is not None:
        raise ValueError(
            f"A matrix is read from text or xlsx, not from {kind} files. Load it yourself, and "
            "pass the DataFrame."
        )
    text = as_utf8(content, None, notes).replace("\u00a0".encode(), b" ")
    # The rows of a triangle differ in width, so the separator is taken from the last two.
    ending = b"\n".join(text.rstrip().rsplit(b"\n", 2)[-2:])
    text, separator, line = find_separator(text, find_separator(ending, None, 0)[1], 0)
    return [row for row in parse_rows(text, separator, line) if not row.is_comment()], separator


def _trimmed(cells: list[str]) -> list[str]:
    cells = list(map(tidy, cells))
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _upper_size(cells: list[list[str]], is_word: np.ndarray, first: int) -> int:
    n = 1
    while n < len(cells) and len(cells[-n - 1]) == first + n + 1:
        if is_word[-n - 1, first:].any():
            break
        n += 1
    return n


def _heading(
    above: list[Row], row_names: list[str], n: int, notes: list[str]
) -> tuple[pd.Index, int | None]:
    """The variables' names and the number of rows, from the lines above the matrix."""
    lines = [" ".join(_trimmed(row.cells)).strip() for row in above]
    counts = [int(found[1] or found[2]) for line in lines if (found := _N_ROWS.fullmatch(line))]
    names = row_names
    if above and not _N_ROWS.fullmatch(lines[-1]):
        header = _trimmed(above[-1].cells)
        header = header[1:] if row_names and len(header) == n + 1 else header
        if not row_names and len(header) != n:
            raise ValueError(
                f"Line {above[-1].line} does not name the {n} variables of a matrix below it. "
                "Give one name for each, separated as the numbers are."
            )
        pairs = zip(header, row_names, strict=False)  # the names above may be shortened
        is_shifted = any(top != left and top in row_names for top, left in pairs)
        if len(header) == n and is_shifted:
            raise ValueError(
                "The matrix has its rows in another order than its columns, or has further rows. "
                "Give one row for each column, in the same order."
            )
        names = row_names or header
    labels = pd.Index(distinct_names(names, notes)) if names else pd.RangeIndex(n)
    return labels, counts[-1] if counts else None
