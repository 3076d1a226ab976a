"""The build of the kernels that suits this CPU. BNEXACT_SIMD=baseline forces the portable one."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from bnexact.engine._parent_sets import has_avx2

USES_AVX2 = (
    has_avx2()
    and os.environ.get("BNEXACT_SIMD") != "baseline"
    and find_spec("bnexact.engine.sweeps._sweep_avx2") is not None
)

if TYPE_CHECKING or not USES_AVX2:
    from bnexact.engine.orders import _orders as orders
    from bnexact.engine.sweeps import _sweep as sweep
else:
    orders = import_module("bnexact.engine.orders._orders_avx2")
    sweep = import_module("bnexact.engine.sweeps._sweep_avx2")

__all__ = ["USES_AVX2", "orders", "sweep"]
