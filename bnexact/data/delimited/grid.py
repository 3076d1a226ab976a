"""Rows of cells in, a DataFrame out."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from bnexact.data import gaps, matrices
from bnexact.data.columns import is_identifier
from bnexact.data.delimited import arities, headings
from bnexact.data.delimited.bulk import Bulk, Hints, split_rows
from bnexact.data.delimited.cells import CellGrid, SpellingsNeeded, interpret
from bnexact.data.delimited.levels import MARKS, declared, restore_marks, typed_column
from bnexact.data.delimited.rows import Row, find_separator
from bnexact.data.delimited.threads import in_order
from bnexact.data.limits import check_memory
from bnexact.data.options import Options
from bnexact.data.selection import FILE_COLUMNS, distinct_names, select
from bnexact.structure.variables import listing

_CELL_BYTES = 16
ReadTable = tuple[pd.DataFrame, list[Hashable]]  # with the columns that look like identifiers


def from_text(text: bytes, is_dat: bool, options: Options, notes: list[str]) -> ReadTable:
    text, separator, line = find_separator(text, options.separator, options.skip_lines)
    check_memory(_estimate_cells(text, separator), _CELL_BYTES)
    hints, n_notes = Hints(_gap_spellings(options), options.decimal), len(notes)

    def read(hints: Hints) -> ReadTable:
        return from_rows(
            *split_rows(text, separator, line, hints), separator, is_dat, options, notes
        )

    try:
        return read(hints)
    except SpellingsNeeded:
        del notes[n_notes:]
    return read(hints._replace(spelled=None))


def _estimate_cells(text: bytes, separator: str) -> int:
    start = text[: 1 << 16]
    n_cells = start.count(b"\n") + start.count(separator.encode())
    return (len(start.split()) if separator == " " else n_cells) * len(text) // max(len(start), 1)


def _gap_spellings(options: Options) -> set[str]:
    return options.gap_spellings.union(MARKS if options.missing_values is None else ())


def from_rows(
    rows: list[Row], bulk: Bulk, separator: str, is_dat: bool, options: Options, notes: list[str]
) -> ReadTable:
    if not rows:
        raise ValueError("The file is empty. Give a table with at least one row.")
    absent = _gap_spellings(options)
    cells, header = headings.find_table(
        rows,
        bulk,
        None if options.header is None else bool(options.header),
        lambda part, told: interpret(part, bulk, absent, options.decimal, separator, told),
        notes,
    )
    bulk.columns.clear()
    cells, file_labels = _split_names(cells, header, options, notes)
    has_arities = options.arities
    if has_arities is None:
        has_arities = header and arities.has_arities(cells, is_dat, separator == " ", notes)
    kept = options.kept(file_labels)
    labels = [file_labels[place] for place in kept]
    cells = cells if labels == file_labels else cells.columns(kept)
    if options.missing_values is None:
        keeps_gaps = options.missing == "keep" and not options.marks_are_levels
        cells = restore_marks(cells, labels, keeps_gaps, notes)
    counts = arities.read_arities(cells, labels) if has_arities else None
    cells = cells.rows(slice(int(has_arities), None))
    if not (n_rows := len(cells)):
        raise ValueError(
            "There are no rows below the arities. If they are data, pass arities=False."
        )
    exempt = select(labels, options.missing_as_level)
    cells = _handle_missing(cells, labels, options.missing, exempt, notes)
    as_level = set(exempt if options.missing == "keep" else range(len(labels)))
    frame = _build(cells, labels, counts, as_level, notes)
    _note_odd_ends(cells, options.units is None, notes)
    if len(frame) < n_rows:
        frame.attrs[gaps.ROWS_DROPPED] = n_rows - len(frame)
    if labels != file_labels:
        frame.attrs[FILE_COLUMNS] = file_labels
    return frame, list(_identifiers(cells, frame))


def _split_names(
    cells: CellGrid, header: bool, options: Options, notes: list[str]
) -> tuple[CellGrid, list[Any]]:
    """The cells below the header and beside the row names, and their columns' labels."""
    names, line = cells.text[cells.codes[0]].tolist(), cells.lines[0]
    cells = cells.rows(slice(int(header), None))
    if options.units is None and header:
        cells = headings.without_units(cells, notes)
    elif options.units:
        cells, line = cells.rows(slice(1, None)), line + 1
    if not len(cells):
        raise ValueError(f"There are no rows below line {line}. If it is data, pass header=False.")
    _refuse_matrix(cells, names if header else [])
    row_names = options.row_names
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
    if 0 < 2 * len(set(names)) <= len(names):  # so many repeats are more likely data
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(
            f"Duplicate column names on line {line}: {listing(repeated)}. Rename them, or pass "
            "header=False if the line is data."
        )
    return cells, distinct_names(names, notes)


