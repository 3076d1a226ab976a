from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnexact.engine._plain import PlainKernel
from bnexact.structure.bitsets import Floats

_Indices = NDArray[np.int64]

class BlockSampler:
    block: memoryview
    def __init__(
        self,
        schedule: object,
        kernel: PlainKernel,
        rng: np.random.Generator,
        state: _Indices,
        totals: Floats,
        visits: Floats,
    ) -> None: ...
    def weigh(self, mantissas: Floats, exponents: _Indices) -> None: ...
    def run(
        self, steps: NDArray[Any], uniforms: Floats, draws: _Indices, stop: NDArray[np.uint8]
    ) -> None: ...
    def fold(
        self, block: _Indices, thinning: int, uniforms: Floats
    ) -> tuple[_Indices, _Indices, NDArray[np.uint64], Floats, _Indices]: ...

def best_proper_subset(sets: NDArray[np.uint64], log_weights: Floats) -> Floats: ...
