"""What all the tasks of a sweep share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bnexact.engine.tables.table import AnyTable
from bnexact.engine.tasks.runner import Arrays
from bnexact.engine.tasks.slices import Layout
from bnexact.runtime.team import Team

# The dense sweep divides every H and R by 2**_DENSE_GAUGE. The sparse one divides R(U) by the
# gauge of U, and H(U) by the gauge of the empty set over that of U.
_DENSE_GAUGE = 1


@dataclass(frozen=True)
class SweepPlan:
    table: AnyTable  # numbered as ``order`` says
    order: list[int]  # the given variables, pivots first
    layout: Layout
    is_dense: bool
    n_live: list[int]  # by slice: how many subsets matter
    log2_loss: float  # a bound on what the skipped steps weigh
    total_exponent: int  # the gauge of the empty set. Masses are shares of 2**total_exponent
    last_exponent: int  # that of V

    @classmethod
    def of(cls, team: Team, table: AnyTable, choices: Arrays) -> "SweepPlan":
        """From a Survey's choices, which a checkpoint may have kept."""
        fields = {name: values.tolist() for name, values in choices.items()}
        if fields["order"] != list(range(table.n)):
            table = table.renumbered(team, fields["order"])
        return cls(table, layout=Layout(*fields.pop("layout")), **fields)

    @cached_property
    def position(self) -> list[int]:
        """Each given variable's number in ``table``."""
        return np.argsort(self.order).tolist()

    @property
    def H_of_empty(self) -> float:
        """As it is stored."""
        return 2.0**-_DENSE_GAUGE if self.is_dense else 1.0

    @property
    def R_of_V(self) -> float:
        """As it is stored."""
        return 2.0 ** -(_DENSE_GAUGE if self.is_dense else self.last_exponent)

    @property
    def mass_exponent(self) -> int:
        """The stored H(U) R(U), times 2**mass_exponent, is a mass."""
        return 2 * _DENSE_GAUGE - self.total_exponent if self.is_dense else 0
