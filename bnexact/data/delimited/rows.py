"""Delimited text split into rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import count, islice
from typing import NamedTuple

_SEPARATORS = "\t;|, "  # on a tie the first wins: a comma or a space may be part of a value
_SAMPLE_ROWS = 200
_SAMPLE_BYTES = 1 << 18
MOST_TITLE_ROWS = 100
_EXCEL_HINT = re.compile(r'"?sep=([^\n])"?[ ,;\t]*\n', re.IGNORECASE)
_NOT_A_TABLE = re.compile(r'\s*(<\?xml|<!doctype|<html|<table|(\[\s*)?\{\s*"|\[\s*\[)', re.I)
_SPACED_DECIMAL_COMMAS = re.compile(r"\d,\d+ +[-+]?\d")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def is_comment(self) -> bool:
        return self.cells[0].lstrip().startswith("#") and self.cells[0].strip() != "#N/A"


def find_separator(text: bytes, separator: str | None, skip_lines: int) -> tuple[bytes, str, int]:
    """The table's text, its separator (" " for any run of blanks), and its first line's number."""
    text = b"".join(text.split(b"\n", skip_lines)[skip_lines:])
    sample = text[: text.find(b"\n", _SAMPLE_BYTES + _blank_start(text)) + 1 or None].decode()
    if _NOT_A_TABLE.match(sample):
        raise ValueError("This looks like JSON, HTML or XML. Save the table as CSV.")
    if hint := _EXCEL_HINT.match(sample):
        return text[len(hint[0].encode()) :], separator or hint[1], skip_lines + 2
    return text, separator or _detect_separator(sample), skip_lines + 1


def _blank_start(text: bytes) -> int:
    return found.start() if (found := re.search(rb"[^\n]", text)) else 0


def padded_quotes(separator: str) -> str:
    return f'(?m)" +(?={re.escape(separator)}|$)'


def parse_rows(text: bytes, separator: str, lines: int | list[int] = 1) -> Iterator[Row]:
    """The rows that are not blank.

    ``lines`` is the number of the first line, or that of each row in text that is already tight.
    """
    source: Iterator[str] = map(bytes.decode, io.BytesIO(text))
    if isinstance(lines, int):
        if separator == " ":
            source = (line.replace("\t", " ").strip() + "\n" for line in source)
        elif b'" ' in text:
            source = map(partial(re.compile(padded_quotes(separator)).sub, '"'), source)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True)
    numbers = (lines + reader.line_num for _ in count()) if isinstance(lines, int) else lines
    for line in numbers:
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error as error:
            raise ValueError(
                f"Line {line} cannot be split into cells ({error}). Close its quotes, and double "
                "any quote inside a quoted cell; or pass separator=."
            ) from None
        if any(map(str.strip, cells)):
            yield Row(line, cells)


def usual_width(rows: list[Row], more: dict[int, int] | None = None) -> int:
    """The commonest number of cells in a row; on a tie, the larger. ``more`` counts other rows."""
    counts = Counter(len(row.cells) for row in [r for r in rows if not r.is_comment()] or rows)
    counts.update(more)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _detect_separator(text: str) -> str:
    sample = "\n".join(text.lstrip("\n").split("\n", 5 * _SAMPLE_ROWS)[: 5 * _SAMPLE_ROWS])
    fits = {}
    for separator in filter(sample.__contains__, _SEPARATORS):
        rows: list[Row] = []
        with suppress(ValueError):  # a wrong separator, or the sample ends inside quotes
            rows.extend(islice(parse_rows(sample.encode(), separator), _SAMPLE_ROWS))
        width = usual_width(rows)
        if width > 1:
            fitting = [row for row in rows if len(row.cells) == width]
            fits[separator] = sum(not row.is_comment() for row in fitting)
    best = max(fits, key=fits.__getitem__, default=",")
    if best == "," and fits.get(" ", -1) == fits.get(",") and _SPACED_DECIMAL_COMMAS.search(sample):
        return "," if re.search(r",\D|\D,", sample) else " "
    return best
