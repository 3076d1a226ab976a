"""The resamples of a table, each of which can be made again from its number."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bnexact.analysis.imputation import Imputer
from bnexact.analysis.weighting import Weighting
from bnexact.coding.table import CodedTable
from bnexact.structure.bitsets import Floats


class Resample(NamedTuple):
    table: CodedTable  # with its gaps filled
    weights: Floats  # by row
    rng: np.random.Generator  # for whatever else is drawn for it


@dataclass(frozen=True, eq=False)
class Resamples:
    table: CodedTable
    weighting: Weighting
    seed: Sequence[int]

    def __getitem__(self, number: int) -> Resample:
        rng = np.random.default_rng([*self.seed, 1 + number])
        return self._filled(self.weighting.draw(rng), rng)

    @property
    def original(self) -> Resample:
        """The rows with their own weights."""
        rng = np.random.default_rng([*self.seed, 0])
        return self._filled(self.weighting.rounded(self.weighting.weights, rng), rng)

    def _filled(self, weights: Floats, rng: np.random.Generator) -> Resample:
        table = self._imputer.fill(weights, rng) if self.table.has_gaps else self.table
        return Resample(table, weights, rng)

    @cached_property
    def _imputer(self) -> Imputer:
        return Imputer(self.table, self.weighting.weights)
