"""Answers from a store of drawn DAGs, for results that are not one exact sum."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnexact.chains.parent_sets import distinct_sets
from bnexact.distribution import DagDistribution
from bnexact.errors import AccuracyWarning, UnsupportedError, warn
from bnexact.features import Adjacent, Edge, Feature, Scope, expand
from bnexact.inference.draws import check_draws_fit
from bnexact.inference.settings import Settings
from bnexact.inference.source import SavedSource, Source
from bnexact.inference.storage import Archive, Contents, require, split
from bnexact.networks.paths import ancestry
from bnexact.scores.local import LocalScores
from bnexact.structure import bitsets
from bnexact.structure.bitsets import Flags, Floats, Indices, Masks, Words
from bnexact.structure.equivalence import count_blankets
from bnexact.structure.variables import Variables

_BATCH_CELLS = 10**7  # of the adjacency matrices that are held at once
_SMALLEST_SEEN = 1e-3  # a rarer event is met too seldom for its logarithm to mean anything


class DrawnDags(NamedTuple):
    """Many DAGs, in little room: each parent set that occurs is listed once."""

    parent_sets: list[Masks]  # by child, ascending
    positions: Indices  # [draw, child]: the place of the draw's set in that list

    @classmethod
    def of(cls, parents: Words) -> "DrawnDags":
        """From the parents as [draw, child, word]."""
        parent_sets, positions = [], np.empty(parents.shape[:2], np.int64)
        for child in range(parents.shape[1]):
            distinct, positions[:, child] = distinct_sets(parents[:, child])
            parent_sets.append(bitsets.from_words(distinct))
        return cls(parent_sets, positions)

    def graphs(self, draws: Indices) -> Flags:
        """Some of the draws, as [draw, parent, child]."""
        n = len(self.parent_sets)
        graphs = np.empty((len(draws), n, n), bool)
        for child, masks in enumerate(self.parent_sets):
            seen, which = np.unique(self.positions[draws, child], return_inverse=True)
            graphs[:, :, child] = bitsets.membership(masks[seen], n)[which]
        return graphs

    def batches(self) -> Iterable[Flags]:
        n_draws, n = self.positions.shape
        n_batches = min(n_draws, math.ceil(n_draws * n * n / _BATCH_CELLS))
        return map(self.graphs, np.array_split(np.arange(n_draws), n_batches))

    def stored(self) -> Contents:
        """``drawn_sets`` has all children's sets end to end, as rows of 64-bit words."""
        sets = bitsets.words(np.concatenate(self.parent_sets), len(self.parent_sets))
        return Contents(
            {"drawn_set_counts": list(map(len, self.parent_sets))},
            {"drawn_sets": sets, "drawn_positions": self.positions.astype(np.int32)},
        )

    @classmethod
    def read(cls, archive: Archive) -> "DrawnDags":
        n, counts = len(archive.labels), archive.header["drawn_set_counts"]
        words = archive.array("drawn_sets", np.uint64)
        require(words.shape[1:] == (-(-n // 64),), "its sets have a wrong width")
        sets = split(bitsets.from_words(words), counts)
        LocalScores(archive.labels, sets, [np.zeros(count) for count in counts])  # checks them
        positions = archive.array("drawn_positions", np.int32).astype(np.int64)
        require(len(positions) and positions.shape[1:] == (n,), "it has no draws")
        require(((positions >= 0) & (positions < counts)).all(), "a draw is out of range")
        return cls(sets, positions)


class DrawnDistribution(DagDistribution):
    """Its ``edges`` may be averages of exact probabilities. All else is counted from the draws."""

    def __init__(
        self,
        names: Variables,
        edges: Floats,
        prior_edges: Floats | None,  # None if they would have taken a long sum of their own
        drawn: DrawnDags,
        settings: Settings,
        summary: Mapping[str, str],
        source: Source | SavedSource | None,
    ) -> None:
        super().__init__(names, edges, settings, summary, source)
        self._drawn, self._known_prior_edges = drawn, prior_edges

    @property
    def _prior_edges(self) -> Floats:
        if self._known_prior_edges is None:
            raise UnsupportedError(
                "This prior's own edges need a sum over DAGs of their own. Where that fits, "
                "bnexact.prior_edges(variables, prior=..., max_parents=...) gives them."
            )
        return self._known_prior_edges

    def _parent_sets(self, child: int) -> tuple[Masks, Floats]:
        masks, positions = self._drawn.parent_sets[child], self._drawn.positions[:, child]
        return masks, np.bincount(positions, minlength=len(masks)) / len(positions)

    def _draw(self, size: int, rng: np.random.Generator) -> NDArray[np.bool_]:
        """The draws in random order, over again if more are wanted than were kept."""
        check_draws_fit(size, len(self.variables), self._settings)
        return self._drawn.graphs(np.resize(rng.permutation(len(self._drawn.positions)), size))

    def _batches(self) -> Iterable[Flags]:
        return self._drawn.batches()

    def _average(self, count: Callable[[Flags], NDArray]) -> Floats:
        total, n_draws = np.zeros(self._edges.shape), 0
        for graphs in self._batches():
            total, n_draws = total + count(graphs), n_draws + len(graphs)
        return total / n_draws

    @cached_property
    def _ancestors(self) -> Floats:
        return self._average(lambda graphs: ancestry(graphs).sum(axis=0))

    @cached_property
    def _markov_blankets(self) -> Floats:
        return self._average(count_blankets)

    def _probability(self, feature: Feature) -> float:
        terms = expand(feature, Scope(self._names, self._drawn.parent_sets, False))
        if isinstance(feature, Edge | Adjacent):  # so that it agrees with `edges`
            u, v = self._names.edge((feature.u, feature.v))
            backward = self._edges[v, u] if isinstance(feature, Adjacent) else 0
            return min(float(self._edges[u, v] + backward), 1.0)
        positions, total = self._drawn.positions, 0.0
        for term in terms:
            met = [holds[positions[:, child]] for child, holds in term.conditions.items()]
            total += term.coefficient * float(np.all(met, axis=0).mean())
        return min(max(total, 0.0), 1.0)

    def _log_probability(self, feature: Feature) -> float:
        probability = self._probability(feature)
        if probability < _SMALLEST_SEEN:
            warn(
                f"An estimate cannot tell how far below {_SMALLEST_SEEN} a probability lies, so "
                "this logarithm may be far off. Only posterior() can.",
                AccuracyWarning,
            )
        return math.log(probability) if probability else -math.inf
