"""The build of a kernel that suits this CPU. BNEXACT_SIMD=baseline forces the portable one."""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from bnexact.engine._parent_sets import has_avx2

USES_AVX2 = has_avx2() and os.environ.get("BNEXACT_SIMD") != "baseline"


def for_this_cpu(module: str) -> ModuleType:
    twin = f"{module}_avx2"
    return import_module(twin if USES_AVX2 and find_spec(twin) else module)
