"""Delimited text split into rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

_SEPARATORS = "\t;|, "  # on a tie the first wins: a comma or a space may be part of a value
_SAMPLE_ROWS = 200
_EXCEL_HINT = re.compile(r'"?sep=([^\n])"?[ ,;\t]*\n', re.IGNORECASE)
_NOT_A_TABLE = re.compile(
    r'\s*(<\?xml|<!doctype|<html|<table|(\[\s*)?\{\s*"|\[\s*\[|(%.*\n\s*)*@relation\s)', re.I
)
_SPACED_DECIMAL_COMMAS = re.compile(r"\d,\d+ +[-+]?\d")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def is_comment(self) -> bool:
        return self.cells[0].lstrip().startswith("#") and self.cells[0].strip() != "#N/A"


def split_rows(text: str, separator: str | None, skip_lines: int) -> tuple[list[Row], str]:
    """The rows that are not blank, and the separator; " " stands for any run of blanks."""
    text = "".join(text.split("\n", skip_lines)[skip_lines:])
    if _NOT_A_TABLE.match(text):
        raise ValueError("This looks like JSON, HTML, XML or ARFF. Save the table as CSV.")
    if hint := _EXCEL_HINT.match(text):
        separator, text, skip_lines = separator or hint[1], text[hint.end() :], skip_lines + 1
    separator = separator or _detect_separator(text)
    return list(_parse(text, separator, skip_lines)), separator


def _parse(text: str, separator: str, offset: int = 0) -> Iterator[Row]:
    if separator == " ":
        text = "\n".join(line.replace("\t", " ").strip() for line in text.split("\n"))
    elif '" ' in text:
        text = re.sub(f'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = offset + 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Row(line, cells)
            line = offset + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"Line {line} cannot be split into cells ({error}). Close its quotes, and double "
            "any quote inside a quoted cell; or pass separator=."
        ) from None


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells in a row; on a tie, the larger."""
    counts = Counter(len(row.cells) for row in [r for r in rows if not r.is_comment()] or rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _detect_separator(text: str) -> str:
    sample = "\n".join(text.lstrip("\n").split("\n", 5 * _SAMPLE_ROWS)[: 5 * _SAMPLE_ROWS])
    sample = sample[: sample.find("\n", 1 << 18) + 1 or None]
    fits = {}
    for separator in filter(sample.__contains__, _SEPARATORS):
        rows: list[Row] = []
        with suppress(ValueError):  # a wrong separator, or the sample ends inside quotes
            rows.extend(islice(_parse(sample, separator), _SAMPLE_ROWS))
        width = usual_width(rows)
        if width > 1:
            fitting = [row for row in rows if len(row.cells) == width]
            fits[separator] = sum(not row.is_comment() for row in fitting)
    best = max(fits, key=fits.__getitem__, default=",")
    if best == "," and fits.get(" ", -1) == fits.get(",") and _SPACED_DECIMAL_COMMAS.search(sample):
        return "," if re.search(r",\D|\D,", sample) else " "
    return best
