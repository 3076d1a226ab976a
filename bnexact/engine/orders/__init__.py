"""The order-modular sums F and Bk: an answer under OrderModular, and bounds on H and R."""

from typing import TYPE_CHECKING

from bnexact.engine.kernels import for_this_cpu

if TYPE_CHECKING:
    from bnexact.engine.orders import _orders as kernel
else:
    kernel = for_this_cpu(f"{__name__}._orders")

__all__ = ["kernel"]
