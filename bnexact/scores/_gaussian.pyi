import numpy as np
from numpy.typing import NDArray

from bnexact.scores._counts import CellCounts
from bnexact.structure.bitsets import Floats, Words

class CellSums:
    def __init__(self, cells: CellCounts, sets: Words, row_sums: Floats) -> None: ...

def log_determinants(
    columns: Floats,
    n_data: int,
    n_rows: float,
    sets: Words,
    deepest: int,
    first: int,
    results: Floats,
    stop: NDArray[np.uint8],
    by_cell: CellSums | None = None,
    log_sizes: Floats | None = None,
) -> float: ...
