"""Drawn DAGs together with the rows that their parameters are fitted to."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bnexact.coding.table import CodedTable
from bnexact.networks.gaps import Completion
from bnexact.structure.bitsets import Flags, Floats, Indices

Completer = Callable[[CodedTable, np.random.Generator], Completion]


class DrawnRows(NamedTuple):
    """Some draws that share a table and its weights."""

    dags: Flags  # [draw, parent, child]
    table: CodedTable
    weights: Floats  # by row; they add up to the number of rows that they count for
    # A fit to a resample is one draw of an answer. Other fits must add the rows' own uncertainty.
    is_resample: bool


def alike(arrays: Flags) -> list[list[int]]:
    """The positions of equal entries along the first axis, in groups."""
    groups = defaultdict(list)
    for position, packed in enumerate(np.packbits(arrays.reshape(len(arrays), -1), axis=1)):
        groups[packed.tobytes()].append(position)
    return list(groups.values())


def completed(
    rows: DrawnRows, complete: Completer, rng: np.random.Generator, most: int | None = None
) -> Iterator[tuple[Indices, DrawnRows]]:
    """The draws in parts whose tables have no gaps, each with the positions of its draws.

    Gaps are drawn anew for each DAG, or if ``most`` limits the parts, for the first of each part.
    """
    if not rows.table.has_gaps:
        yield np.arange(len(rows.dags)), rows
        return
    completion = complete(rows.table, rng)
    weight_of_one = np.zeros(len(rows.table.index))  # a completion repeats the rows with a count
    weight_of_one[rows.table.positions] = rows.weights / rows.table.counts
    order = np.concatenate(alike(rows.dags))  # gaps settle sooner if the DAG stays the same
    for part in np.array_split(order, min(most or len(order), len(order))):
        completion.redraw(rows.dags[part[0]], rng)
        table = completion.table
        weights = weight_of_one[table.positions] * table.counts
        yield part, DrawnRows(rows.dags[part], table, weights, rows.is_resample)
