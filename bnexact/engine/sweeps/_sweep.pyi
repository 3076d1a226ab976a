from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bnexact.engine.sweeps.sweepers import SweepPlan
from bnexact.engine.tasks.slices import Reach
from bnexact.engine.weights import Floats, Indices, WideArray

_Gauges = tuple[NDArray[np.int32], NDArray[np.int32]]

def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = ...) -> NDArray[Any]: ...
def count_live_subsets(
    gauges: _Gauges, subset_floors: Indices, s: int, n_fixed: int, counts: NDArray[np.int32]
) -> None: ...

class Workspace:
    steps: int

class TileWorkspace(Workspace):
    def __init__(self, pivot_bits: int, n_free: int, blas_from: int) -> None: ...

class DenseWorkspace(Workspace):
    def __init__(self, pivot_bits: int, n_free: int) -> None: ...

class Sweep:
    Gamma: WideArray
    non_descendants: memoryview
    closed_mass: memoryview
    def prepare_read_out(self) -> None: ...
    def start_batch(self, blocks: Indices) -> None: ...
    def compute_A(self, child: int) -> None: ...
    def read_out(self, child: int) -> None: ...
    def finish_read_out(self, child: int) -> None: ...

    # Each subclass has these three, for its own kind of workspace and share.
    def complete_forward(
        self, first: int, last: int, source: Floats, H: Floats, workspace: Workspace
    ) -> None: ...
    def forward(self, share: Any, source: Floats, H: Floats, workspace: Workspace) -> None: ...
    def backward(
        self,
        first: int,
        last: int,
        source: Floats,
        R: Floats,
        H: Floats | None,
        workspace: Workspace,
    ) -> None: ...

class TiledSweep(Sweep):
    def __init__(
        self,
        plan: SweepPlan,
        reach: Reach,
        batch: int,
        stop: NDArray[np.uint8],
        source_gauges: _Gauges,
        target_gauges: _Gauges,
        patterns: Indices,
    ) -> None: ...

class DenseSweep(Sweep):
    def __init__(
        self, plan: SweepPlan, reach: Reach, batch: int, stop: NDArray[np.uint8]
    ) -> None: ...
