"""The posterior of each family's parameters, under the prior that the score integrates over.

One form covers all scores. The family's discrete members have cells, with Dirichlet weights. Its
continuous members are normal, with a mean for each cell and one covariance. The child's
distribution given its parents follows: a table, a regression, or a softmax.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnexact.coding.cells import number_cells
from bnexact.coding.table import CodedTable
from bnexact.networks.conjugate import (
    ConjugatePrior,
    NormalPrior,
    square_root_of_R,
    triangular_root,
)
from bnexact.structure.bitsets import Floats

Codes = NDArray[np.integer]

MOST_LISTED_CELLS = 2**14  # past this, a family's parameters are drawn only where they are used
_MOST_KEPT_FAMILIES = 2000


class Evidence:
    """The rows that count for some children, and the prior on them."""

    def __init__(self, priors: ConjugatePrior, table: CodedTable, child: int | None) -> None:
        self.priors, self.table, self.counts = priors, table, table.counts_for(child)
        self.n_rows = float(self.counts.sum())

    @cached_property
    def prior(self) -> NormalPrior:
        return self.priors.normal(self.table, self.counts)

    @cached_property
    def prior_means(self) -> Floats:
        return self.prior.means(self.table, self.counts)

    @cached_property
    def root_columns(self) -> tuple[Floats, Floats]:
        """The columns of a square root of BGe's R, and the log of a factor for each."""
        if self.n_rows:
            return square_root_of_R(self.table.values, self.counts, self.prior)
        n = len(self.table.labels)
        return math.sqrt(self.prior.t) * np.eye(n), np.zeros(n)


class _Cells(NamedTuple):
    """By configuration of the discrete parents, and level of the child (one, if continuous)."""

    of_row: NDArray[np.intp] | None  # configuration * levels + level, if there are sums
    sizes: Floats  # [configuration, level]
    sums: Floats  # [configuration, level, continuous member], measured from the prior mean
    seen: Codes | None  # if not all are listed: [parent, configuration], and the last is empty


