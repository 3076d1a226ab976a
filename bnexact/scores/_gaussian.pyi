import numpy as np
from numpy.typing import NDArray

from bnexact.scores.base import Floats

def log_determinants(
    columns: Floats,
    n_data: int,
    n_rows: float,
    sets: NDArray[np.uint64],
    results: Floats,
    stop: NDArray[np.uint8],
) -> float: ...
