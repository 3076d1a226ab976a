"""A file's bytes, unpacked."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from bnexact.structure.variables import listing

_STREAMS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_NOTES = re.compile(r"(readme|licen[cs]e|index$)|.*\.(names|md|pdf|docx?|html?)$", re.I)
_MOST_LAYERS = 5  # an archive can be made to hold itself


def unpack(path: str | os.PathLike[str], limit: int, notes: list[str]) -> tuple[bytes, str]:
    """The content, and the suffix of its name in lower case. A workbook stays as it is."""
    name = os.path.basename(path)
    with open(os.path.expanduser(path), "rb") as file:
        content = _read_at_most(file, limit)
    try:
        for _ in range(_MOST_LAYERS):
            if (inner := _open_layer(content, name, notes)) is None:
                return content, PurePosixPath(unpacked_name(name).lower()).suffix
            name, content = inner[0], _read_at_most(inner[1], limit)
    except RuntimeError as error:  # zipfile's word for a password or a method that it lacks
        raise ValueError(
            f"This zip archive is locked, or packed in a way that Python cannot undo ({error}). "
            "Unpack it first."
        ) from None
    except _DAMAGE as error:
        raise ValueError(
            f"The archive is damaged ({error}). Unpack it, or get a fresh copy."
        ) from None
    raise ValueError("The file has too many archives inside one another. Unpack it first.")


def unpacked_name(name: str) -> str:
    return re.sub(r"(\.(gz|bz2|xz|zip|tar|tgz))+$", "", name, flags=re.I)


def _open_layer(content: bytes, name: str, notes: list[str]) -> tuple[str, Any] | None:
    """The name of what is packed in ``content`` and a file to read it from, or None."""
    packed = io.BytesIO(content)
    for start, opener in _STREAMS.items():
        if re.match(start, content):
            return name, opener(packed)
    if content[257:263] in (b"ustar\0", b"ustar ") and b"\0" in content[:257]:
        tar = tarfile.TarFile(fileobj=packed)
        files = {member.name: member for member in tar if member.isfile()}
        name = _only_member(list(files), notes)
        return name, tar.extractfile(files[name])
    if content.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(packed)
        if not any(member.startswith("xl/") for member in archive.namelist()):
            name = _only_member(archive.namelist(), notes)
            return name, archive.open(name)
    return None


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