class Family:
    """A child with its parents. Each method draws parameters anew."""

    def __init__(self, evidence: Evidence, child: int, parents: tuple[int, ...]) -> None:
        self._evidence, table = evidence, evidence.table
        self.discrete = [u for u in parents if not table.is_continuous[u]]
        self.continuous = [u for u in parents if table.is_continuous[u]]
        self._child = child
        self._normal = self.continuous + [child] * bool(table.is_continuous[child])
        self._shape: list[int] = table.arities[[*self.discrete, child]].tolist()
        log_alpha = evidence.priors.log_pseudo_count(sum(map(math.log, self._shape)))
        self._alpha = math.exp(max(log_alpha, -690))  # whose inverse is still finite

    def draw_tables(self, rng: np.random.Generator, size: int) -> Floats:
        """P(child | parents) as [draw, *parents, child], if all are discrete and cells listed."""
        sizes = self._cells.sizes
        logs = self._log_weights(rng, np.broadcast_to(sizes, (size, *sizes.shape)))
        return _softmax(logs, axis=2).reshape(size, *self._shape)

    def draw_slopes(self, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
        """A continuous child's slopes, [draw, continuous parent], and its noise's spread."""
        root = self._root
        spread = abs(root[-1, -1]) / np.sqrt(rng.chisquare(self._freedom, size))
        noise = spread[:, None] * rng.standard_normal((size, len(root) - 1))
        return (root[:-1, -1] + noise) @ self._inverse_root.T, spread

    def draw_regression(
        self, rng: np.random.Generator, codes: Codes, values: Floats
    ) -> tuple[Floats, float]:
        """A continuous child's mean for each case, and its spread. Parents are [parent, case]."""
        sizes, sums, cell = self._cells_of(codes)
        (slopes,), (spread,) = self.draw_slopes(rng, 1)
        weights, centres = self._evidence.prior.alpha_mu + sizes[:, 0], self._centres
        intercepts = (sums[:, 0] @ np.append(-slopes, 1)) / weights
        intercepts += spread * rng.standard_normal(len(weights)) / np.sqrt(weights)
        intercepts += centres[-1] - slopes @ centres[:-1]
        return intercepts[cell] + slopes @ values, spread

    def draw_chances(self, rng: np.random.Generator, codes: Codes, values: Floats) -> Floats:
        """A discrete child's distribution, [level, case]. Parents are [parent, case]."""
        sizes, sums, cell = self._cells_of(codes)
        logs = self._log_weights(rng, sizes)
        if not self.continuous:
            return _softmax(logs.T, axis=0).take(cell, axis=1)
        # Bayes's rule, where the drawn covariance is the identity (Bartlett's decomposition).
        k = len(self.continuous)
        factor = np.tril(rng.standard_normal((k, k)), -1)
        factor += np.diag(np.sqrt(rng.chisquare(self._freedom - np.arange(k))))
        whiten = self._inverse_root @ factor
        weights = self._evidence.prior.alpha_mu + sizes[:, :, None]
        means = sums / weights @ whiten + rng.standard_normal(sums.shape) / np.sqrt(weights)
        logs = logs - logs.max(axis=1, keepdims=True) - (means**2).sum(axis=2) / 2
        logits = logs.T.take(cell, axis=1)
        for slopes, value in zip(
            (means @ whiten.T).T, values - self._centres[:, None], strict=True
        ):
            logits += slopes.take(cell, axis=1) * value
        return _softmax(logits, axis=0)

    def _log_weights(self, rng: np.random.Generator, sizes: Floats) -> Floats:
        """Gamma draws, in logs since those of a tiny shape underflow."""
        shapes = sizes + self._alpha
        return np.log(rng.standard_gamma(shapes + 1)) - rng.exponential(size=sizes.shape) / shapes

    def _cells_of(self, codes: Codes) -> tuple[Floats, Floats, NDArray[Any]]:
        """The sizes and sums of some configurations, and which of them each case has."""
        _, sizes, sums, seen = self._cells
        if seen is None:
            return sizes, sums, self._listed_place(codes)
        n_seen = seen.shape[1]
        numbers = number_cells(np.hstack([seen, codes]))[0][n_seen:]
        used, cell = np.unique(numbers, return_inverse=True)
        return sizes[used.clip(max=n_seen)], sums[used.clip(max=n_seen)], cell

    def _listed_place(self, codes: Codes) -> NDArray[np.intp]:
        place = np.zeros(codes.shape[1], np.intp)
        for column, arity in zip(codes, self._shape, strict=False):
            place = place * arity + column
        return place

    @cached_property
    def _cells(self) -> _Cells:
        table, counts = self._evidence.table, self._evidence.counts
        codes, n_levels, seen = table.codes[self.discrete], self._shape[-1], None
        if math.prod(self._shape) <= MOST_LISTED_CELLS:
            place, n_places = self._listed_place(codes), math.prod(self._shape[:-1])
        else:
            place, representative = number_cells(codes)
            seen, n_places = codes[:, representative], len(representative) + 1
        of_row = place * n_levels + table.codes[self._child]
        totals = [
            np.bincount(of_row, counts * column, n_places * n_levels).reshape(n_places, n_levels)
            for column in (1, *self._centred())
        ]
        stacked = np.stack(totals, axis=2, dtype=np.float64)
        return _Cells(of_row if self._normal else None, stacked[..., 0], stacked[..., 1:], seen)

    @cached_property
    def _centres(self) -> Floats:
        return self._evidence.prior_means[self._normal]

    def _centred(self) -> Floats:
        values = self._evidence.table.values[self._normal]
        return values - self._centres[:, None] if self._normal else values

    @property
    def _freedom(self) -> float:
        return len(self._normal) + 1 + self._evidence.prior.excess + self._evidence.n_rows

    @cached_property
    def _root(self) -> Floats:
        """The upper triangular T with T'T = R, the posterior's scale matrix."""
        evidence, k = self._evidence, len(self._normal)
        if math.prod(self._shape) == 1:
            columns, log_factors = evidence.root_columns
            return triangular_root(columns[self._normal].T) * np.exp(log_factors[self._normal])
        prior, cells = evidence.prior, self._cells
        means = cells.sums.reshape(-1, k) / (prior.alpha_mu + cells.sizes.reshape(-1, 1))
        residuals = (self._centred().T - means[cells.of_row]) * np.sqrt(evidence.counts)[:, None]
        priors = [math.sqrt(prior.alpha_mu) * means, math.sqrt(prior.t) * np.eye(k)]
        return triangular_root(np.vstack([residuals, *priors]))

    @cached_property
    def _inverse_root(self) -> Floats:
        """Of the continuous parents' part."""
        k = len(self.continuous)
        return np.asarray(np.linalg.inv(self._root[:k, :k]), np.float64)


class Families:
    """The families of a table without gaps. Those asked for lately are kept."""

    def __init__(self, priors: ConjugatePrior, table: CodedTable) -> None:
        self.table = table
        self._evidence = {v: Evidence(priors, table, v) for v in (None, *table.manipulated)}
        self._kept: dict[tuple[int, tuple[int, ...]], Family] = {}
        # A family may hold a number for each row.
        self._room = min(_MOST_KEPT_FAMILIES, max(len(table.labels), 2**24 // len(table.counts)))

    def __call__(self, child: int, parents: tuple[int, ...]) -> Family:
        family = self._kept.pop((child, parents), None)
        if family is None:
            family = Family(self._evidence.get(child, self._evidence[None]), child, parents)
            if len(self._kept) >= self._room:
                del self._kept[next(iter(self._kept))]
        self._kept[child, parents] = family
        return family


def _softmax(logs: Floats, axis: int) -> Floats:
    with np.errstate(under="ignore"):
        weights = np.exp(logs - logs.max(axis=axis, keepdims=True))
        return weights / weights.sum(axis=axis, keepdims=True)
