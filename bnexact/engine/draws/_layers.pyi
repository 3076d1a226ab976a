import numpy as np
from numpy.typing import NDArray

from bnexact.engine.tables.table import AnyTable
from bnexact.structure.bitsets import Floats, Indices

class LayerSampler:
    def __init__(
        self,
        table: AnyTable,
        R: Floats,
        gauge: NDArray[np.int32],
        rows: NDArray[np.int32],
        single: bool,
        max_bytes: int,
        stop: NDArray[np.uint8],
    ) -> None: ...
    def draw(
        self,
        draws: Indices,
        placed: NDArray[np.uint64],
        latest: NDArray[np.uint64],
        uniforms: Floats,
        chosen: Indices,
    ) -> None: ...

class ListedLayerSampler(LayerSampler): ...
class TabulatedLayerSampler(LayerSampler): ...
