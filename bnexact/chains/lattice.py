"""The orders in which past draws had some variables, for an order-based move to choose among."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bnexact.chains._folding import folded_parents
from bnexact.chains.parent_sets import graphs_of, holds
from bnexact.networks.paths import ancestry
from bnexact.structure.bitsets import Floats, Indices, Words

_TELLING_EDGES = 100  # of a component, by which a DAG's place along it is judged


@dataclass(frozen=True, eq=False)
class OrderLattice:
    """Sets of members that may begin an order of a block, its *prefixes*.

    An *arc* joins two prefixes that differ by one member. Every path of arcs from the empty prefix
    to the whole block is an order, so the lattice holds far more orders than were seen.
    """

    block: Indices
    prefixes: NDArray[np.uint64]  # ascending
    first_arcs: Indices  # by prefix
    added: Indices  # by arc: the member
    targets: Indices  # by arc: the prefix that it leads to

    @classmethod
    def through(cls, block: Indices, prefixes: NDArray[np.uint64]) -> "OrderLattice":
        larger = prefixes[:, None] | _bits(len(block))
        targets = prefixes.searchsorted(larger)
        is_arc = (prefixes[targets] == larger) & (larger != prefixes[:, None])
        sources, added = np.nonzero(is_arc)
        first_arcs = sources.searchsorted(np.arange(len(prefixes) + 1))
        return cls(block, prefixes, first_arcs, added.copy(), targets[is_arc])

    @classmethod
    def along(
        cls, block: Indices, component: Floats, dags: Words, n_stretches: int, n_each: int
    ) -> "OrderLattice":
        """From DAGs all along a principal component [parent, child], however few lie at one end."""
        moved = component[:, block]
        strongest = np.argsort(-np.abs(moved), axis=None, kind="stable")[:_TELLING_EDGES]
        parents, members = np.unravel_index(strongest, moved.shape)
        places = holds(dags, parents, block[members]) @ moved[parents, members]
        cuts = np.linspace(places.min(), places.max(), n_stretches + 1)[1:-1]
        stretches = cuts.searchsorted(places)
        taken = [evenly(np.flatnonzero(stretches == each), n_each) for each in range(n_stretches)]
        return cls.through(block, _prefixes(folded_parents(dags[np.concatenate(taken)], block)))


def evenly(values: np.ndarray, most: int) -> np.ndarray:
    """At most so many, evenly spaced."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(np.int64)]


def _bits(size: int) -> NDArray[np.uint64]:
    return np.uint64(1) << np.arange(size, dtype=np.uint64)


def _prefixes(folds: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The prefixes of one topological order of each folded DAG, given as [draw, member].

    Ties are always broken the same way, so similar DAGs share most prefixes.
    """
    n_ancestors = ancestry(graphs_of(folds[..., None])).sum(axis=(0, 1))
    usual_order = n_ancestors.argsort(kind="stable")
    bits, folds = _bits(len(usual_order))[usual_order], folds[:, usual_order]
    placed = [np.zeros(len(folds), np.uint64)]
    for _ in bits:
        is_next = (folds | bits) & ~placed[-1][:, None] == bits
        placed.append(placed[-1] | bits[is_next.argmax(axis=1)])
    return np.unique(placed)
