"""A table as the arrays that a score reads. Warnings, effects and gaps read the same ones."""

import hashlib
import json
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact.data.columns import DiscreteColumn, Levels
from bnexact.scores.scales import Linear, Scale
from bnexact.structure.bitsets import Floats
from bnexact.structure.variables import listing

Counts = NDArray[np.int64]
Transform = Callable[[Floats, Counts], tuple[Floats, Scale]]

_NO_LEVELS = Levels(np.zeros(0))


@dataclass(frozen=True)
class Sample:
    """A checked table, with what is known of its rows."""

    frame: pd.DataFrame
    counts: Counts
    manipulated: Mapping[int, NDArray[np.bool_]]  # by variable: the rows in which it was set


@dataclass(frozen=True, eq=False)
class CodedTable:
    """The rows that say something: none has a count of zero, or is all gaps.

    Matrices are [variable, row]. A continuous variable has one level, code 0, and a discrete one
    has the value 0. A gap has the code -1 or the value NaN until it is filled.
    """

    labels: tuple[Hashable, ...]
    is_continuous: NDArray[np.bool_]
    codes: NDArray[np.int32]
    arities: NDArray[np.int64]
    levels: tuple[Levels, ...]
    values: Floats  # on the score's scale
    measured: Floats  # in the columns' own units; a gap stays NaN
    scales: tuple[Scale, ...]  # from the one to the other
    counts: Counts
    manipulated: Mapping[int, NDArray[np.bool_]]  # by variable: the rows in which it was set
    missing: NDArray[np.bool_]  # the cells that were not observed, filled or not
    has_gaps: bool  # whether any cell is still to fill

    @property
    def n_rows(self) -> int:
        return int(self.counts.sum())

    @property
    def is_declared(self) -> NDArray[np.bool_]:
        """For each variable, whether it is discrete with levels that a Categorical declared."""
        return np.array([each.is_declared for each in self.levels])

    @property
    def kinds(self) -> str:
        """Which columns were taken as what, for a summary."""
        if self.is_continuous.all() or not self.is_continuous.any():
            return "all continuous" if self.is_continuous[0] else "all discrete"
        continuous, discrete = (
            listing((self.labels[v] for v in np.flatnonzero(is_kind)), 30)
            for is_kind in (self.is_continuous, ~self.is_continuous)
        )
        return f"continuous: {continuous}; discrete: {discrete}"

    def counts_for(self, child: int | None) -> Counts:
        """A row in which a variable was manipulated leaves that variable's own score."""
        if child is None or child not in self.manipulated:
            return self.counts
        return self.counts * ~self.manipulated[child]

    def take(self, rows: NDArray[np.intp], counts: Counts) -> "CodedTable":
        """These rows with other counts. Types, levels and scales stay."""
        return replace(
            self,
            codes=self.codes.take(rows, axis=1),
            values=self.values.take(rows, axis=1),
            measured=self.measured.take(rows, axis=1),
            missing=self.missing.take(rows, axis=1),
            counts=counts,
            manipulated={v: is_set[rows] for v, is_set in self.manipulated.items()},
        )

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of the names, cells, counts and interventions, the same on any machine."""
        levels = [list(map(str, each.names)) for each in self.levels]
        heading = [list(map(str, self.labels)), levels, len(self.counts), sorted(self.manipulated)]
        digest = hashlib.sha256(json.dumps(heading).encode())
        for v, is_continuous in enumerate(self.is_continuous):
            cells = self.measured[v] if is_continuous else self.codes[v]
            digest.update(np.where(self.missing[v], np.inf, cells + 0.0).astype("<f8").data)
        for column in (self.counts, *(self.manipulated[v] for v in sorted(self.manipulated))):
            digest.update(column.astype("<i8").data)
        return digest.hexdigest()


def code_table(
    sample: Sample, columns: Sequence[DiscreteColumn | Floats], transform: Transform | None = None
) -> CodedTable:
    """Gather columns that a score has typed. ``transform`` sees only the observed cells."""
    labels, shape = tuple(sample.frame.columns), (len(columns), len(sample.counts))
    is_continuous = np.array([not isinstance(column, DiscreteColumn) for column in columns])
    codes = _zeros(shape, np.int32, not is_continuous.all())
    measured = _zeros(shape, np.float64, is_continuous.any())
    missing = np.empty(shape, bool)
    for v, column in enumerate(columns):
        if isinstance(column, DiscreteColumn):
            codes[v], missing[v] = column.codes, column.codes < 0
        else:
            measured[v], missing[v] = column, np.isnan(column)

    counts, manipulated = sample.counts, sample.manipulated
    is_kept = (counts > 0) & ~missing.all(axis=0)
    if not is_kept.all():
        codes, measured, missing, counts = (
            array.compress(is_kept, axis=-1) for array in (codes, measured, missing, counts)
        )
        manipulated = {v: rows[is_kept] for v, rows in manipulated.items() if rows[is_kept].any()}
    has_gaps = bool(missing.any()) or not len(counts)
    if has_gaps and (empty := [labels[v] for v in np.flatnonzero(missing.all(axis=1))]):
        raise ValueError(f"Columns {listing(empty, 30)} have no observed cell. Drop them.")

    values = measured
    scales: list[Scale] = [Linear()] * len(columns)
    if transform is not None and is_continuous.any():
        values = measured.copy()
        for v in np.flatnonzero(is_continuous).tolist():
            seen = ~missing[v]
            values[v, seen], scales[v] = transform(measured[v, seen], counts[seen])
    levels = tuple(
        each.levels if isinstance(each, DiscreteColumn) else _NO_LEVELS for each in columns
    )
    return CodedTable(
        labels=labels,
        is_continuous=is_continuous,
        codes=codes,
        arities=np.array([len(each) or 1 for each in levels], np.int64),
        levels=levels,
        values=values,
        measured=measured,
        scales=tuple(scales),
        counts=counts,
        manipulated=manipulated,
        missing=missing if has_gaps else _zeros(missing.shape, np.bool_, False),
        has_gaps=has_gaps,
    )


def _zeros(shape: tuple[int, ...], dtype: type, is_written: object) -> NDArray[Any]:
    """A matrix that stays all zeros takes no memory."""
    return np.zeros(shape, dtype) if is_written else np.broadcast_to(dtype(0), shape)
