"""A text's rows: the first and the odd ones as lists, and the rest by pandas' C parser.

Both kinds end in the same `Cells`, so every check on the layout or the values sees all rows.
"""

import io
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact.data.conversion import EXACT
from bnexact.data.delimited import blocks
from bnexact.data.delimited.rows import MOST_TITLE_ROWS, Row, parse_rows, usual_width

SMALL_BYTES = 1 << 16  # up to here, all rows are lists
MOST_ODD_BYTES = 32 << 20
# Before 3.1, pandas' own conversion can be off in the last digit.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_PRECISION: dict[str, Any] = {} if _IS_EXACT else {"float_precision": "round_trip"}
_COMMA_DECIMAL = re.compile(r"\s*[+-]?[0-9]*,[0-9]+\s*")
_BARE_COMMA = re.compile(rb",(?![0-9])")


class Piece(NamedTuple):
    """One column of one block. Its codes count through the texts, and then the numbers."""

    codes: NDArray[Any]
    texts: NDArray[np.object_]
    numbers: NDArray[np.float64]

    def is_blank(self) -> NDArray[np.bool_]:
        """For each code."""
        blank = np.zeros(len(self.texts) + len(self.numbers), bool)
        blank[: len(self.texts)] = [not text.strip() for text in self.texts]
        return blank


@dataclass
class Bulk:
    """Rows of the usual width, by column."""

    columns: list[list[Piece]] = field(default_factory=list)
    lines: list[NDArray[np.intp]] = field(default_factory=list)
    mark: str | None = None  # the decimal mark, if numbers with one were read without their text

    def __len__(self) -> int:
        return sum(map(len, self.lines))

    def usual_width(self, rows: list[Row]) -> int:
        return usual_width(rows, {len(self.columns): len(self)})

    def is_empty(self, place: int) -> bool:
        return not self.columns or all(piece.is_blank().all() for piece in self.columns[place])


class Hints(NamedTuple):
    """What makes the reading faster, and changes no result."""

    gaps: Collection[str] = ()
    decimal: str | None = None
    spelled: Collection[int] | None = ()  # the columns whose text is needed; None for all


def split_rows(text: bytes, separator: str, line: int, hints: Hints) -> tuple[list[Row], Bulk]:
    """The rows that are not blank. ``line`` is the number of the first line."""
    if len(text) <= SMALL_BYTES:
        return list(parse_rows(text, separator, line)), Bulk()
    try:
        return _split(blocks.tightened(text, separator), separator, line, hints)
    except blocks.LooseQuotes:
        return _split(blocks.requoted(text, separator, line), "\t", line, hints)


def _split(
    text: bytes, separator: str, line: int, hints: Hints, width: int | None = None
) -> tuple[list[Row], Bulk]:
    rows: list[Row] = []
    bulk, parser, odd_bytes = Bulk(), None, 0
    for block in blocks.blocks(text, separator, line):
        if parser is None and sum(not row.is_comment() for row in rows) > MOST_TITLE_ROWS:
            parser = _Parser(bulk, separator, width or usual_width(rows), hints, rows)
        is_odd = ~block.is_plain(parser.width if parser else 0)
        if parser and not is_odd.all():
            parser.read(block, ~is_odd)
        if (is_odd := is_odd & (block.lengths > 1)).any():
            odd_bytes += int(block.lengths[is_odd].sum())
            if odd_bytes > MOST_ODD_BYTES:
                raise ValueError(
                    f"By line {block.lines[is_odd][-1]}, comments and rows of another width pass "
                    f"the limit of {MOST_ODD_BYTES >> 20} MiB. Delete them, or pass separator=."
                )
            rows += parse_rows(block.rows(is_odd), separator, block.lines[is_odd].tolist())
    if len(bulk) and (usual := bulk.usual_width(rows)) != len(bulk.columns):
        return _split(text, separator, line, hints, usual)
    return rows, bulk if len(bulk) else Bulk()


