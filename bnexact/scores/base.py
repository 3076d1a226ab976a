"""What the scores have in common: each is a difference of terms that belong to variable sets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact.runtime.team import Team
from bnexact.structure.bitsets import Floats, Masks

_LARGEST_CHUNK = 4096


@dataclass(frozen=True)
class Sample:
    """A checked table, with what is known of its rows."""

    frame: pd.DataFrame
    counts: NDArray[np.int64]
    manipulated: Mapping[int, NDArray[np.bool_]]  # by variable: the rows in which it was set


class Score(ABC):
    """A decomposable log marginal likelihood."""

    @abstractmethod
    def _evaluate(self, sample: Sample, parent_sets: Sequence[Masks], team: Team) -> list[Floats]:
        """For each child, the log score of each of its parent sets."""


def shared_terms(
    wanted: Sequence[Masks], n: int, evaluate: Callable[[Masks], Floats]
) -> list[Floats]:
    """Evaluate each distinct set once, in ascending order, and hand the terms back as wanted."""
    if 1 << n <= 2 * sum(map(len, wanted)):  # dense enough for a table in place of a sort
        is_wanted = np.zeros(1 << n, bool)
        for masks in wanted:
            is_wanted[masks.view(np.int64)] = True
        table = np.empty(1 << n)
        table[is_wanted] = evaluate(np.flatnonzero(is_wanted).astype(np.uint64))
        return [table[masks.view(np.int64)] for masks in wanted]
    # A stable sort merges the ascending runs, which matters when masks are Python integers.
    ordered = np.sort(np.concatenate(wanted), kind="stable" if n > 64 else None)
    if not len(ordered):
        return [np.zeros(0) for _ in wanted]
    distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    terms = evaluate(distinct)
    return [terms[np.searchsorted(distinct, masks)] for masks in wanted]


def run_in_chunks(team: Team, n_sets: int, work: Callable[[slice], object]) -> None:
    size = min(_LARGEST_CHUNK, max(64, n_sets // (16 * team.size)))

    def run_chunk(start: int, _: int) -> None:
        work(slice(start, start + size))
        team.meter.advance(min(size, n_sets - start))

    team.meter.begin("scoring", n_sets)
    team.run(run_chunk, range(0, n_sets, size))
