"""A job under review, with the figures that several checks share, each found on first use."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bnexact.coding.table import CodedTable
from bnexact.inference.model import Model
from bnexact.scores.base import Score
from bnexact.structure import bitsets
from bnexact.structure.bitsets import Floats, Masks
from bnexact.structure.components import possible_edges
from bnexact.structure.variables import listing

_NEGLIGIBLE_MASS = 1e-3
_MOST_PAIRS_NAMED = 4


class Case:
    def __init__(
        self,
        score: Score,
        table: CodedTable,
        model: Model,
        set_probabilities: Sequence[Floats] | None,
    ) -> None:
        self.score, self.model, self._probabilities = score, model, set_probabilities
        self.table = _filled(table) if table.has_gaps else table
        self.n_rows = table.n_rows
        self.is_summed = set_probabilities is not None

    def names(self, variables: Iterable[int]) -> str:
        return listing(self.table.labels[v] for v in variables)

    def pair_names(self, pairs: Sequence[tuple[int, int]]) -> str:
        labels = self.table.labels
        shown = [f"{labels[u]!r} with {labels[v]!r}" for u, v in pairs[:_MOST_PAIRS_NAMED]]
        rest = len(pairs) - len(shown)
        return ", ".join(shown) + (f" and {rest} more" if rest else "")

    @cached_property
    def probable_sets(self) -> list[tuple[Masks, Floats]]:
        """Nearly all of each child's posterior. Before the sums, as if it came last."""
        return list(map(self._probable_sets, range(len(self.table.labels))))

    def _probable_sets(self, child: int) -> tuple[Masks, Floats]:
        masks, logs = self.model.families[child]
        if not len(masks):
            return masks, logs
        if self._probabilities is None:
            with np.errstate(under="ignore"):
                values = np.exp(logs - logs.max())
                values /= values.sum()
        else:
            values = self._probabilities[child]
        is_kept = values > _NEGLIGIBLE_MASS / len(values)
        return masks[is_kept], values[is_kept]

    @cached_property
    def links(self) -> Floats:
        """The probability of an edge in either direction."""
        n = len(self.table.labels)
        masks, values = zip(*self.probable_sets, strict=True)
        edges = bitsets.sum_over_sets(masks, values, n)
        return edges + edges.T

    @cached_property
    def possible(self) -> NDArray[np.bool_]:
        return possible_edges(self.model.parent_sets)

    def linked_pairs(self, level: float) -> list[tuple[int, int]]:
        """The pairs that the data, and no constraint, have made at least so probable."""
        if not self.is_summed:
            return []
        pairs = np.argwhere(np.triu(self.links >= level)).tolist()
        return [(u, v) for u, v in pairs if not (self._requires(u, v) or self._requires(v, u))]

    def _requires(self, parent: int, child: int) -> bool:
        masks = self.model.parent_sets[child]
        return bool(int(masks[0]) >> parent & 1 and bitsets.contains(masks, parent).all())

    @cached_property
    def is_constant(self) -> NDArray[np.bool_]:
        table, varies = self.table, np.zeros(len(self.table.labels), bool)
        for cells in table.codes, table.measured:
            if any(cells.strides):  # the other is all zeros, if the table is of one kind
                varies |= (cells != cells[:, :1]).any(axis=1)
        return ~varies

    @cached_property
    def moments(self) -> tuple[Floats, Floats, Floats]:
        """On the score's scale: means, spreads, and each cell in spreads from its mean."""
        return moments(self.table.values, self.table.counts)


def moments(values: Floats, counts: NDArray[np.int64]) -> tuple[Floats, Floats, Floats]:
    shares = counts / counts.sum()
    unit = np.abs(values).max(axis=1, initial=1e-300)  # squares must stay in range
    with np.errstate(all="ignore"):
        z = values / unit[:, None]
        means = z.dot(shares)
        z -= means[:, None]
        spreads = np.sqrt((z * z).dot(shares))
        z /= (spreads + (spreads == 0))[:, None]
        return means * unit, spreads * unit, z


def _filled(table: CodedTable) -> CodedTable:
    """Each gap takes a cell of its own column, which keeps its levels and spread."""
    rng, rows = np.random.default_rng(0), np.indices(table.missing.shape)[1]
    for own, is_missing in zip(rows, table.missing, strict=True):
        own[is_missing] = rng.choice(own[~is_missing], is_missing.sum())
    cells = np.arange(len(rows))[:, None], rows
    return replace(
        table, codes=table.codes[cells], values=table.values[cells], measured=table.measured[cells]
    )
