"""A text's rows: the first and the odd ones as lists, and the rest by column.

pandas' C parser converts the columns of numbers, and the others are coded by their bytes.
All rows end in the same `CellGrid`, so every check on the layout or the values sees them all.
"""

import io
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact.data.conversion import EXACT, column_arrays
from bnexact.data.delimited import blocks
from bnexact.data.delimited.rows import MOST_TITLE_ROWS, Row, parse_rows, usual_width
from bnexact.data.delimited.threads import in_order

SMALL_BYTES = 1 << 16  # up to here, all rows are lists
_THREADED_BYTES = 1 << 22
MOST_ODD_BYTES = 32 << 20
# Before 3.1, pandas' own conversion can be off in the last digit.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_PRECISION: dict[str, Any] = {} if _IS_EXACT else {"float_precision": "round_trip"}
_COMMA_DECIMAL = re.compile(r"\s*[+-]?[0-9]*,[0-9]+\s*")
_NUMBER = re.compile(r"[+-]?[0-9]*[.,]?[0-9]+\.?([eE][+-]?[0-9]+)?")
_NO_TEXT = np.empty(0, object)
_BARE_COMMA = re.compile(rb",(?![0-9])")


class Piece(NamedTuple):
    """One column of one block. Its codes count through the texts, and then the numbers."""

    codes: NDArray[Any]
    texts: NDArray[np.object_]
    numbers: NDArray[np.float64]

    def is_blank(self) -> NDArray[np.bool_]:
        """For each code."""
        blank = np.zeros(len(self.texts) + len(self.numbers), bool)
        blank[: len(self.texts)] = ~np.fromiter(map(bool, map(str.strip, self.texts)), bool)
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
    parser: _Parser | None = None

    def plain_rows() -> Iterator[tuple[_Parser, blocks.Block, NDArray[np.bool_]]]:
        """The other rows are added to ``rows`` on the way."""
        nonlocal parser
        odd_bytes = n_head = 0
        for block in blocks.blocks(text, separator, line, lambda: parser is None):  # noqa: B023
            if parser is None and n_head > MOST_TITLE_ROWS:
                parser = _Parser(separator, width or usual_width(rows), hints, rows)
            is_plain = block.is_plain(parser.width if parser else 0)
            if parser and is_plain.any():
                yield parser, block, is_plain
            if (is_odd := ~is_plain & (block.lengths > 1)).any():
                odd_bytes += int(block.lengths[is_odd].sum())
                if odd_bytes > MOST_ODD_BYTES:
                    raise ValueError(
                        f"By line {block.lines[is_odd][-1]}, comments and rows of another width "
                        f"pass the limit of {MOST_ODD_BYTES >> 20} MiB. Delete them, or pass "
                        "separator=."
                    )
                odd = list(parse_rows(block.rows(is_odd), separator, block.lines[is_odd].tolist()))
                rows.extend(odd)
                n_head += sum(not row.is_comment() for row in odd)

    parts = in_order(lambda job: _Parser.read(*job), plain_rows(), len(text) > _THREADED_BYTES)
    bulk = Bulk(
        columns=list(map(list, zip(*(part.pieces for part in parts), strict=True))),
        lines=[part.lines for part in parts],
        mark=next((part.mark for part in parts if part.mark), None),
    )
    if len(bulk) and (usual := bulk.usual_width(rows)) != len(bulk.columns):
        return _split(text, separator, line, hints, usual)
    return rows, bulk if len(bulk) else Bulk()


class _Part(NamedTuple):
    pieces: list[Piece]
    lines: NDArray[np.intp]
    mark: str | None


class _Parser:
    """What the first rows suggest about the rest."""

    def __init__(self, separator: str, width: int, hints: Hints, head: list[Row]) -> None:
        self.separator, self.width = separator, width
        # Those with digits could match numbers in other spellings; `interpret` finds them.
        self.gaps = [gap for gap in hints.gaps if gap.isascii() and not re.search(r'[0-9"]', gap)]
        sample = [row.cells for row in head[-50:] if len(row.cells) == width]
        seen = [{cells[place].strip() for cells in sample} for place in range(width)]
        has_commas = any(map(_COMMA_DECIMAL.fullmatch, set().union(*seen)))
        self.mark = hints.decimal or ("," if has_commas and separator != "," else ".")
        self.numeric = [
            place
            for place, cells in enumerate(seen)
            if hints.spelled is not None
            and place not in hints.spelled
            and 2 * sum(map(bool, map(_NUMBER.fullmatch, cells))) > len(cells - set(self.gaps))
        ]

    def read(self, block: blocks.Block, which: NDArray[np.bool_]) -> _Part:
        text = block.rows(which)
        numeric = self._numbers(text)
        has_mark = self.mark.encode() in text and any(v.dtype.kind == "f" for v in numeric.values())
        firsts, lines, pieces = block.firsts[:-1][which], block.lines[which], []
        for place in range(self.width):
            if place in numeric:
                piece = _number_piece(numeric.pop(place), block, firsts + place)
            else:
                piece = Piece(*block.spell(firsts + place), np.empty(0))
            size = len(piece.texts) + len(piece.numbers)
            pieces.append(piece._replace(codes=piece.codes.astype(np.min_scalar_type(size))))
        if (is_blank := _blank_rows(pieces)).any():
            pieces = [piece._replace(codes=piece.codes[~is_blank]) for piece in pieces]
            lines = lines[~is_blank]
        return _Part(pieces, lines, self.mark if has_mark else None)

    def _numbers(self, text: bytes) -> dict[int, NDArray[Any]]:
        """The columns that hold nothing but numbers and gaps."""
        # To pandas "1," is a number.
        is_unsafe = self.mark == "," and (self.separator == "," or _BARE_COMMA.search(text))
        if is_unsafe or not self.numeric:
            return {}
        frame = pd.read_csv(
            io.BytesIO(text),
            sep=self.separator,
            decimal=self.mark,
            header=None,
            names=range(self.width),
            usecols=self.numeric,
            na_values=self.gaps,
            keep_default_na=False,
            skipinitialspace=self.separator != " ",
            skip_blank_lines=False,
            low_memory=False,
            engine="c",
            **_PRECISION,
        )
        columns = zip(self.numeric, column_arrays(frame), strict=True)
        return {place: values for place, values in columns if values.dtype.kind in "if"}


def _blank_rows(pieces: list[Piece]) -> NDArray[np.bool_]:
    is_blank = np.ones(len(pieces[0].codes), bool)
    for piece in sorted(pieces, key=lambda piece: len(piece.texts)):
        blank = piece.is_blank()
        is_blank &= blank.any() and blank.take(piece.codes)
        if not is_blank.any():
            break
    return is_blank


def _number_piece(values: NDArray[Any], block: blocks.Block, cells: NDArray[np.intp]) -> Piece:
    """Gaps, and numbers that a float may not hold, get their text back."""
    if (least := values.min()) > -EXACT and (most := values.max()) < EXACT:
        if values.dtype.kind == "i" and most - least < 255:
            return Piece(values - least, _NO_TEXT, np.arange(least, most + 1, dtype=np.float64))
        return Piece(np.arange(len(values)), _NO_TEXT, values.astype(np.float64))
    is_plain = (values > -EXACT) & (values < EXACT)
    numbers = values[is_plain].astype(np.float64, copy=False)
    others, texts = block.spell(cells[~is_plain])
    codes = np.cumsum(is_plain) + (len(texts) - 1)
    codes[~is_plain] = others
    return Piece(codes, texts, numbers)
