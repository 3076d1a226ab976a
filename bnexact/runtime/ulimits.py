"""`ulimit -v` and `ulimit -d`, which count memory that is only reserved, such as a thread's."""

import math
import sys
from pathlib import Path

from bnexact.runtime.cgroups import read_fields

_ARENA = 64 << 20  # glibc's malloc reserves one for each thread
_BLAS_BUFFER = 32 << 20  # OpenBLAS maps one for each caller, and ends the process if it cannot
_USUAL_STACK = 8 << 20


def _soft_limit(name: str) -> float:
    if sys.platform == "linux":  # other systems do not enforce these
        import resource

        limit = resource.getrlimit(getattr(resource, name))[0]
        if limit != resource.RLIM_INFINITY:
            return limit
    return math.inf


def ceiling() -> float:
    return min(_soft_limit("RLIMIT_AS"), _soft_limit("RLIMIT_DATA"))


def thread_bytes() -> int:
    """What one more thread reserves."""
    stack = _soft_limit("RLIMIT_STACK")
    return int(stack if stack < math.inf else _USUAL_STACK) + _ARENA + _BLAS_BUFFER


def room(threads: int = 0) -> float:
    """The bytes that can still be reserved, after starting so many threads."""
    if ceiling() == math.inf:
        return math.inf
    used = read_fields(Path("/proc/self/status"))
    left = min(
        _soft_limit("RLIMIT_AS") - 1024 * used.get("VmSize", 0),
        _soft_limit("RLIMIT_DATA") - 1024 * used.get("VmData", 0),
    )
    return left - threads * thread_bytes() - _BLAS_BUFFER  # the caller's own
