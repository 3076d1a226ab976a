"""Several edge matrices in one table. Matrices are matched by their labels, not by position."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import combinations, permutations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact.report.labels import distinct_names
from bnexact.report.matrix import square
from bnexact.structure.variables import Variables, as_pair

Matrices = Mapping[Any, pd.DataFrame]


def aligned(
    matrices: Matrices, order: list[Hashable] | None = None
) -> tuple[list[Hashable], list[NDArray[np.float64]]]:
    """The variables, and every matrix's values in that order: the first's, unless it is given."""
    if not isinstance(matrices, Mapping):
        raise TypeError(f"Give {{name: edge matrix}}, not {type(matrices).__name__}.")
    if not matrices:
        raise ValueError("There is nothing to compare: give at least one edge matrix.")
    labels, _ = square(next(iter(matrices.values())), order)
    return labels, [square(matrix, labels)[1] for matrix in matrices.values()]


def differences(matrices: Matrices, exact: pd.DataFrame) -> pd.DataFrame:
    """How far each of ``{name: edge matrix}`` is from ``exact``, one row for each.

    The columns are the largest absolute difference on an edge, the sum over all edges, the number
    of edges off by more than 0.1, and the largest difference on a link (either direction).
    """
    labels, target = square(exact)
    gaps = [values - target for values in aligned(matrices, labels)[1]]
    columns = {
        "largest": [abs(gap).max() for gap in gaps],
        "sum": [abs(gap).sum() for gap in gaps],
        "edges off by over 0.1": [(abs(gap) > 0.1).sum() for gap in gaps],
        "largest on a link": [abs(gap + gap.T).max() for gap in gaps],
    }
    return pd.DataFrame(columns, pd.Index(list(matrices)))


def side_by_side(
    matrices: Matrices,
    *,
    links: bool = False,
    true_edges: Iterable[tuple[Hashable, Hashable]] | None = None,
    min_change: float = 0.1,
) -> pd.DataFrame:
    """The edges whose probability varies by ``min_change`` or more, a column for each matrix.

    ``links`` adds the two directions together. Given ``true_edges``, the true rows come first and
    the others are marked "(false)". Within each group, the most probable on average come first.
    """
    labels, values = aligned(matrices)
    if not 0 <= min_change <= 1:
        raise ValueError(f"min_change is a probability: give one from 0 to 1, not {min_change}.")
    stack = np.stack(values, axis=-1)
    is_true = np.full((len(labels), len(labels)), true_edges is None)
    variables = Variables(labels)
    for edge in () if true_edges is None else true_edges:
        parent, child = as_pair(edge)
        is_true[variables.index(parent), variables.index(child)] = True
    if links:
        stack, is_true = (stack + stack.swapaxes(0, 1)).clip(max=1), is_true | is_true.T

    pairs = (combinations if links else permutations)(range(len(labels)), 2)
    shown = [(u, v) for u, v in pairs if np.ptp(stack[u, v]) >= min_change]
    # Rounded, so that the last digits do not decide the order of equal rows.
    shown.sort(key=lambda pair: (not is_true[pair], -round(stack[pair].mean(), 6)))
    names, sign = distinct_names(labels), "–" if links else "→"
    rows = [f"{names[u]} {sign} {names[v]}{'' if is_true[u, v] else ' (false)'}" for u, v in shown]
    return pd.DataFrame([stack[pair] for pair in shown], rows, pd.Index(list(matrices)), float)
