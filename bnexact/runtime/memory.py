"""What a job needs, what the machine has, and the refusal when they do not meet."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bnexact.errors import TooLargeError

_TOO_SMALL_TO_ASK = 2**26  # asking the system would take a good part of such a job's time


def describe(n_bytes: float) -> str:
    if n_bytes >= 10**18:
        return f"10^{math.floor(math.log10(n_bytes))} bytes"
    step = int(math.log10(max(n_bytes, 1))) // 3
    return f"{n_bytes / 1000**step:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[step]}"


def describe_count(count: int) -> str:
    return f"{count:,}" if count < 10**15 else f"10^{math.floor(math.log10(count))}"


def fits(needed: int, limit: float | None) -> bool:
    if limit is None:
        return needed < _TOO_SMALL_TO_ASK or needed <= available()
    return needed <= limit


def require(
    needed: int, limit: float | None, what: str, advice: str, *, room: float | None = None
) -> None:
    """``room`` is what is available, if that is not this machine's free memory."""
    if not fits(needed, limit or room):
        room = limit or room or available()
        source = "is available" if limit is None else "is allowed by memory_limit"
        raise TooLargeError(
            f"{what} needs about {describe(needed)} of memory, and {describe(room)} {source}. "
            f"{advice}"
        )


def available(root: Path = Path("/")) -> float:
    """The bytes that this process can still take, under every limit that it can discover."""
    return max(0, min(_system_room(root), *_container_room(root), _address_space_room(root)))


def _fields(path: Path) -> dict[str, int]:
    rows = (line.split() for line in path.read_text().splitlines())
    return {row[0].rstrip(":"): int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}


def _system_room(root: Path) -> float:
    with suppress(OSError, KeyError):
        return _fields(root / "proc/meminfo")["MemAvailable"] * 1024
    with suppress(ImportError):
        import psutil

        return psutil.virtual_memory().available
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _container_room(root: Path) -> Iterator[float]:
    """The room in this process's control group and each one above it, version 2 or 1."""
    versions = {
        "": ("memory.max", "memory.current", "inactive_file"),
        "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
    }
    own = dict.fromkeys(versions, "/")
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own.update(dict.fromkeys(controllers.split(","), path))
    for mount, (limit, usage, reclaimable) in versions.items():
        group = Path(own[mount].lstrip("/"))
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / mount / level
            with suppress(OSError, ValueError):  # absent, or "max"
                room = int((folder / limit).read_text())
                with suppress(OSError, ValueError):
                    room -= int((folder / usage).read_text())
                    room += _fields(folder / "memory.stat").get(reclaimable, 0)
                yield room


def _address_space_room(root: Path) -> float:
    if sys.platform == "linux":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        if limit != resource.RLIM_INFINITY:
            with suppress(OSError, KeyError):
                return limit - _fields(root / "proc/self/status")["VmSize"] * 1024
    return math.inf
