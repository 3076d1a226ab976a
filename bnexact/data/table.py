"""A table file in, a DataFrame out."""

import os
from collections import Counter
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bnexact.data.columns import is_identifier, report_identifiers
from bnexact.data.delimited import headings
from bnexact.data.delimited.cells import Cells, interpret
from bnexact.data.delimited.levels import declared, typed_column
from bnexact.data.delimited.rows import Row, split_rows
from bnexact.data.formats.workbook import sheet_rows
from bnexact.data.gaps import OFFER_TO_IMPUTE, ROWS_DROPPED
from bnexact.data.selection import select
from bnexact.data.text import decode, read_bytes, reading
from bnexact.structure.variables import listing

MOST_BYTES = 256 << 20
_MISSING = ("?", "NA", "NaN", "nan", "NAN", "-nan", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null")
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls or encrypted workbook. Save it as plain xlsx or CSV",
    b"PAR1\x15": "a Parquet file. Load it with pandas.read_parquet and pass the frame",
    b"ARROW1\0": "an Arrow file. Load it with pandas.read_feather and pass the frame",
}
# The key in DataFrame.attrs for all the file's labels, if only some were kept.
FILE_COLUMNS = "bnexact_file_columns"


def read_table(
    path: str | os.PathLike[str],
    *,
    header: bool | None = None,
    missing: str = "error",
    columns: Iterable[Hashable] | Hashable | None = None,
    drop: Iterable[Hashable] | Hashable | None = None,
    missing_values: Iterable[str] | str | None = None,
    missing_as_level: Iterable[Hashable] | Hashable = (),
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_lines: int = 0,
    row_names: bool | None = None,
    arities: bool | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, space-separated, GOBNILP .dat or xlsx file.

    An option left at None is detected; where the file is ambiguous, a `DataWarning` says what
    was assumed and which option settles it.

    header: whether the first row holds the names; without it the columns are 0..n-1.
    missing: "error", "drop" (the rows) or "level" (a category of its own, "?").
    columns, drop: the columns to keep, in this order, and to leave out. Missing cells in
        other columns do not count.
    missing_values: the spellings of a missing cell besides the empty one, in place of ?, NA,
        NaN, N/A, NULL and the like.
    missing_as_level: columns in which a missing cell is the level "?", whatever ``missing`` says.
    separator: one character; " " stands for any run of spaces and tabs.
    decimal: "." or ",".
    encoding: a Python codec's name.
    skip_lines: how many leading lines to ignore.
    row_names: whether the first column holds row names, which are dropped.
    arities: whether the row below the names gives each column's number of levels.
    sheet: a workbook's sheet, by name or 0-based position.
    """
    _check_options(missing, separator, decimal, skip_lines)
    header = _as_switch("header", header)
    row_names, arities = _as_switch("row_names", row_names), _as_switch("arities", arities)
    absent = _missing_spellings(missing_values)
    with reading(path) as notes:
        suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
        if suffix == ".jkl":
            raise ValueError("This is a file of scores, not a table. Read it with read_scores.")
        content = read_bytes(path, MOST_BYTES)
        if content.startswith(b"PK\x03\x04"):
            separator = ""
            rows = sheet_rows(content, sheet, skip_lines, decimal or ".", notes)
        else:
            rows, separator = _text_rows(content, encoding, separator, skip_lines, sheet, notes)
        if not rows:
            raise ValueError("The file is empty. Give a table with at least one row.")
        cells, header = headings.find_table(
            rows,
            header,
            lambda part, told: interpret(part, absent, decimal, separator, told),
            notes,
        )
        cells, labels = _split_names(cells, header, row_names, notes)
        if arities is None:
            arities = header and headings.has_arities(
                cells, suffix == ".dat", separator == " ", notes
            )
        kept, file_labels = _kept_columns(labels, columns, drop), labels
        cells, labels = cells.columns(kept), [labels[place] for place in kept]
        counts = headings.read_arities(cells, labels) if arities else None
        exempt = select(labels, missing_as_level)
        n_rows = len(cells) - arities
        cells = _handle_missing(cells.rows(slice(int(arities), None)), labels, missing, exempt)
        as_level = exempt if missing == "keep" else range(len(labels))
        frame = _build(cells, labels, counts, as_level, notes)
        if len(frame) < n_rows:
            frame.attrs[ROWS_DROPPED] = n_rows - len(frame)
        _note_odd_ends(cells, notes)
    if labels != file_labels:
        frame.attrs[FILE_COLUMNS] = file_labels
    report_identifiers(frame, _identifiers(cells, labels))
    return frame


def _check_options(missing: object, separator: object, decimal: object, skip_lines: object) -> None:
    if missing not in ("error", "drop", "level", "keep"):
        raise ValueError(f"missing must be 'error', 'drop', 'level' or 'keep', not {missing!r}.")
    if separator is not None and (
        not isinstance(separator, str) or len(separator) != 1 or separator in '"\r\n\0'
    ):
        raise ValueError(f"separator must be one character, such as ';', not {separator!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if not isinstance(skip_lines, int | np.integer) or not 0 <= skip_lines <= MOST_BYTES:
        raise ValueError(f"skip_lines must be a number of lines, not {skip_lines!r}.")


def _as_switch(name: str, value: object) -> bool | None:
    # Not truthiness: header=0 in pandas says the opposite of header=False here.
    if value is not None and not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True, False or None (to detect it), not {value!r}.")
    return None if value is None else bool(value)


def _missing_spellings(given: Any) -> set[str]:
    if given is None:
        given = _MISSING
    elif isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    return {"", *(str(spelling).strip() for spelling in given)}


def _text_rows(
    content: bytes,
    encoding: str | None,
    separator: str | None,
    skip_lines: int,
    sheet: object,
    notes: list[str],
) -> tuple[list[Row], str]:
    for start, advice in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise ValueError(f"This is {advice}.")
    if sheet is not None:
        raise ValueError("This is not an xlsx workbook, so it has no sheets. Leave out sheet=.")
    return split_rows(decode(content, encoding, notes), separator, skip_lines)


def _split_names(
    cells: Cells, header: bool, row_names: bool | None, notes: list[str]
) -> tuple[Cells, list[Any]]:
    """The cells below the header and beside the row names, and their columns' labels."""
    names, line = cells.text[cells.codes[0]].tolist(), cells.lines[0]
    cells = cells.rows(slice(int(header), None))
    if not len(cells):
        raise ValueError(f"There are no rows below line {line}. If it is data, pass header=False.")
    if row_names is None:
        row_names = header and headings.has_row_names(cells, names, notes)
    if row_names:
        cells, names = cells.columns(slice(1, None)), names[1:]
    if not header:
        return cells, list(range(len(names)))
    if unnamed := [place for place, name in enumerate(names) if not name]:
        names = [name or f"Unnamed: {place}" for place, name in enumerate(names)]
        notes.append(
            f"Line {line} leaves columns without a name; they are called "
            f"{listing(names[place] for place in unnamed)}. Name them, or drop them."
        )
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"Duplicate column names on line {line}: {listing(repeated)}. Rename them, or pass "
            "header=False if the line is data."
        )
    return cells, names


