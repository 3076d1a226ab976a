import numpy as np
from numpy.typing import NDArray

from bnexact.engine.weights import Floats, WeightTable
from bnexact.structure.bitsets import Indices

class LayerSampler:
    def __init__(
        self,
        table: WeightTable,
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
