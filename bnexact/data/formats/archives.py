"""A file's bytes, unpacked."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from bnexact.structure.variables import listing

ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_NOTES = re.compile(r"(readme|licen[cs]e|index$)|.*\.(names|md|pdf|docx?|html?)$", re.I)


def unpack(path: str | os.PathLike[str], limit: int, notes: list[str]) -> tuple[bytes, str]:
    """The content, and the suffix of its name in lower case. A workbook stays as it is."""
    name = os.path.basename(path)
    with open(os.path.expanduser(path), "rb") as file:
        content = _read_at_most(file, limit)
    try:
        for start, opener in _STREAMS.items():
            if re.match(start, content):
                content = _read_at_most(opener(io.BytesIO(content)), limit)
        if content.startswith(ZIP):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if not any(member.startswith("xl/") for member in archive.namelist()):
                    name = _only_member(archive.namelist(), notes)
                    content = _read_at_most(archive.open(name), limit)
    except _DAMAGE as error:
        raise ValueError(
            f"The archive is damaged or locked ({error}). Unpack it, or get a fresh copy."
        ) from None
    return content, PurePosixPath(re.sub(r"\.(gz|bz2|xz)$", "", name.lower())).suffix


def _only_member(members: list[str], notes: list[str]) -> str:
    if "mimetype" in members or "[Content_Types].xml" in members:
        raise ValueError("This document is no xlsx workbook. Save it as CSV or xlsx.")
    files = [name for name in members if not re.search(r"/$|^__MACOSX/|(^|/)\.[^./]", name)]
    tables = [name for name in files if not _NOTES.match(PurePosixPath(name).name)] or files
    if len(tables) != 1:
        raise ValueError(
            f"The archive holds {len(tables)} files ({listing(tables)}). Unpack the one to read."
        )
    if len(files) > 1:
        notes.append(f"Of the archive's files, {tables[0]!r} was read. For another, unpack it.")
    return tables[0]


def _read_at_most(file: Any, limit: int) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(1 << 18):
        if content.write(chunk) and content.tell() > limit:
            raise ValueError(
                f"The file holds more than the limit of {limit / 2**20:,.0f} MiB. Cut it down, "
                "or load it yourself and pass the data instead of the path."
            )
    return content.getvalue()