def _refuse_matrix(cells: CellGrid, names: list[str]) -> None:
    if not matrices.may_be_matrix(cells.codes.shape):
        return
    first, square = cells.codes[:, 0], cells.codes[:, -len(cells) :]
    if not cells.is_word[square].any():
        row_names = cells.text[first] if cells.is_word[first].all() else ()
        matrices.refuse_square(cells.number[square], row_names, names[-len(cells) :])


def _handle_missing(
    cells: CellGrid, labels: list[Any], missing: str, exempt: list[int], notes: list[str]
) -> CellGrid:
    def locate(row: int, place: int) -> str:
        if cells.codes[row, place] >= len(cells.text):
            raise SpellingsNeeded
        return f"{cells.text[cells.codes[row, place]]!r} on line {cells.lines[row]}"

    absent = cells.marked(cells.missing)
    absent[:, exempt] = False
    kept = gaps.complete_rows(absent, labels, missing, locate, notes)
    return cells if kept is None else cells.rows(kept)


def _build(
    cells: CellGrid,
    labels: list[Any],
    counts: list[int] | None,
    as_level: set[int],
    notes: list[str],
) -> pd.DataFrame:
    def column(place: int) -> tuple[Any, list[str]]:
        told: list[str] = []
        values = typed_column(cells, place, labels[place], place in as_level, told)
        if counts is not None:
            has_gap_level = place in as_level and bool(cells.missing[cells.codes[:, place]].any())
            values = declared(np.asarray(values), counts[place] + has_gap_level)
        return values, told

    made = in_order(column, range(len(labels)), is_long=len(cells) > 50_000)
    notes.extend(note for _, told in made for note in told)
    columns = {label: values for label, (values, _) in zip(labels, made, strict=True)}
    return pd.DataFrame(columns, copy=cells.codes.size < 1 << 19)


def _note_odd_ends(cells: CellGrid, may_be_units: bool, notes: list[str]) -> None:
    """Point out a last row of totals, and a first row of units or second names above text."""
    code = cells.codes[-1, 0]
    last = cells.text[code] if cells.is_word[code] else ""
    is_total = last.casefold().rstrip(":") in ("total", "totals", "grand total", "sum", "mean")
    if is_total and (cells.codes[:, 0] == code).sum() == 1:
        notes.append(
            f"Line {cells.lines[-1]} ({last!r}) was read as data. If it is not, delete it."
        )
    first = cells.codes[0]
    if not may_be_units or len(cells) < 20 or not np.isnan(cells.number[first]).all():
        return
    is_alone = not (cells.codes[1:] == first).any()
    if is_alone and any(4 * cells.n_levels(p) < len(cells) for p in range(len(first))):
        notes.append(
            f"Line {cells.lines[0]} was read as data, but none of its values occurs again. Pass "
            "units=True if it holds names or units, or units=False."
        )


def _identifiers(cells: CellGrid, frame: pd.DataFrame) -> Iterable[Hashable]:
    """Text that seldom repeats, and row numbers.

    Other numbers may be measurements or counts; the scores judge those that become levels.
    """
    if not is_identifier(len(cells.number), len(cells)):  # too few spellings in the whole file
        return
    for place, (label, dtype) in enumerate(zip(frame.columns, frame.dtypes, strict=True)):
        codes = cells.codes[:, place]
        may_identify = (dtype.kind == "O" and not isinstance(dtype, pd.CategoricalDtype)) or all(
            (np.diff(cells.number[part]) == 1).all() for part in (codes[:9], codes)
        )
        if may_identify and is_identifier(cells.n_levels(place), len(cells)):
            yield label
