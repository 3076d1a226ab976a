"""Local scores for all parent sets at once, from one table of terms over the subsets."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from bnexact.networks.conjugate import triangular_root
from bnexact.runtime.team import Team
from bnexact.scores._subset_terms import PRECISE, Recursion, add_products
from bnexact.scores.scatter import Scatter
from bnexact.structure import bitsets
from bnexact.structure.bitsets import Floats, Masks

_EPSILON = float(np.finfo(np.float64).eps)
_TASK_BITS = 14  # a thread takes so many variables' subsets at a time, or more
_MOST_TASK_BITS = 8
_FEW_COLUMNS = 64  # with more, even a small table takes long enough that Ctrl-C must be heard


class SubsetTerms:
    """A scatter's term for each subset of the ``free`` variables, joined by the ``fixed`` ones.

    The bits of a subset's place in the table are the free variables, which are in ascending order.
    """

    def __init__(
        self, team: Team, scatter: Scatter, free: Sequence[int], fixed: Sequence[int] = ()
    ) -> None:
        self._free, self._n = list(free), len(scatter.starts) - 1
        widths = np.diff(scatter.starts)
        # Most of the recursion's work is on the last variables, so those should be the narrow ones.
        places = sorted(range(len(free)), key=lambda i: (-widths[free[i]], -i))
        order = [*fixed, *(free[i] for i in places)]
        columns = [c for v in order for c in range(*scatter.starts[v : v + 2])]
        self._terms = np.zeros(1 << len(free))
        self._offsets = np.zeros(self._n)  # by child: the part of its scores that the table lacks
        if not columns:
            return
        is_brief, matrix = len(columns) <= _FEW_COLUMNS, np.zeros((len(columns),) * 2, PRECISE)
        root = scatter.root[columns]
        team.run(lambda *_: add_products(root, matrix, team.stop), [0], brief=is_brief)
        log_diagonal = np.log(matrix["high"].diagonal()) + 2 * scatter.log_scales[columns]
        steps, exponents = scatter.constant_steps, scatter.exponents
        owners = np.repeat(order, widths[order])
        np.add.at(self._offsets, owners, steps[0] - exponents[0] * log_diagonal)
        shared = (
            matrix,
            log_diagonal,
            np.append(0, widths[order].cumsum()),
            np.array([0] * len(fixed) + [1 << i for i in places], np.int64),
            np.append(0, (steps - steps[0]).cumsum()),
            exponents,
            self._terms,
            team.stop,
        )
        task_bits = min(max(len(free) - _TASK_BITS, 0), _MOST_TASK_BITS)

        def fill(task: int, _: int) -> None:
            decided = [1] * len(fixed) + [task >> i & 1 for i in range(task_bits)]
            Recursion(*shared).fill(np.array(decided, np.uint8))

        team.run(fill, range(1 << task_bits), brief=is_brief)

    @property
    def largest(self) -> float:
        """The size of the largest term. It is not finite if a determinant was lost."""
        return float(np.maximum(self._terms.max(), -self._terms.min()))

    def log_scores(self, child: int, parent_sets: Masks) -> Floats:
        """The child is free, and each set has all the fixed variables and otherwise free ones."""
        if len(self._free) < self._n:
            parent_sets = bitsets.project(parent_sets, self._free, self._n)
        places = parent_sets.view(np.int64)
        scores = self._terms[1 << self._free.index(child) :].take(places)
        scores -= self._terms.take(places)
        scores += self._offsets[child]
        return scores


def rounding_bound(scatter: Scatter, largest_term: float, n_children: int) -> float:
    """How far rounding may move the sum of so many children's scores (docs/method.md)."""
    n_columns = len(scatter.root)
    if not n_columns:
        return 0.0
    unit_columns = scatter.root.T / np.linalg.norm(scatter.root, axis=1)
    triangle = triangular_root(unit_columns)
    if not triangle.diagonal().all():
        return math.inf
    with np.errstate(over="ignore"):
        # The square roots of the variance inflation factors, which no subset's exceed.
        inflation = np.linalg.norm(solve_triangular(triangle, np.eye(n_columns)), axis=1).sum()
    exponent, widest = scatter.exponents[-1], np.diff(scatter.starts).max()
    of_the_root = 2 * exponent * inflation * min(n_columns, widest * n_children)
    of_the_terms = 2 * n_children * (exponent * n_columns + 2 * largest_term)
    of_the_constants = 2 * np.abs(scatter.constant_steps).sum()
    return float(_EPSILON * (of_the_root + of_the_terms + of_the_constants))
