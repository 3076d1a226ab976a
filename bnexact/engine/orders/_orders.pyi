import numpy as np
from numpy.typing import NDArray

from bnexact.engine.weights import WeightTable, WideArray

def sum_orders(
    table: WeightTable,
    slice_start: int,
    sums: WideArray,
    neighbours: dict[int, WideArray],
    forward: bool,
    stop: NDArray[np.uint8],
) -> None: ...
def sum_order_Gamma(
    table: WeightTable,
    child: int,
    slice_start: int,
    F: WideArray,
    Bk: WideArray,
    Gamma: WideArray,
    stop: NDArray[np.uint8],
) -> None: ...
