"""The Dirichlet scores of discrete data."""

import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact.data import code_columns, continuous_columns
from bnexact.runtime.arguments import check_positive
from bnexact.runtime.team import Team
from bnexact.scores._counts import sum_log_rising
from bnexact.scores.base import Sample, Score, run_in_chunks, shared_terms
from bnexact.structure import bitsets
from bnexact.structure.bitsets import Floats, Masks
from bnexact.structure.variables import listing

_TABULATED_COUNTS = 64


class Rows:
    """The distinct rows of a coded table, each with its count."""

    def __init__(self, codes: NDArray[np.int32], counts: NDArray[np.int64]) -> None:
        if not counts.all() and counts.any():
            codes, counts = codes[:, counts > 0], counts[counts > 0]
        self.n_codes = codes.max(axis=1).astype(np.int64) + 1
        key, key_range = np.zeros(len(counts), np.int64), 1
        for column, n_codes in zip(codes, self.n_codes.tolist(), strict=True):
            if key_range * n_codes >= 2**63:
                key, key_range = pd.factorize(key)[0], len(key)
            key, key_range = key * n_codes + column, key_range * n_codes
        group, distinct = pd.factorize(key)
        representative = np.empty(len(distinct), np.intp)
        representative[group] = np.arange(len(group))
        self.codes = np.ascontiguousarray(codes[:, representative])
        self.weights = np.bincount(group, counts).astype(np.int64)
        narrow = self.codes.astype(np.min_scalar_type(self.n_codes.max()))  # for a radix sort
        self.by_level = np.argsort(narrow, axis=1, kind="stable").astype(np.int32)

    def cell_sums(
        self, wanted: Sequence[Masks], log_alpha: Callable[[Masks], Floats], team: Team
    ) -> list[Floats]:
        """For each set, the sum over its cells of lgamma(alpha + count) - lgamma(alpha)."""
        n = len(self.codes)

        def evaluate(sets: Masks) -> Floats:
            alpha_of_set, log_alphas = pd.factorize(log_alpha(sets))
            tables = np.zeros((len(log_alphas), _TABULATED_COUNTS))
            tables[:, 1] = log_alphas  # alpha itself may underflow
            with np.errstate(under="ignore"):
                alphas = np.exp(log_alphas)
            tables[:, 2:] = np.log(alphas[:, None] + np.arange(1, _TABULATED_COUNTS - 1))
            tables = tables.cumsum(axis=1)
            words, sums = bitsets.words(sets, n), np.empty(len(sets))
            run_in_chunks(
                team,
                len(sets),
                lambda chunk: sum_log_rising(
                    self, words[chunk], alpha_of_set[chunk], alphas, tables, sums[chunk], team.stop
                ),
            )
            return sums

        return shared_terms(wanted, n, evaluate)


class _DirichletScore(Score):
    @abstractmethod
    def _score_children(
        self, rows: Rows, arities: NDArray[np.int64], parent_sets: dict[int, Masks], team: Team
    ) -> list[Floats]: ...

    def _evaluate(self, sample: Sample, parent_sets: Sequence[Masks], team: Team) -> list[Floats]:
        if continuous := continuous_columns(sample.frame):
            raise ValueError(
                f"{self!r} is for discrete data, and these columns are continuous: "
                f"{listing(continuous)}. Bin them with discretize(), make them Categorical if "
                "their values are levels, or use score=BGe()."
            )
        codes, arities = code_columns(sample.frame)
        # A row in which a variable was manipulated leaves that variable's own score.
        sharing_rows: dict[int | None, dict[int, Masks]] = defaultdict(dict)
        for child, masks in enumerate(parent_sets):
            sharing_rows[child if child in sample.manipulated else None][child] = masks
        scores: dict[int, Floats] = {}
        for owner, group in sharing_rows.items():
            counts = sample.counts if owner is None else sample.counts * ~sample.manipulated[owner]
            values = self._score_children(Rows(codes, counts), arities, group, team)
            scores.update(zip(group, values, strict=True))
        return [scores[child] for child in range(len(parent_sets))]


def _with_child(parent_sets: dict[int, Masks]) -> list[Masks]:
    return [masks | 1 << child for child, masks in parent_sets.items()]


@dataclass(frozen=True)
class BDeu(_DirichletScore):
    """The likelihood-equivalent uniform Dirichlet score: ``ess`` pseudo-rows spread evenly.

    Every cell gets ess / (r q), where r is the child's arity and q counts all configurations of
    the parents, seen or not.
    """

    ess: float = 1.0

    def __post_init__(self) -> None:
        check_positive("ess", self.ess)

    def _score_children(
        self, rows: Rows, arities: NDArray[np.int64], parent_sets: dict[int, Masks], team: Team
    ) -> list[Floats]:
        def log_alpha(sets: Masks) -> Floats:
            return math.log(self.ess) - bitsets.sum_over_members(sets, np.log(arities))

        terms = rows.cell_sums([*_with_child(parent_sets), *parent_sets.values()], log_alpha, team)
        families, parents = terms[: len(parent_sets)], terms[len(parent_sets) :]
        return [np.subtract(*pair, out=pair[0]) for pair in zip(families, parents, strict=True)]


@dataclass(frozen=True)
class K2(_DirichletScore):
    """Cooper and Herskovits's score: one pseudo-count a cell. Equivalent DAGs may score apart."""

    def _score_children(
        self, rows: Rows, arities: NDArray[np.int64], parent_sets: dict[int, Masks], team: Team
    ) -> list[Floats]:
        def cell_sums(wanted: list[Masks], alpha: int) -> list[Floats]:
            return rows.cell_sums(wanted, lambda sets: np.full(len(sets), math.log(alpha)), team)

        scores = dict(zip(parent_sets, cell_sums(_with_child(parent_sets), 1), strict=True))
        for arity in {int(arities[child]) for child in parent_sets}:
            children = [child for child in parent_sets if arities[child] == arity]
            terms = cell_sums([parent_sets[child] for child in children], arity)
            for child, term in zip(children, terms, strict=True):
                scores[child] -= term
        return list(scores.values())