class _Parser:
    def __init__(
        self, bulk: Bulk, separator: str, width: int, hints: Hints, head: list[Row]
    ) -> None:
        self.bulk, self.separator, self.width = bulk, separator, width
        self.spelled = set(range(width) if hints.spelled is None else hints.spelled)
        # Those with digits could match numbers in other spellings; `interpret` finds them.
        self.gaps = [gap for gap in hints.gaps if gap.isascii() and not re.search(r'[0-9"]', gap)]
        has_commas = any(
            map(_COMMA_DECIMAL.fullmatch, (c for row in head[-50:] for c in row.cells))
        )
        self.mark = hints.decimal or ("," if has_commas and separator != "," else ".")
        bulk.columns = [[] for _ in range(width)]

    def read(self, block: blocks.Block, which: NDArray[np.bool_]) -> None:
        text, lines = block.rows(which), block.lines[which]
        first_cells = block.last_cells[which] - self.width + 1
        # To pandas "1," is a number.
        is_unsafe = self.mark == "," and (self.separator == "," or _BARE_COMMA.search(text))
        everything = range(self.width)
        spelled = set(everything if is_unsafe else self.spelled)
        columns = self._parse(text, spelled, everything)
        failed = {p for p in everything if p not in spelled and columns[p].dtype.kind not in "if"}
        if failed:
            columns |= self._parse(text, failed, sorted(failed))
        has_mark = self.mark.encode() in text
        pieces = []
        for place in everything:
            values = columns.pop(place)
            if values.dtype == object:
                codes, texts = pd.factorize(values)
                piece = Piece(codes, np.asarray(texts), np.empty(0))
            else:
                piece = _number_piece(values, block, first_cells + place)
                if not len(piece.numbers):
                    failed.add(place)
                elif has_mark and values.dtype.kind == "f":
                    self.bulk.mark = self.mark
            size = len(piece.texts) + len(piece.numbers)
            pieces.append(piece._replace(codes=piece.codes.astype(np.min_scalar_type(size))))
        if not self.bulk.lines:  # text further down is more likely a stray cell
            self.spelled |= failed
        is_blank = np.ones(len(lines), bool)
        for piece in pieces:
            if not (is_blank := is_blank & piece.is_blank()[piece.codes]).any():
                break
        kept = ~is_blank if is_blank.any() else slice(None)
        for column, piece in zip(self.bulk.columns, pieces, strict=True):
            column.append(piece._replace(codes=piece.codes[kept]))
        self.bulk.lines.append(lines[kept])

    def _parse(self, text: bytes, spelled: set[int], places: Any) -> dict[int, NDArray[Any]]:
        frame = pd.read_csv(
            io.BytesIO(text),
            sep=self.separator,
            decimal=self.mark,
            header=None,
            names=range(self.width),
            usecols=None if len(places) == self.width else places,
            dtype=dict.fromkeys(spelled, object),
            na_values={place: self.gaps for place in places if place not in spelled},
            keep_default_na=False,
            skipinitialspace=self.separator != " ",
            skip_blank_lines=False,
            low_memory=False,
            engine="c",
            **_PRECISION,
        )
        return dict(zip(places, (column.to_numpy() for _, column in frame.items()), strict=True))


def _number_piece(values: NDArray[Any], block: blocks.Block, cells: NDArray[np.intp]) -> Piece:
    """Gaps, and numbers that a float may not hold, get their text back."""
    is_plain = (values > -EXACT) & (values < EXACT)
    if is_plain.all():
        codes, numbers = pd.factorize(values)
        return Piece(codes, np.empty(0, object), np.asarray(numbers, np.float64))
    codes = np.empty(len(values), np.intp)
    codes[~is_plain], raw = pd.factorize(np.array(block.cells(cells[~is_plain]), object))
    order, numbers = pd.factorize(values[is_plain])
    codes[is_plain] = order + len(raw)
    texts = np.array([cell.decode().strip('"') for cell in raw], object)
    return Piece(codes, texts, np.asarray(numbers, np.float64))
