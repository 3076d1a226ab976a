"""An xlsx sheet as rows of cells."""

import io
import warnings
import zipfile
from typing import Any

from bnexact.data.delimited.rows import Row
from bnexact.runtime.optional import require
from bnexact.structure.variables import listing

MOST_CELLS = 20_000_000
_MOST_ROWS = 1 << 20  # the format's own limit
_MOST_UNPACKED_BYTES = 1 << 30


class _Refusal(ValueError):
    """Our own message, as against one from inside openpyxl."""


def sheet_rows(
    content: bytes, sheet: str | int | None, skip_lines: int, decimal: str, notes: list[str]
) -> list[Row]:
    """The rows that are not blank, as text of equal width."""
    try:
        _check_archive(content)
        openpyxl = require("openpyxl", extra="excel", purpose="Reading an xlsx file")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, not about values
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            rows = _chosen_rows(book.worksheets, sheet, decimal, notes)
    except (_Refusal, ImportError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook raises nearly any type
        raise ValueError(f"The workbook is damaged ({error!r}). Save it again.") from None
    rows = [row for row in rows if row.line > skip_lines]
    width = max((len(row.cells) for row in rows), default=0)
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _check_archive(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise _Refusal("This archive is no xlsx workbook. Unpack it, or save as CSV or xlsx.")
        if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise _Refusal("The workbook unpacks to more than the limit of 1 GiB. Save as CSV.")


def _chosen_rows(
    sheets: list[Any], wanted: str | int | None, decimal: str, notes: list[str]
) -> list[Row]:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        places = {str(place): place for place in range(len(titles))}
        if isinstance(wanted, str):
            places |= {title: place for place, title in enumerate(titles)}
        if str(wanted) not in places:
            raise _Refusal(f"There is no sheet {wanted!r}. The sheets are {listing(titles, 30)}.")
        return _rows(sheets[places[str(wanted)]], decimal)
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    for place, sheet in enumerate(visible):
        if rows := _rows(sheet, decimal):
            if others := [other.title for other in visible[place + 1 :] if any(other.values)]:
                notes.append(
                    f"The sheet {sheet.title!r} was read, not {listing(others)}. Pass sheet= to "
                    "confirm or change that."
                )
            return rows
    return []


def _rows(sheet: Any, decimal: str) -> list[Row]:
    sheet.reset_dimensions()  # the stated size may be wrong, either way
    rows: list[Row] = []
    width = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        width = max(width, len(values))
        if line > _MOST_ROWS or width * (len(rows) + 1) > MOST_CELLS:
            raise _Refusal(
                f"By row {line} the sheet spans more than the limit of {MOST_CELLS:,} cells. "
                "Delete what lies outside the table, or save as CSV."
            )
        cells = [_as_text(value, decimal) for value in values]
        if any(map(str.strip, cells)):
            rows.append(Row(line, cells))
    return rows


def _as_text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from passing for a group of thousands.
        text = repr(value)
        return (text + "0" if text[-4:-3] == "." and "e" not in text else text).replace(
            ".", decimal
        )
    return "" if value is None else str(value)
