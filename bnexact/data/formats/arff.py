"""Weka's ARFF files: declarations, and then rows that go the way of any delimited text.

SciPy's reader takes no string attribute, no sparse row and no level outside ASCII.
"""

import io
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnexact.data.delimited.bulk import Bulk, Hints, split_rows
from bnexact.data.delimited.cells import CellGrid, interpret, tidy
from bnexact.data.delimited.rows import Row
from bnexact.data.limits import check_cells
from bnexact.data.selection import distinct_names

START = re.compile(rb"(?:\s|%.*\n)*+@relation\s", re.I)
_QUOTED = r"""'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\""""
_VALUE = rf"""{_QUOTED}|[^\s,%{{}}'"](?:[^,%{{}}\n]*[^\s,%{{}}])?"""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\w+|\{{)(.*)", re.I)
_ENTRY = re.compile(rf"\s*([0-9]{{1,9}})\s+({_VALUE})\s*(?:,|(?=\}}))")
_TOKEN = re.compile(rf"%.*|\}}|{_VALUE}")
_BLANK_SEPARATED = re.compile(rf"""%.*|{_QUOTED}|[^\s,%'"][^\s,%]*""")
_WEIGHT = re.compile(r"(?<=[^\s,])[\s,]*\{\s*([-+.0-9eE]+)\s*\}(?=\s*(%[^'\"]*)?$)")
_FIRST_LEVEL = "\x01"  # in place of a level that a sparse row omits, however long its name is
_ESCAPES = {"n": " ", "r": " ", "t": "\t"}


class _Attribute(NamedTuple):
    name: str
    is_numeric: bool
    levels: list[str] | None


def read_arff(text: bytes, notes: list[str]) -> pd.DataFrame:
    """The table, indexed by line."""
    file = io.BytesIO(text)
    attributes, line = _declarations(file)
    spelled = [place for place, each in enumerate(attributes) if not each.is_numeric]
    data, hints = file.read(), Hints(["?"], ".", spelled)
    rows, bulk = _usual_rows(data, len(attributes), line, hints) or split_rows(
        _as_csv(data, attributes, line), ",", line, hints
    )
    if not rows:
        return pd.DataFrame()
    for row in rows:
        if len(row.cells) != len(attributes):
            raise ValueError(
                f"Line {row.line} has {len(row.cells)} cells ({row.cells!r:.60}) for "
                f"{len(attributes)} attributes. Mend or delete it."
            )
    cells = interpret(rows, bulk, {"?"}, ".", ",", notes)
    names = distinct_names([each.name for each in attributes], notes)
    columns = (_column(cells, place, each) for place, each in enumerate(attributes))
    return pd.DataFrame(dict(zip(names, columns, strict=True)), pd.Index(cells.lines, name="line"))


def _declarations(file: io.BytesIO) -> tuple[list[_Attribute], int]:
    """The attributes, and the number of the line after "@data"."""
    attributes: list[_Attribute] = []
    lines = enumerate((raw.decode().strip() for raw in file), 1)
    for number, line in lines:
        if line.lower().startswith("@data") and attributes:
            return attributes, number + 1
        if not line or line.lower().startswith(("%", "@relation")):
            continue
        match = _ATTRIBUTE.fullmatch(line)
        kind = match[2].lower() if match else ""
        if not match or kind not in ("{", "numeric", "real", "integer", "string", "date"):
            raise ValueError(
                f"Line {number} ({line!r:.60}) declares no numeric, nominal, string or date "
                "attribute. Correct it, or save the table as CSV."
            )
        levels = None
        if kind == "{":
            words = _TOKEN.findall(match[3])
            while "}" not in words and (more := next(lines, None)):
                words += _TOKEN.findall(more[1])
            words = words[: words.index("}")] if "}" in words else words
            levels = list(dict.fromkeys(tidy(_unquoted(w)) for w in words if w[0] != "%"))
        is_numeric = kind in ("numeric", "real", "integer")
        attributes.append(_Attribute(_unquoted(match[1]), is_numeric, levels))
    raise ValueError("The ARFF file has no @data line after its attributes. Get the whole file.")


def _unquoted(word: str) -> str:
    if word[0] not in "'\"":
        return word
    return re.sub(r"\\(.)", lambda match: _ESCAPES.get(match[1], match[1]), word[1:-1])


def _csv_cell(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _usual_rows(data: bytes, width: int, line: int, hints: Hints) -> tuple[list[Row], Bulk] | None:
    """The rows, quickly, if all are dense and have no weight, and commas alone separate them."""
    if b"{" in data or b"\t" in data:
        return None
    if any(sign in data for sign in b"%'\\"):
        data = _translated(data.decode()).encode()
    try:
        rows, bulk = split_rows(data, ",", line, hints)
    except ValueError:
        return None
    return (rows, bulk) if all(len(row.cells) == width for row in rows) else None


def _as_csv(data: bytes, attributes: list[_Attribute], line: int) -> bytes:
    """The same rows on the same lines, without comments, and written as in CSV."""
    rows = data.decode().split("\n")
    check_cells(len(rows) * len(attributes))
    omitted = [_FIRST_LEVEL if each.levels else "0" for each in attributes]
    converted = io.BytesIO()
    for number, row in enumerate(map(str.strip, rows), line):
        if not row.startswith("%"):
            row = _without_weight(row, number) if "{" in row[1:] else row
            if row.startswith("{"):
                converted.write(_from_sparse(row, omitted, number).encode())
            else:
                converted.write(_from_dense(row, len(attributes)).encode())
        converted.write(b"\n")
    return converted.getvalue()


def _without_weight(row: str, line: int) -> str:
    if not (weight := _WEIGHT.search(row)):
        return row
    if not re.fullmatch(r"1(\.0*)?", weight[1]):
        raise ValueError(
            f"Line {line} gives its row the weight {{{weight[1]}}}, and weights are not read from "
            "ARFF files. Make them an attribute, and pass that column as counts=, or as weights= "
            "to analyze."
        )
    return row[: weight.start()]


def _from_dense(row: str, width: int) -> str:
    """Weka splits at blanks as well as commas. Other writers leave blanks unquoted in a value."""
    values = [word for word in _BLANK_SEPARATED.findall(row) if word[0] != "%"]
    if len(values) == width:
        return ",".join(_csv_cell(_unquoted(word)) for word in values)
    return _translated(re.sub(r",\s+(?=['\"])", ",", row))


def _translated(text: str) -> str:
    known: dict[str, str] = {}

    def translate(match: re.Match[str]) -> str:
        if (word := match[0]) not in known:
            known[word] = _csv_cell(_unquoted(word)) if word[0] != "%" else ""
        return known[word]

    return re.sub(rf"%.*|(?<![^,\s])(?:{_QUOTED})", translate, text)


def _from_sparse(row: str, zeros: list[str], line: int) -> str:
    """A sparse row lists "position value" for each cell that is not 0 or the first level."""
    cells, start = list(zeros), 1
    while (entry := _ENTRY.match(row, start)) and int(entry[1]) < len(cells):
        cells[int(entry[1])], start = _csv_cell(_unquoted(entry[2])), entry.end()
    if not re.fullmatch(r"\s*\}\s*(%.*)?", row[start:]):
        raise ValueError(
            f"Line {line} has {row[start:]!r:.40} where an attribute's position and value should "
            "be. Mend or delete it."
        )
    return ",".join(cells)


def _column(cells: CellGrid, place: int, attribute: _Attribute) -> Any:
    codes = cells.codes[:, place]
    if attribute.is_numeric:
        values: Any = cells.number[codes]
        is_wrong, kind = cells.is_word[codes], "no number"
    else:
        order, seen = pd.factorize(codes)
        texts, absent = cells.text[seen], cells.missing[seen]
        if attribute.levels is None:
            return pd.Series(np.where(absent, np.nan, texts).tolist()).array.take(order)
        levels = pd.Index(attribute.levels)
        found = np.where(texts == _FIRST_LEVEL, 0, levels.get_indexer(pd.Index(texts)))
        values = pd.Categorical.from_codes(found[order], levels)
        is_wrong, kind = ((found < 0) & ~absent)[order], "not among its declared levels"
    if is_wrong.any():
        row = is_wrong.argmax()
        raise ValueError(
            f"Line {cells.lines[row]} has {cells.text[codes[row]]!r:.40} for {attribute.name!r}, "
            f"which is {kind}. Correct the cell or the declaration."
        )
    return values
