"""The text that a file's bytes stand for, and the notes made in reading it."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager

from bnexact.errors import DataWarning, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, which it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[list[str]]:
    """Collect notes of what was assumed: warnings on success, part of the message on failure."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"Give the file's path, not {type(path).__name__}.")
    name = os.path.basename(path)
    notes: list[str] = []
    try:
        yield notes
    except ValueError as error:
        raise ValueError("\nAlso: ".join([f"{name}: {error}", *notes])) from None
    for note in notes:
        warn(f"{name}: {note}", DataWarning)


def as_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """What `decode` gives, as UTF-8."""
    if encoding is not None or not content.isascii() or b"\0" in content:
        return decode(content, encoding, notes).encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\x1a")


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, with "\\n" at the end of each line."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    stated = encoding or marked or _unmarked_utf16(content)
    try:
        text = content.decode(stated or "utf-8")
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if stated:
            raise ValueError(
                f"Line {line} is not valid {stated}. Pass the right encoding=, or save as UTF-8."
            ) from None
        # Byte by byte, so that one stray letter does not garble the UTF-8 around it.
        text = content.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
        if "\0" not in text:
            notes.append(
                f"Line {line} is not UTF-8, so such bytes were read as Windows-1252. Pass "
                "encoding= to confirm or change that."
            )
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"Line {line} holds a NUL byte, so this is not a text file. Save it as UTF-8 text."
        )
    # Files joined end to end keep their marks, and DOS ends a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[0:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) <= max(4 * min(even, odd), min(len(content), 4096) // 20):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