def _kept_columns(labels: list[Any], columns: Any, drop: Any) -> list[int]:
    kept = range(len(labels)) if columns is None or not labels else select(labels, columns)
    dropped = set() if drop is None or not labels else set(select(labels, drop))
    kept = [place for place in dict.fromkeys(kept) if place not in dropped]
    if not kept:
        raise ValueError("No column is left. Keep at least one: see columns=, drop=, row_names=.")
    return kept


def _handle_missing(cells: Cells, labels: list[Any], missing: str, exempt: list[int]) -> Cells:
    if not len(cells):
        raise ValueError(
            "There are no rows below the arities. If they are data, pass arities=False."
        )
    absent = cells.missing[cells.codes]
    absent[:, exempt] = False
    if missing in ("level", "keep") or not absent.any():
        return cells
    is_incomplete = absent.any(axis=1)
    if missing == "drop" and not is_incomplete.all():
        return cells.rows(~is_incomplete)
    columns = listing((labels[place] for place in np.flatnonzero(absent.any(axis=0))), 30)
    if missing == "drop":
        raise ValueError(
            f"Every row has a missing cell, in columns {columns}. Leave the emptiest columns out "
            "with drop=, or pass missing='level'."
        )
    row, place = np.argwhere(absent)[0]
    raise ValueError(
        f"Missing values in columns {columns} ({absent.sum():,} in all; the first is "
        f"{cells.text[cells.codes[row, place]]!r} on line {cells.lines[row]}). {OFFER_TO_IMPUTE} "
        "Or call read_table "
        f"with missing='drop' to drop those rows ({is_incomplete.sum():,} of {len(cells):,}), "
        "missing='level' to make 'missing' a level of its own, or drop= to leave the columns "
        "out. If that spelling is a real level, pass missing_values=."
    )


def _build(
    cells: Cells, labels: list[Any], arities: list[int] | None, as_level: Any, notes: list[str]
) -> pd.DataFrame:
    columns = {}
    for place, label in enumerate(labels):
        values: Any = typed_column(cells, place, label, place in as_level, notes)
        if arities is not None:
            has_missing = bool(cells.missing[cells.codes[:, place]].any())
            values = declared(values, arities[place] + (has_missing and place in as_level))
        columns[label] = values
    return pd.DataFrame(columns)


def _note_odd_ends(cells: Cells, notes: list[str]) -> None:
    """Point out a first row of units or second names, and a last row of totals."""
    last = cells.text[cells.codes[-1, 0]]
    is_total = last.casefold().rstrip(":") in ("total", "totals", "grand total", "sum", "mean")
    if is_total and (cells.codes[:, 0] == cells.codes[-1, 0]).sum() == 1:
        notes.append(
            f"Line {cells.lines[-1]} ({last!r}) was read as data. If it is not, delete it."
        )
    first = cells.codes[0]
    if len(cells) < 20 or not np.isnan(cells.number[first]).all():
        return
    is_alone = (cells.codes == first).sum(axis=0) == 1
    if is_alone.all() and any(4 * cells.n_levels(p) < len(cells) for p in range(len(first))):
        notes.append(
            f"Line {cells.lines[0]} was read as data, but none of its values occurs again. If it "
            "holds names or units, delete it or pass skip_lines=."
        )


def _identifiers(cells: Cells, labels: list[Any]) -> Iterable[Hashable]:
    """Text that seldom repeats, and row numbers.

    Other numbers may be measurements or counts; `code_columns` judges those that become levels.
    """
    for place, label in enumerate(labels):
        numbers = cells.number[cells.codes[:, place]]
        may_identify = np.isnan(numbers).any() or (np.diff(numbers) == 1).all()
        if may_identify and is_identifier(cells.n_levels(place), len(cells)):
            yield label
