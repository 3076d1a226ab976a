"""A long text in blocks of whole rows, with the end of each cell found."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnexact.data.delimited.rows import padded_quotes, parse_rows

FIRST_BYTES = 1 << 14
_MOST_BYTES = 1 << 20
_FEWEST_ROWS = 2000  # so that what pandas spends on each column of a block stays small
_LONGEST_CELL = 131_072  # the csv module's limit
_NEWLINE, _QUOTE = b'\n"'
_ODD_ASCII_BLANKS = b"\x0b\x0c\x1c\x1d\x1e\x1f"
_WIDE_BLANKS = re.compile("[\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]")


class LooseQuotes(Exception):
    """Some quote neither opens nor closes a cell, so counting them does not find the cells."""


class Block(NamedTuple):
    text: bytes
    cuts: NDArray[np.intp]  # the separator or newline after each cell
    last_cells: NDArray[np.intp]  # for each row, an index into cuts
    lines: NDArray[np.intp]  # for each row

    @property
    def widths(self) -> NDArray[np.intp]:
        return np.diff(self.last_cells, prepend=-1)

    @property
    def lengths(self) -> NDArray[np.intp]:
        return np.diff(self.cuts[self.last_cells], prepend=-1)

    def rows(self, which: NDArray[np.bool_]) -> bytes:
        if which.all():
            return self.text
        return np.frombuffer(self.text, np.uint8)[np.repeat(which, self.lengths)].tobytes()

    def cells(self, which: NDArray[np.intp]) -> list[bytes]:
        starts = np.where(which > 0, self.cuts[which - 1] + 1, 0).tolist()
        return [self.text[a:b] for a, b in zip(starts, self.cuts[which].tolist(), strict=True)]

    def is_plain(self, width: int) -> NDArray[np.bool_]:
        """For each row, whether it has ``width`` cells, is no comment and has no overlong cell."""
        widths, lengths = self.widths, self.lengths
        plain = (widths == width) & (lengths > 1)
        if b"#" in self.text:
            marks = np.flatnonzero(np.frombuffer(self.text, np.uint8) == ord("#"))
            plain &= ~np.isin(self.last_cells - widths + 1, np.searchsorted(self.cuts, marks))
        if lengths.max() > _LONGEST_CELL:
            long = np.flatnonzero(np.diff(self.cuts, prepend=-1) > _LONGEST_CELL)
            plain[np.searchsorted(self.last_cells, long)] = False
        return plain


def blocks(text: bytes, separator: str, line: int) -> Iterator[Block]:
    """Blocks of growing size. ``line`` is the number of the first line."""
    start, size = 0, FIRST_BYTES
    while start < len(text):
        end = text.find(b"\n", start + size) + 1 or len(text)
        part = text[start:end] if text[end - 1] == _NEWLINE else text[start:end] + b"\n"
        if block := _whole_rows(part, separator, line):
            yield block
            start, line = start + len(block.text), line + block.text.count(b"\n")
            enough = _FEWEST_ROWS * len(block.text) // len(block.lines)
            size = min(4 * size, max(_MOST_BYTES, min(enough, 16 * _MOST_BYTES)))
        elif end == len(text):
            raise LooseQuotes
        else:
            size *= 2


def _whole_rows(text: bytes, separator: str, line: int) -> Block | None:
    chars = np.frombuffer(text, np.uint8)
    is_cut = (chars == _NEWLINE) | (chars == ord(separator))
    if has_quotes := b'"' in text:
        is_quote = chars == _QUOTE
        quotes, may_adjoin = np.flatnonzero(is_quote), is_cut | is_quote
        if not (may_adjoin[quotes[::2] - 1].all() and may_adjoin[quotes[1::2] + 1].all()):
            raise LooseQuotes
        is_cut &= ~np.logical_xor.accumulate(is_quote)
    cuts = np.flatnonzero(is_cut)
    last_cells = np.flatnonzero(chars[cuts] == _NEWLINE)
    if not len(last_cells):
        return None
    ends, before = cuts[last_cells], np.arange(len(last_cells))
    if has_quotes:  # a cell may span lines
        before[1:] = np.searchsorted(np.flatnonzero(chars == _NEWLINE), ends[:-1], "right")
    return Block(text[: ends[-1] + 1], cuts[: last_cells[-1] + 1], last_cells, line + before)


def tightened(text: bytes, separator: str) -> bytes:
    """The text with one byte between cells, and nothing around their quotes."""
    if not separator.isascii():
        raise LooseQuotes
    if separator != " ":
        if b'"' in text and b" " in text and re.search(padded_quotes(separator).encode(), text):
            raise LooseQuotes
        return text
    if any(blank in text for blank in _ODD_ASCII_BLANKS) or (
        not text.isascii() and _WIDE_BLANKS.search(text.decode())
    ):
        raise LooseQuotes
    text = text.replace(b"\t", b" ")
    while _has_pair(text, b"  "):
        if b'"' in text:
            raise LooseQuotes
        text = text.replace(b"  ", b" ")
    for pair in (b" \n", b"\n "):
        text = text.replace(pair, b"\n") if _has_pair(text, pair) else text
    return text.strip(b" ")


def _has_pair(text: bytes, pair: bytes) -> bool:
    """``pair in text``, which is slow where both bytes are common."""
    chars = np.frombuffer(text, np.uint8)
    parts = (chars[start : start + _MOST_BYTES + 1] for start in range(0, len(text), _MOST_BYTES))
    return any(((part[:-1] == pair[0]) & (part[1:] == pair[1])).any() for part in parts)


def requoted(text: bytes, separator: str, line: int) -> bytes:
    """The same rows on the same lines, with tabs between the cells and quotes around each."""
    content = io.BytesIO()
    with io.TextIOWrapper(content, "utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", quoting=csv.QUOTE_ALL, lineterminator="\n")
        for row in parse_rows(text, separator, line):
            file.write("\n" * (row.line - line))
            writer.writerow(row.cells)
            line = row.line + 1 + "".join(row.cells).count("\n")
        file.flush()
        return content.getvalue()
