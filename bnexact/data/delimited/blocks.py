"""A long text in blocks of whole rows, with the end of each cell found.

pandas converts the numbers, but cannot do this part. It pads short rows and accepts stray quotes in
silence, gives no line numbers, and forgets how a gap was spelled; the messages need all four. It is
also slower at coding columns of words.
"""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact.data.delimited.rows import padded_quotes, parse_rows

FIRST_BYTES = 1 << 14
_MOST_BYTES = 1 << 20
_FEWEST_ROWS = 8000  # so that the fixed cost of each column of a block stays small
_LONGEST_CELL = 131_072  # the csv module's limit
SMALL_HASH_TABLE = 256  # entries at the start, so that it stays in the cache
_LONGEST_KEY = 48
_FIRST_OCTETS = np.array([256**count - 1 for count in range(9)], np.uint64)
_NEWLINE, _QUOTE = b'\n"'
_ODD_ASCII_BLANKS = b"\x0b\x0c\x1c\x1d\x1e\x1f"
_WIDE_BLANKS = re.compile("[\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]")


class LooseQuotes(Exception):
    """Some quote neither opens nor closes a cell, so counting them does not find the cells."""


@dataclass(frozen=True)
class Block:
    text: bytes
    bounds: NDArray[np.intp]  # where each cell starts, and where one more would
    firsts: NDArray[np.intp]  # each row's first cell, and that of one more
    lines: NDArray[np.intp]  # for each row

    @cached_property
    def lengths(self) -> NDArray[np.intp]:
        return np.diff(self.bounds[self.firsts])

    @cached_property
    def _octets(self) -> NDArray[np.uint64]:
        """For each byte, the eight from there on as one number."""
        padded = self.text + bytes(_LONGEST_KEY + 8)
        return np.ndarray(len(self.text) + _LONGEST_KEY, "<u8", padded, strides=(1,))

    def rows(self, which: NDArray[np.bool_]) -> bytes:
        if which.all():
            return self.text
        return np.frombuffer(self.text, np.uint8)[np.repeat(which, self.lengths)].tobytes()

    def is_plain(self, width: int) -> NDArray[np.bool_]:
        """For each row, whether it has ``width`` cells, is no comment and has no overlong cell."""
        plain = (np.diff(self.firsts) == width) & (self.lengths > 1)
        if b"#" in self.text:
            marks = np.flatnonzero(np.frombuffer(self.text, np.uint8) == ord("#"))
            plain &= ~np.isin(self.firsts[:-1], self.bounds.searchsorted(marks, "right") - 1)
        if self.lengths.max() > _LONGEST_CELL:
            long = np.flatnonzero(np.diff(self.bounds) > _LONGEST_CELL)
            plain[self.firsts.searchsorted(long, "right") - 1] = False
        return plain

    def spell(self, cells: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.object_]]:
        """A code for each of these cells, and the text of each code.

        Short cells are compared eight bytes at a time, as integers, so that only one string is
        made for each distinct spelling.
        """
        starts = self.bounds.take(cells)
        sizes = self.bounds[1:].take(cells) - starts - 1
        codes = places = np.arange(len(cells))
        if (longest := sizes.max()) <= _LONGEST_KEY:
            for at in range(0, longest + (longest == 0), 8):
                masks = _FIRST_OCTETS.take(sizes - at if at else sizes, mode="clip")
                own, keys = pd.factorize(
                    self._octets[at:][starts] & masks, size_hint=SMALL_HASH_TABLE
                )
                codes = (
                    pd.factorize(codes * len(keys) + own, size_hint=SMALL_HASH_TABLE)[0]
                    if at
                    else own
                )
            examples = np.empty(codes.max() + 1, np.intp)
            examples[codes] = places
            starts, sizes = starts[examples], sizes[examples]
        ranges = map(slice, starts.tolist(), (starts + sizes).tolist())
        texts = b"\0".join(map(self.text.__getitem__, ranges)).decode().split("\0")
        if b'"' in self.text:
            texts = [text[1:-1].replace('""', '"') if text[:1] == '"' else text for text in texts]
        return codes, np.array(texts, object)


def blocks(
    text: bytes, separator: str, line: int, stay_small: Callable[[], bool]
) -> Iterator[Block]:
    """Blocks that grow unless told to stay small. ``line`` is the number of the first line."""
    start, size = 0, FIRST_BYTES
    while start < len(text):
        end = text.find(b"\n", start + size) + 1 or len(text)
        part = text[start:end] if text[end - 1] == _NEWLINE else text[start:end] + b"\n"
        if block := _whole_rows(part, separator, line):
            yield block
            last_row = block.text[-block.lengths[-1] :]
            start, line = start + len(block.text), int(block.lines[-1]) + last_row.count(b"\n")
            if not stay_small():
                enough = _FEWEST_ROWS * len(block.text) // len(block.lines)
                size = min(32 * size, max(_MOST_BYTES, min(enough, 8 * _MOST_BYTES)))
        elif end == len(text):
            raise LooseQuotes
        else:
            size *= 2


def _whole_rows(text: bytes, separator: str, line: int) -> Block | None:
    chars = np.frombuffer(text, np.uint8)
    is_newline = chars == _NEWLINE
    is_cut = is_newline | (chars == ord(separator))
    newlines = ends = np.flatnonzero(is_newline)
    if b'"' in text:
        is_quote = chars == _QUOTE
        quotes, may_adjoin = np.flatnonzero(is_quote), is_cut | is_quote
        if not (may_adjoin[quotes[::2] - 1].all() and may_adjoin[quotes[1::2] + 1].all()):
            raise LooseQuotes
        is_cut &= ~np.logical_xor.accumulate(is_quote)
        ends = newlines[is_cut[newlines]]
    if not len(ends):
        return None
    starts, size = np.concatenate([[0], ends + 1]), ends[-1] + 1
    bounds = np.flatnonzero(np.concatenate([[True], is_cut[:size]]))
    # Mostly all rows are as wide as the first, and no cell spans lines.
    firsts = np.arange(len(starts)) * bounds.searchsorted(starts[1])
    if firsts[-1] != len(bounds) - 1 or (bounds[firsts] != starts).any():
        firsts = bounds.searchsorted(starts)
    above = (
        np.arange(len(ends)) if len(ends) == len(newlines) else newlines.searchsorted(starts[:-1])
    )
    return Block(text[:size], bounds, firsts, line + above)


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
