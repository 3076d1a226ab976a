"""Values for a table's gaps within one resample, from a linear model of all its columns.

It is stochastic EM: fit a covariance to the weighted rows, draw the missing cells by it, and again.
A row's numbers are drawn from a normal distribution, and a category by discriminant analysis.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnexact.analysis.standard_numbers import as_standard_numbers
from bnexact.coding.table import CodedTable
from bnexact.structure.bitsets import Floats, Indices

# Each round keeps the missing share of the start's error, or more where the gaps are clustered.
_FORGOTTEN, _MOST_ROUNDS = 1e-5, 12
_LEAST_RIDGE = 0.5  # rows
_BATCH_CELLS = 2**21  # of the matrices that are solved at once


class _Category(NamedTuple):
    """A discrete variable with gaps."""

    variable: int
    columns: Indices
    levels: Floats  # [level, column]
    rows: Indices  # that lack it, among the rows with any gap


class _Fit(NamedTuple):
    mean: Floats
    covariance: Floats
    precision: Floats


class Imputer:
    """What all resamples share. ``weights`` are the rows' before resampling, and positive."""

    def __init__(self, table: CodedTable, weights: Floats) -> None:
        self._table, self._has_gap = table, table.missing.any(axis=0)
        columns, self._owners, self._scales, contrasts = as_standard_numbers(table, weights)
        self._complete = np.ascontiguousarray(columns.T[~self._has_gap])  # [row, column]
        self._incomplete = np.ascontiguousarray(columns.T[self._has_gap])
        self._lacks_number = np.isnan(self._incomplete) & table.is_continuous[self._owners]
        self._categories = [
            _Category(v, np.flatnonzero(self._owners == v), levels, rows)
            for v, levels in contrasts.items()
            if len(rows := np.flatnonzero(table.missing[v, self._has_gap]))
        ]
        self._numbers_with_gaps = np.flatnonzero(self._lacks_number.any(axis=0))
        # Rows that lack equally many numbers are solved together. A batch has their places, and
        # those of their gaps among the numbers with gaps.
        self._batches: list[tuple[Indices, Indices]] = []
        n_gaps = self._lacks_number.sum(axis=1)
        for size in np.unique(n_gaps[n_gaps > 0]).tolist():
            alike = np.flatnonzero(n_gaps == size)
            for rows in np.array_split(alike, -(-len(alike) * size**2 // _BATCH_CELLS)):
                gaps = self._lacks_number[np.ix_(rows, self._numbers_with_gaps)].nonzero()[1]
                self._batches.append((rows, gaps.reshape(len(rows), size)))
        most_missing = float(np.clip(table.missing.mean(axis=1).max(), 1e-9, 0.99))
        needed = 1 + math.ceil(math.log(_FORGOTTEN) / math.log(most_missing))
        self._n_rounds = min(needed, _MOST_ROUNDS)

    def fill(self, weights: Floats, rng: np.random.Generator) -> CodedTable:
        table, rows, codes = self._table, self._incomplete.copy(), self._table.codes.copy()
        rows[self._lacks_number] = rng.standard_normal(np.count_nonzero(self._lacks_number))
        for v, columns, levels, lacking in self._categories:
            drawn = rng.choice(codes[v, ~table.missing[v]], len(lacking))
            codes[v, table.missing[v]], rows[lacking[:, None], columns] = drawn, levels[drawn]

        own, others = weights[self._has_gap], weights[~self._has_gap]
        n_rows, n_columns = weights.sum(), rows.shape[1]
        # A fit with nearly as many columns as rows is too close, so the ridge grows with them.
        ridge = max(_LEAST_RIDGE, 2 * n_columns**2 / n_rows)
        fixed_sums = others @ self._complete
        fixed_squares = (self._complete.T * others) @ self._complete + ridge * np.eye(n_columns)
        for _ in range(self._n_rounds):
            mean = (fixed_sums + own @ rows) / n_rows
            scatter = fixed_squares + (rows.T * own) @ rows - n_rows * np.outer(mean, mean)
            covariance = scatter / (n_rows + ridge)
            fit = _Fit(mean, covariance, np.asarray(np.linalg.inv(covariance), np.float64))
            if self._batches:
                self._draw_numbers(rows, fit, rng)
            for category in self._categories:
                v = category.variable
                level_weights = np.bincount(codes[v], weights, len(category.levels))
                codes[v, table.missing[v]] = _draw_levels(rows, fit, category, level_weights, rng)

        values = table.values.copy()
        for column in self._numbers_with_gaps.tolist():
            v, drawn = self._owners[column], rows[self._lacks_number[:, column], column]
            values[v, table.missing[v]] = self._scales[column].to_units(drawn)
        return replace(table, codes=codes, values=values, has_gaps=False)

    def _draw_numbers(self, rows: Floats, fit: _Fit, rng: np.random.Generator) -> None:
        some = self._numbers_with_gaps
        among = fit.precision[np.ix_(some, some)]
        # Noise with the precision as its covariance turns each conditional mean into a draw.
        noise_root, pull = np.linalg.cholesky(among).T, fit.precision[:, some]
        for places, gaps in self._batches:
            rows[places[:, None], some[gaps]] = fit.mean[some[gaps]]
            pulls = rng.standard_normal((len(places), len(some))) @ noise_root
            pulls += fit.mean @ pull - rows[places] @ pull
            own = np.take_along_axis(pulls, gaps, axis=1)
            blocks = among[gaps[:, :, None], gaps[:, None, :]]
            rows[places[:, None], some[gaps]] += np.linalg.solve(blocks, own[..., None])[..., 0]


def _draw_levels(
    rows: Floats,
    fit: _Fit,
    category: _Category,
    level_weights: NDArray[Any],
    rng: np.random.Generator,
) -> Indices:
    """By linear discriminant analysis, whose coefficients the joint covariance already holds."""
    _, columns, levels, lacking = category
    own, centred = np.ix_(columns, columns), levels - fit.mean[columns]
    slopes = fit.precision[:, columns] @ centred.T  # [column, level]
    slopes[columns] = 0
    explained = fit.precision[own] - np.linalg.inv(fit.covariance[own])
    with np.errstate(divide="ignore"):
        intercepts = np.log(level_weights) - (centred @ explained * centred).sum(axis=1) / 2
    logits = intercepts + fit.mean @ slopes - rows[lacking] @ slopes
    drawn = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    rows[lacking[:, None], columns] = levels[drawn]
    return drawn
