"""Scores that are computed as the steps ask for them, so that no parent set need be listed.

Children that are scored on the same rows form a *group*: the variables that were never set by an
intervention are one group, and each of the others is its own.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnexact.chains._families import CountWeights, FamilyWeights, ScatterWeights
from bnexact.coding.cells import number_cells
from bnexact.coding.table import CodedTable, Counts
from bnexact.networks.conjugate import unit_normal_prior
from bnexact.networks.gaps import Completion
from bnexact.scores.base import Score
from bnexact.scores.scatter import Scatter
from bnexact.structure.bitsets import Floats, Indices, Words
from bnexact.structure.parent_prior import ParentPrior

_CACHE_SLOTS = (2**14, 2**22)  # the fewest and the most, of 16 bytes each
_SLOTS_A_PAIR = 256  # of variables
_LOG_UNIT = 2.0**-40  # logs that are multiples of this add up exactly, in any order
_EPSILON = float(np.finfo(np.float64).eps)


class Scoring(NamedTuple):
    """One thread's means to score families."""

    families: FamilyWeights
    follow: Callable[[Completion, np.random.Generator], None]  # score this completion from now on


class OnDemandScores(ABC):
    """A score and a prior, bound to a table. Threads may share it."""

    family_cost: float  # of a family that was not scored lately, in `Tuning`'s nanoseconds
    cached_cost: float  # of one that was
    rounding_error = 0.0  # about the most that a score may be off
    # For one thread only: one number, from which the kernels take their work. At 0 they stop.
    allowance: Indices | None = None

    def __init__(self, prior: tuple[Floats, Floats, Indices]) -> None:
        self._prior = prior

    @property
    def is_spent(self) -> bool:
        return self.allowance is not None and self.allowance[0] <= 0

    @property
    def _arguments(self) -> tuple[Floats, Floats, Indices, Indices]:
        """Those of `FamilyWeights`."""
        return *self._prior, np.full(1, 2**62) if self.allowance is None else self.allowance

    @abstractmethod
    def scoring(self) -> Scoring: ...


def can_score_on_demand(score: Score, table: CodedTable) -> bool:
    one_row = table.take(np.zeros(1, np.intp), np.ones(1, np.int64))  # as the whole takes time
    return score._cell_prior() is not None or score._scatter(one_row, one_row.counts) is not None


def on_demand(
    score: Score,
    table: CodedTable,
    weights: Counts | Floats,
    prior: ParentPrior,
    max_parents: int,
    *,
    adds_prior: bool = True,
) -> OnDemandScores | None:
    """None for a score that must be listed. Any gaps of the table must have been filled."""
    n = len(table.labels)
    row_groups, group_weights = np.zeros(n, np.int64), [weights]
    for v, is_set in table.manipulated.items():
        row_groups[v] = len(group_weights) if weights[~is_set].any() else -1
        group_weights += [weights * ~is_set] * int(row_groups[v] > 0)
    row_groups[prior.given] = -1
    size_logs = np.where(np.arange(n) > max_parents, -np.inf, prior.size_logs * adds_prior)
    of_families = np.ascontiguousarray(prior.edge_logs.T * adds_prior), size_logs, row_groups
    if (log_pseudo_count := score._cell_prior()) is not None:
        return _Counts(of_families, table, np.array(group_weights, np.int64), log_pseudo_count)
    scatters = [score._scatter(table, each) for each in group_weights]
    found = [each for each in scatters if each is not None]
    return _Determinants(of_families, found, table.missing.any()) if found else None


class _Determinants(OnDemandScores):
    def __init__(
        self, prior: tuple[Floats, Floats, Indices], scatters: list[Scatter], changes: object
    ) -> None:
        super().__init__(prior)
        self._R = np.array([each.root @ each.root.T for each in scatters])
        self._log_scales = np.array([each.log_scales for each in scatters])
        self._constants = np.array([each.constants for each in scatters])
        self._exponents = np.array([each.exponents for each in scatters])
        self._starts, self._changes, self._scatter = scatters[0].starts, changes, scatters[0]
        self.family_cost = self.cached_cost = 100 * max(np.mean(np.diff(self._starts) ** 2), 1)

    @cached_property
    def rounding_error(self) -> float:  # type: ignore[override]
        """A pivot loses as many digits as the other columns explain of its own."""
        scatter, sums = self._scatter, self._R[0].diagonal()
        log_t = math.log(scatter.prior.t) - 2 * scatter.log_scales  # the least that a pivot can be
        unit = _EPSILON * scatter.n_rows
        bound = unit * np.exp(np.minimum(np.log(sums) - log_t, 100)).max(initial=0)
        if bound < 1e-4:
            return float(bound)
        eigenvalues = np.linalg.eigvalsh(self._R[0] / np.sqrt(np.outer(sums, sums)))
        return float(min(bound, unit / max(eigenvalues[0], _EPSILON)))

    def scoring(self) -> Scoring:
        R = self._R.copy() if self._changes else self._R
        families = ScatterWeights(
            self._arguments, R, self._log_scales, self._constants, self._exponents, self._starts
        )
        row_groups = self._prior[2]

        def follow(completion: Completion, rng: np.random.Generator) -> None:
            R[0] = completion.scatter_matrix(None, self._log_scales[0])
            for v in np.flatnonzero(row_groups > 0).tolist():
                R[row_groups[v]] = completion.scatter_matrix(v, self._log_scales[row_groups[v]])
            families.refresh()

        return Scoring(families, follow)


