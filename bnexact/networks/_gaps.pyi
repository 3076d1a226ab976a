import numpy as np
from numpy.typing import NDArray

from bnexact.coding.table import CodedTable
from bnexact.networks.conjugate import NormalPrior
from bnexact.networks.gaps import Terms
from bnexact.structure.bitsets import Floats

class Sweeper:
    def __init__(
        self,
        table: CodedTable,
        is_set: NDArray[np.bool_],
        prior: NormalPrior,
        prior_means: Floats,
        settings: Floats,
        ranges: Floats,
        terms: Terms,
        seed: int,
    ) -> None: ...
    def run(self, rows: NDArray[np.intp], order: NDArray[np.intp], n_sweeps: int) -> None: ...
