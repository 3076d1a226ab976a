"""H, R and the read-out at scale, on vectors, threads and slices."""

from typing import TYPE_CHECKING

from bnexact.engine.kernels import for_this_cpu

if TYPE_CHECKING:
    from bnexact.engine.sweeps import _sweep as kernel
else:
    kernel = for_this_cpu(f"{__name__}._sweep")

__all__ = ["kernel"]
