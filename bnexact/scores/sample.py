"""Checks on a table's row counts and interventions, and the choice of a score to suit it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact.data import continuous_columns
from bnexact.scores.base import Sample, Score
from bnexact.scores.discrete import BDeu
from bnexact.scores.gaussian import BGe
from bnexact.structure.variables import Variables, listing


def make_sample(frame: pd.DataFrame, interventions: Any, counts: Any) -> Sample:
    if interventions is not None and not isinstance(interventions, Mapping | pd.DataFrame):
        raise TypeError("interventions must be a dict {variable: boolean row mask}.")
    names, manipulated = Variables(frame.columns), {}
    for label, given in ({} if interventions is None else interventions).items():
        index, what = names.index(label), f"interventions[{label!r}]"
        mask = _one_per_row(given, frame, what)
        if not np.isin(mask, (0, 1)).all():
            raise ValueError(f"{what} must be True or False for each row, not row numbers.")
        if mask.any():
            manipulated[index] = mask.astype(bool)
    return Sample(frame, _row_counts(counts, frame), manipulated)


def _one_per_row(given: Any, frame: pd.DataFrame, what: str) -> NDArray[np.float64]:
    try:
        values = np.asarray(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{what} must hold one number or boolean for each row.") from None
    if values.shape != (len(frame),):
        raise ValueError(
            f"{what} must have one entry for each of the {len(frame)} rows; its shape is "
            f"{values.shape}."
        )
    # The same labels in another order could be meant by label or by position.
    if (
        isinstance(given, pd.Series)
        and not given.index.equals(frame.index)
        and given.index.isin(frame.index).all()
    ):
        raise ValueError(
            f"{what} has the table's row labels in another order. Use .loc[table.index] to match "
            "by label, or .to_numpy() to match by position."
        )
    return values


def _row_counts(counts: Any, frame: pd.DataFrame) -> NDArray[np.int64]:
    if counts is None:
        return np.ones(len(frame), np.int64)
    values = _one_per_row(counts, frame, "counts")
    invalid = np.flatnonzero(~np.isfinite(values) | (values < 0) | (values != np.floor(values)))
    if len(invalid):
        raise ValueError(
            f"counts must be whole numbers, zero or more; row {invalid[0]} (from 0) has "
            f"{values[invalid[0]]}."
        )
    if not 0 < values.sum() < 2**53:
        raise ValueError(f"counts add up to {values.sum():g}; the total must be from 1 to 2**53.")
    return values.astype(np.int64)


def choose_score(score: object, frame: pd.DataFrame) -> Score:
    if isinstance(score, Score):
        return score
    if score is not None:
        raise TypeError(f"score must be BDeu(), K2() or BGe(), not {score!r}.")
    continuous = continuous_columns(frame)
    if not continuous:
        return BDeu()
    discrete = [label for label in frame.columns if label not in continuous]
    if discrete:
        raise ValueError(
            f"The table mixes continuous columns ({listing(continuous)}) with discrete ones "
            f"({listing(discrete)}). Bin the continuous ones with discretize(table), or pass "
            "score=BGe() to treat every column as continuous."
        )
    return BGe()
