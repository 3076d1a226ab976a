"""Curvature and interaction that are left in the residuals of a linear score's network."""

from typing import NamedTuple

import numpy as np

from bnexact.analysis.standard_numbers import as_standard_numbers
from bnexact.coding.table import CodedTable
from bnexact.networks.paths import ancestry
from bnexact.structure.bitsets import Flags, Floats, Indices

_MOST_ROWS = 5000
_MOST_COLUMNS_FOR_ALL_PAIRS = 40  # with more, only the products of a child's parents are tried
_MOST_PRODUCTS = 4000
_FARTHEST = 3.0  # spreads from the mean, so that a square is not one row's doing
_LEAST_SHARE = 0.02  # of the residual variance
_CHANCE = 0.001  # of any false finding
_MOST_FOUND = 30


class Misfit(NamedTuple):
    """What the product of two variables explains of a third. It is curvature if they are one."""

    child: int
    first: int
    second: int
    share: float  # of the variance that the child's parents leave


def find_misfits(table: CodedTable, weights: Floats, dag: Flags) -> list[Misfit]:
    """The largest first. The table has no gaps, and ``dag`` is [parent, child]."""
    from scipy.special import ndtri

    standard = as_standard_numbers(table, weights)
    owners = standard.owners
    rows = slice(None, None, -(-len(weights) // _MOST_ROWS))
    columns, roots = standard.columns[:, rows], np.sqrt(weights[rows] / weights[rows].mean())
    is_parent = dag[np.ix_(owners, owners)]
    residuals = np.array(
        [
            _residual(columns[is_parent[:, c]], columns[c], roots * _counts_for(table, v)[rows])
            for c, v in enumerate(owners.tolist())
        ]
    )
    first, second = _pairs(table, owners, is_parent)
    products = _products(columns.clip(-_FARTHEST, _FARTHEST), first, second) * roots

    # [child's column, product]. The standard errors are White's, which allow any spread.
    covariances = residuals @ products.T
    z = np.abs(covariances) / np.sqrt(residuals**2 @ products.T**2).clip(min=1e-9)
    sizes = np.outer((residuals**2).sum(axis=1), (products**2).sum(axis=1))
    shares = covariances**2 / sizes.clip(min=1e-9)
    # A regression on an effect is curved whenever the cause is not normal, which shows nothing.
    leads_to = (ancestry(dag) | np.eye(len(dag), dtype=bool))[np.ix_(owners, owners)]
    is_found = ~leads_to[:, first] & ~leads_to[:, second] & (shares >= _LEAST_SHARE)
    is_found &= z > -ndtri(_CHANCE / 2 / max(z.size, 1))

    found: dict[frozenset[int], Misfit] = {}  # three variables that interact are named once
    for c, k in sorted(np.argwhere(is_found).tolist(), key=lambda place: -shares[tuple(place)]):
        child, u, v = owners[[c, first[k], second[k]]].tolist()
        found.setdefault(frozenset([child, u, v]), Misfit(child, u, v, float(shares[c, k])))
    return list(found.values())[:_MOST_FOUND]


def _counts_for(table: CodedTable, v: int) -> Flags:
    return (table.counts_for(v) > 0) & ~table.missing[v]


def _residual(parents: Floats, child: Floats, roots: Floats) -> Floats:
    regressors = (np.vstack([np.ones(len(child)), parents]) * roots).T
    return child * roots - regressors @ np.linalg.lstsq(regressors, child * roots)[0]


def _pairs(table: CodedTable, owners: Indices, is_parent: Flags) -> tuple[Indices, Indices]:
    """The columns to multiply: each number with itself, and then those of two variables."""
    is_tried = owners[:, None] < owners
    if len(owners) > _MOST_COLUMNS_FOR_ALL_PAIRS:
        is_tried &= is_parent.astype(np.float64) @ is_parent.T > 0
    has_one_column = np.bincount(owners)[owners] == 1
    curved = np.flatnonzero(has_one_column & (table.is_continuous | (table.arities > 2))[owners])
    first, second = (np.append(curved, each[:_MOST_PRODUCTS]) for each in is_tried.nonzero())
    return first, second


def _products(columns: Floats, first: Indices, second: Indices) -> Floats:
    """[product, row], each less the straight lines in its two factors."""
    columns = columns - columns.mean(axis=1, keepdims=True)
    products = columns[first] * columns[second]
    products -= products.mean(axis=1, keepdims=True)
    for factors in columns[first], columns[second]:
        slopes = (products * factors).sum(axis=1) / (factors**2).sum(axis=1).clip(min=1e-9)
        products -= slopes[:, None] * factors
    return products
