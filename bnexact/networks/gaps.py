"""One chain's values for the missing cells of a table.

Drawing the DAG given the completed table, and the cells given the DAG, is data augmentation. Its
DAGs have the probability prior(G) times the sum over all completions of exp(score), which is the
posterior if cells are missing at random.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnexact.coding.scales import standardized
from bnexact.coding.table import CodedTable
from bnexact.networks._gaps import Sweeper
from bnexact.networks.conjugate import ConjugatePrior
from bnexact.networks.paths import ancestry, parents_first
from bnexact.runtime import memory
from bnexact.structure.bitsets import Flags, Floats

_BYTES_A_CELL = 300  # two tables, and the hash tables of a family and of its parents


class Terms(NamedTuple):
    """The sets of a DAG's score: number 2 v is the family of v, and 2 v + 1 its parents."""

    holds: Flags  # [term, variable]
    discrete: NDArray[np.intp]  # [term, place]: its discrete members come first
    n_discrete: NDArray[np.intp]
    continuous: NDArray[np.intp]  # likewise, and the child is the last of them
    n_continuous: NDArray[np.intp]
    log_alphas: Floats  # the pseudo-count of a cell
    first_slot: NDArray[np.intp]  # of its hash table: a power of two, or none if it has no gap


class Completion:
    """A table whose gaps are filled, at first each with a random observed cell of its column.

    ``table`` is the current completion. A redraw replaces it and leaves the old one as it was.
    """

    def __init__(self, priors: ConjugatePrior, coded: CodedTable, rng: np.random.Generator) -> None:
        self._priors = priors
        table = _one_row_for_each_count(coded)
        for v in np.flatnonzero(table.missing.any(axis=1)).tolist():
            gaps, weights = table.missing[v], table.counts * ~table.missing[v]
            donors = rng.choice(len(weights), gaps.sum(), p=weights / weights.sum())
            table.codes[v, gaps] = table.codes[v, donors]
            table.values[v, gaps] = table.values[v, donors]
        self.table = table = replace(table, has_gaps=False)
        self._rows = np.flatnonzero(table.missing.any(axis=0))

        n = len(table.labels)
        self._prior = priors.normal(table, table.counts)
        self._prior_means = np.tile(self._prior.means(table, table.counts), (n, 1))  # by child
        self._is_set, self._settings = np.zeros(table.missing.shape, bool), np.ones((n, 2))
        self._ranges = np.tile([-np.inf, np.inf], (n, 1))
        if not table.is_continuous.all():
            # A discrete child's score is a ratio, which a wild enough value raises by hundreds.
            self._ranges = np.column_stack([table.values.min(axis=1), table.values.max(axis=1)])
        for v, rows in table.manipulated.items():
            counts = table.counts_for(v)
            self._is_set[v] = rows
            self._prior_means[v] = priors.normal(table, counts).means(table, counts)
            self._settings[v] = _usual_setting(table, v)

    def redraw(self, dag: Flags, rng: np.random.Generator, sweeps: int = 3) -> None:
        """Draw every missing cell anew, ``sweeps`` times, given a DAG as [parent, child]."""
        dag, n = np.asarray(dag, bool), len(self.table.labels)
        if dag.shape != (n, n):
            raise ValueError(f"The DAG must be a {n} by {n} matrix, not {dag.shape}.")
        order = parents_first(ancestry(dag))
        table = replace(self.table, codes=self.table.codes.copy(), values=self.table.values.copy())
        terms, seed = self._terms(dag, sweeps), int(rng.integers(2**63))
        Sweeper(
            table,
            self._is_set,
            self._prior,
            self._prior_means,
            self._settings,
            self._ranges,
            terms,
            seed,
        ).run(self._rows, order, sweeps)
        self.table = table

    def _terms(self, dag: Flags, sweeps: int) -> Terms:
        table, n = self.table, len(dag)
        roles = np.repeat(np.where(dag.T, 0, 2).astype(np.int8), 2, axis=0)  # 0 for a parent
        roles[2 * np.arange(n), np.arange(n)] = 1
        holds = roles < 2

        def members(is_kind: Flags) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
            listed = np.argsort(np.where(is_kind, roles, 2), axis=1, kind="stable")
            return listed, (holds & is_kind).sum(axis=1)

        log_arities = np.log(table.arities)
        log_cells = (holds * log_arities).sum(axis=1)
        log_alphas = np.repeat([self._priors.log_pseudo_count(each) for each in log_cells[::2]], 2)
        log_alphas[1::2] += log_arities
        # A cell keeps its slot when it empties, and each move of a row may claim another.
        most_cells = np.minimum(log_cells, np.log(len(table.counts) + sweeps * len(self._rows)))
        n_slots = 2 << np.ceil(most_cells / np.log(2)).astype(np.intp)
        n_slots *= (holds & table.missing.any(axis=1)).any(axis=1)
        return Terms(
            holds,
            *members(~table.is_continuous),
            *members(table.is_continuous),
            log_alphas,
            np.append(0, n_slots.cumsum()),
        )


def _one_row_for_each_count(coded: CodedTable) -> CodedTable:
    """The cases that share a row with gaps need not share what is missing."""
    has_gap = coded.missing.any(axis=0)
    repeats = np.where(has_gap, coded.counts, 1)
    n_rows = int(repeats[has_gap].sum())
    memory.require(
        n_rows * len(coded.labels) * _BYTES_A_CELL,
        None,
        f"Filling in the {memory.describe_count(n_rows)} rows with gaps",
        "Drop those rows, or make the gap a level of its own.",
    )
    rows = np.repeat(np.arange(len(repeats)), repeats)
    return coded.take(rows, np.where(has_gap, 1, coded.counts)[rows])


def _usual_setting(table: CodedTable, v: int) -> tuple[float, float]:
    """The mean and spread of a value that was set but not recorded. No DAG says what it was.

    They are those of the recorded settings if these vary, and otherwise of the whole column.
    """
    rows = ~table.missing[v] & table.manipulated[v]
    if len(np.unique(table.values[v, rows])) < 2:
        rows = ~table.missing[v]
    _, scale = standardized(table.values[v, rows], table.counts[rows])
    return scale.centre, scale.spread
