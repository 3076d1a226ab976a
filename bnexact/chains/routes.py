"""The orders in which chains have had the variables of a slow mode, merged where they meet."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bnexact.chains.lists import ParentLists
from bnexact.structure.bitsets import Floats, Indices

LARGEST_LEAP = 48
_LEAST_MOVEMENT = 0.1  # of a member, beside the one that the mode moves most
_STRETCHES, _DRAWS_A_STRETCH = 4, 64


@dataclass(frozen=True, eq=False)
class Routes:
    """A *hop* adds one member to a subset of the block. A route hops from none to all of them."""

    block: Indices
    subsets: NDArray[np.uint64]  # ascending
    first_hops: Indices  # by subset
    added: Indices  # by hop: the member
    targets: Indices  # by hop: the subset that it leads to

    @classmethod
    def through(cls, block: Indices, subsets: NDArray[np.uint64]) -> "Routes":
        """Every hop between the subsets, which joins far more orders than were seen."""
        larger = subsets[:, None] | _bits(len(block))
        targets = subsets.searchsorted(larger)
        is_hop = (subsets[targets] == larger) & (larger != subsets[:, None])
        sources, added = np.nonzero(is_hop)
        first_hops = sources.searchsorted(np.arange(len(subsets) + 1))
        return cls(block, subsets, first_hops, added.copy(), targets[is_hop])

    @classmethod
    def along(cls, lists: ParentLists, block: Indices, mode: Floats, dags: Indices) -> "Routes":
        """From DAGs all along a mode [parent, child], however few of them lie at one end."""
        padded = np.vstack([mode, np.zeros(lists.n)])
        places = padded[lists.members[dags[:, block]], block[:, None]].sum(axis=(1, 2))
        stretches = np.linspace(places.min(), places.max(), _STRETCHES + 1)[1:-1].searchsorted(
            places
        )
        taken = [thinned(dags[stretches == each], _DRAWS_A_STRETCH) for each in range(_STRETCHES)]
        return cls.through(block, _beginnings(_ancestors(lists, block, np.concatenate(taken))))


def thinned(dags: Indices, most: int) -> Indices:
    return dags[np.linspace(0, len(dags) - 1, min(most, len(dags))).astype(np.int64)]


def moved_most(movements: Floats, most: int) -> Indices:
    """The block for a mode that moves each variable's edges so far."""
    count = np.count_nonzero(movements > _LEAST_MOVEMENT * movements.max())
    return np.argsort(-movements, kind="stable")[: min(count, most)]


def _bits(size: int) -> NDArray[np.uint64]:
    return np.uint64(1) << np.arange(size, dtype=np.uint64)


def _ancestors(lists: ParentLists, block: Indices, dags: Indices) -> NDArray[np.uint64]:
    """[draw, member]: the other members that lead to it."""
    reach = np.zeros((len(dags), lists.n + 1), np.uint64)
    reach[:, block] = _bits(len(block))
    rows = (lists.n + 1) * np.arange(len(dags))
    parents = np.moveaxis(lists.members[dags], 2, 0) + rows[:, None]
    while ((further := np.bitwise_or.reduce(reach.take(parents))) & ~reach[:, :-1]).any():
        reach[:, :-1] |= further
    return reach[:, block] ^ _bits(len(block))


def _beginnings(ancestors: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Those of one order of each DAG. All break ties alike, so that like DAGs share most."""
    usual_order = np.bitwise_count(ancestors).sum(axis=0).argsort(kind="stable")
    bits, ancestors = _bits(len(usual_order))[usual_order], ancestors[:, usual_order]
    placed = [np.zeros(len(ancestors), np.uint64)]
    for _ in bits:
        is_next = (ancestors | bits) & ~placed[-1][:, None] == bits
        placed.append(placed[-1] | bits[is_next.argmax(axis=1)])
    return np.unique(placed)
