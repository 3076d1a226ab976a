import numpy as np
from numpy.typing import NDArray

from bnexact.scores.base import Floats
from bnexact.scores.discrete import Rows

def sum_log_rising(
    rows: Rows,
    sets: NDArray[np.uint64],
    alpha_of_set: NDArray[np.intp],
    alphas: Floats,
    tables: Floats,
    sums: Floats,
    stop: NDArray[np.uint8],
) -> None: ...
