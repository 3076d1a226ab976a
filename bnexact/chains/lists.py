"""Every child's parent sets end to end, as lists of members. A DAG is a position for each child."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bnexact.structure import bitsets
from bnexact.structure.bitsets import Floats, Indices, Masks
from bnexact.structure.components import Family


@dataclass(frozen=True, eq=False)
class ParentLists:
    starts: Indices
    members: NDArray[np.int32]  # [set, place], padded with n
    log_weights: Floats

    @classmethod
    def of(cls, families: Sequence[Family]) -> "ParentLists":
        n, parent_sets = len(families), [masks for masks, _ in families]
        width = max(1, *(int(bitsets.sizes(masks, n).max()) for masks in parent_sets))
        return cls(
            np.cumsum([0, *map(len, parent_sets)], dtype=np.int64),
            np.concatenate([_members(masks, n, width) for masks in parent_sets]),
            np.concatenate([logs for _, logs in families]),
        )

    @property
    def n(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def lengths(self) -> Indices:
        return np.diff(self.starts)

    def by_child(self, values: NDArray) -> list[NDArray]:
        return np.split(values, self.starts[1:-1])

    def edges(self, positions: Indices, probabilities: Floats) -> Floats:
        """Eq. 36 as [parent, child], from the probabilities of some of the sets."""
        n, children = self.n, self.starts.searchsorted(positions, "right") - 1
        cells = self.members[positions].astype(np.int64) * n + children[:, None]
        weights = probabilities.repeat(cells.shape[1])
        totals = np.bincount(cells.ravel(), weights, (n + 1) * n).astype(np.float64)
        return totals.reshape(n + 1, n)[:n]

    def graphs(self, dags: Indices) -> NDArray[np.bool_]:
        """From [draw, child] positions to booleans [draw, parent, child]."""
        padded = np.zeros((len(dags), self.n + 1, self.n), bool)
        draws, children = np.arange(len(dags))[:, None, None], np.arange(self.n)[:, None]
        padded[draws, self.members[dags], children] = True
        return np.ascontiguousarray(padded[:, :-1])

    def best_dag_near(self, order: Sequence[int]) -> Indices:
        """The best DAG for an order. A variable that needs later parents waits for them."""
        state, is_placed = np.zeros(self.n, np.int64), np.arange(self.n + 1) == self.n
        while not is_placed.all():
            for child in (v for v in order if not is_placed[v]):
                span = slice(self.starts[child], self.starts[child + 1])
                fitting = span.start + np.flatnonzero(is_placed[self.members[span]].all(axis=1))
                if len(fitting):
                    state[child] = fitting[self.log_weights[fitting].argmax()]
                    is_placed[child] = True
        return state


def _members(masks: Masks, n: int, width: int) -> NDArray[np.int32]:
    sets, variables = np.nonzero(bitsets.membership(masks, n))
    members = np.full((len(masks), width), n, np.int32)
    members[sets, np.arange(len(sets)) - sets.searchsorted(sets)] = variables
    return members
