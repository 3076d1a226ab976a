import numpy as np

from bnexact.coding.table import CodedTable
from bnexact.networks.conjugate import NormalPrior
from bnexact.structure.bitsets import Flags, Floats, Indices

class CellSampler:
    def __init__(
        self,
        table: CodedTable,
        is_set: Flags,
        dirichlet: tuple[float, Floats],
        normal: NormalPrior,
        settings: Floats,
        ranges: Floats,
        dag: Flags,
        rows: Indices,
        n_sweeps: int,
        rng: np.random.Generator,
    ) -> None: ...
    def run(self) -> None: ...
