from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bnexact.engine.bounds import Floors
from bnexact.engine.layout import Layout, Reach
from bnexact.engine.weights import Floats, Indices, WeightTable, WideArray

_Gauges = tuple[NDArray[np.int32], NDArray[np.int32]]

def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = ...) -> NDArray[Any]: ...
def count_live_subsets(
    gauges: _Gauges, subset_floors: Indices, s: int, n_fixed: int, counts: NDArray[np.int32]
) -> None: ...

class Workspace:
    steps: int
    def __init__(self, pivot_bits: int, n_free: int, blas_from: int) -> None: ...

class Sweep:
    Gamma: WideArray
    non_descendants: memoryview
    closed_mass: memoryview
    def __init__(
        self,
        table: WeightTable,
        layout: Layout,
        reach: Reach,
        source_gauges: _Gauges,
        target_gauges: _Gauges,
        floors: Floors,
        batch: int,
        stop: NDArray[np.uint8],
    ) -> None: ...
    def prepare_read_out(self) -> None: ...
    def start_batch(self, blocks: Indices) -> None: ...
    def compute_A(self, child: int) -> None: ...
    def complete_forward(
        self, first: int, last: int, source: Floats, H: Floats, workspace: Workspace
    ) -> None: ...
    def forward(self, patterns: Indices, H: Floats, workspace: Workspace) -> None: ...
    def backward(
        self,
        first: int,
        last: int,
        patterns: Indices,
        source: Floats,
        R: Floats,
        H: Floats | None,
        total_exponent: int,
        workspace: Workspace,
    ) -> None: ...
    def read_out(self, child: int) -> None: ...
    def finish_read_out(self, child: int) -> None: ...
