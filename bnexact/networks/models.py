"""How a child arises from its parents. Each score supplies the model that it stands for."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from bnexact.coding.table import CodedTable, Counts
from bnexact.errors import UnsupportedError
from bnexact.networks.conjugate import (
    ConjugatePrior,
    NormalPrior,
    one_pseudo_count,
    unit_normal_prior,
)
from bnexact.networks.gaps import Completion
from bnexact.networks.parameters import Families


class FamilyModel:
    """What a score says beyond its numbers. Whatever a subclass does not supply is refused."""

    is_linear = False  # whether each child's mean is linear in its parents, in their own units

    def __init__(self, score_name: str) -> None:
        self._score_name = score_name

    def families(self, table: CodedTable) -> Families:
        """The posterior of each family's parameters, given a table without gaps."""
        self._refuse("posterior of a family's parameters", "effects")

    def completion(self, table: CodedTable, rng: np.random.Generator) -> Completion:
        """Values for the table's gaps, which can be redrawn given a DAG."""
        self._refuse("density of a missing cell", "gaps")

    def _refuse(self, missing_part: str, purpose: str) -> NoReturn:
        raise UnsupportedError(
            f"The score {self._score_name} supplies no {missing_part}, which {purpose} need. Use "
            "another score, or give this one a _family_model."
        )


class _Conjugate(FamilyModel):
    def __init__(self, prior: ConjugatePrior) -> None:
        self.prior = prior

    def families(self, table: CodedTable) -> Families:
        return Families(self.prior, table)

    def completion(self, table: CodedTable, rng: np.random.Generator) -> Completion:
        return Completion(self.prior, table, rng)


class Multinomial(_Conjugate):
    """A table of probabilities for each family: the model of `BDeu` and `K2`."""

    def __init__(self, log_pseudo_count: Callable[[float], float]) -> None:
        super().__init__(ConjugatePrior(log_pseudo_count, unit_normal_prior))


class LinearGaussian(_Conjugate):
    """A linear regression with normal noise for each family: the model of `BGe`."""

    is_linear = True

    def __init__(self, normal_prior: Callable[[CodedTable, Counts], NormalPrior]) -> None:
        super().__init__(ConjugatePrior(one_pseudo_count, normal_prior))


class ConditionalGaussian(_Conjugate):
    """A normal mean for each cell of a family's discrete members: the model of `Mixed`."""

    def __init__(self, log_pseudo_count: Callable[[float], float]) -> None:
        super().__init__(ConjugatePrior(log_pseudo_count, unit_normal_prior))


class Additive(FamilyModel):
    """Parents whose contributions add: the model of `Linear`."""

    def __init__(self) -> None:
        super().__init__("Linear")