class CountedRows(NamedTuple):
    """The arrays that `CountWeights` reads, and whose shapes it states."""

    codes: NDArray[np.int32]
    short_codes: NDArray[np.uint16]
    weights: Counts
    arities: Indices
    log_arities: Floats
    log_shares: Floats
    log_ess: float
    value_rows: Indices
    values: Floats
    R: Floats
    constants: Floats
    exponents: Floats


class _Counts(OnDemandScores):
    def __init__(
        self,
        prior: tuple[Floats, Floats, Indices],
        table: CodedTable,
        weights: Counts,
        log_pseudo_count: Callable[[float], float],
    ) -> None:
        super().__init__(prior)
        self._has_gaps = table.missing.any(axis=1)
        self._is_continuous, self._normal = table.is_continuous, unit_normal_prior(table, weights)
        codes, values = table.codes, table.values[table.is_continuous]
        if not self._has_gaps.any():
            codes, values, weights = _distinct_rows(codes, values, weights)
        log_arities = np.round(np.log(table.arities) / _LOG_UNIT) * _LOG_UNIT
        log_ess, k = log_pseudo_count(0), len(values)
        normals = [
            Scatter(np.empty((k, 0)), np.empty(k), np.arange(k + 1), float(n_rows), self._normal)
            for n_rows in weights.sum(axis=1)
        ]
        # A scatter's constants allow for one mean. Here the kernel does that for each cell.
        constants = [
            each.constants + np.arange(k + 1) / 2 * math.log1p(each.n_rows) for each in normals
        ]
        self._rows = CountedRows(
            codes=np.ascontiguousarray(codes),
            short_codes=np.ascontiguousarray(codes, np.uint16),
            weights=weights,
            arities=table.arities,
            log_arities=log_arities,
            log_shares=log_arities * round(log_pseudo_count(1) - log_ess),
            log_ess=round(log_ess / _LOG_UNIT) * _LOG_UNIT,
            value_rows=np.where(table.is_continuous, table.is_continuous.cumsum() - 1, -1),
            values=np.ascontiguousarray(values),
            R=(values * weights[:, None]) @ values.T + self._normal.t * np.eye(k),
            constants=np.array(constants),
            exponents=np.array([each.exponents for each in normals]),
        )
        self._keys = _new_keys(len(codes), np.random.default_rng(0))
        self.family_cost = 500 + 3 * weights.shape[1]
        self.cached_cost = 80

    @cached_property
    def _cache(self) -> Words:
        """With gaps a term soon goes stale, and a table that fits the processor's cache is best."""
        wanted = len(self._keys) ** 2 * (16 if self._has_gaps.any() else _SLOTS_A_PAIR)
        return np.zeros((int(np.clip(1 << wanted.bit_length(), *_CACHE_SLOTS)), 2), np.uint64)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_cache"}

    def scoring(self) -> Scoring:
        rows, keys = self._rows, self._keys.copy()
        if self._has_gaps.any():
            names = "codes", "short_codes", "values", "R"
            rows = rows._replace(**{name: getattr(rows, name).copy() for name in names})

        def follow(completion: Completion, rng: np.random.Generator) -> None:
            (codes, values), new = completion.cells, np.flatnonzero(self._has_gaps)
            rows.codes[new] = rows.short_codes[new] = codes[new]
            if len(numbers := new[self._is_continuous[new]]):
                places = rows.value_rows[numbers]
                rows.values[places] = values[numbers]
                products = (rows.values[places] * rows.weights[:, None]) @ rows.values.T
                products[:, np.arange(len(places)), places] += self._normal.t
                rows.R[:, places], rows.R[:, :, places] = products, products.swapaxes(1, 2)
            keys[new] = _new_keys(len(new), rng)  # which hides their cached terms

        return Scoring(CountWeights(self._arguments, rows, keys, self._cache), follow)


def _new_keys(count: int, rng: np.random.Generator) -> Words:
    return rng.bit_generator.random_raw(count)


def _distinct_rows(
    codes: NDArray[np.int32], values: Floats, weights: Counts
) -> tuple[NDArray[np.int32], Floats, Counts]:
    """Without the rows of no weight. In a table of categories alone, equal rows are merged too."""
    rows = np.flatnonzero(weights[0])
    weights = weights[:, rows]
    if not len(values):
        cells, representatives = number_cells(codes[:, rows])
        weights = np.array([np.bincount(cells, each) for each in weights]).astype(np.int64)
        rows = rows[representatives]
    return codes[:, rows], values[:, rows], np.ascontiguousarray(weights)
