"""What the user gave `analyze`, checked: the columns to keep, and what is known of the rows."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bnexact.analysis.knowledge import choose_prior
from bnexact.analysis.screening import Screening, read_frame
from bnexact.coding.covariance import Covariance
from bnexact.coding.sample import make_sample, one_per_row
from bnexact.errors import UnsupportedError
from bnexact.inference.request import is_score_file
from bnexact.priors import Constraints, resolve
from bnexact.scores.base import Score
from bnexact.scores.local import LocalScores
from bnexact.series import resampling_units
from bnexact.structure.bitsets import Floats, Indices
from bnexact.structure.variables import Variables, listing


class Study:
    """``sample`` has the kept columns and all the rows. ``units`` and ``weights`` are by row."""

    def __init__(
        self, data: Any, prior: Any, score: Any, interventions: Any, groups: Any, weights: Any
    ) -> None:
        if isinstance(data, Covariance | LocalScores) or is_score_file(data):
            raise UnsupportedError(
                "analyze resamples rows, and a Covariance or scores have none. Use posterior(), "
                "or estimate() for many variables."
            )
        frame = read_frame(data)
        names = Variables(frame.columns)
        self.has_groups, self.has_weights = groups is not None, weights is not None
        group_columns, weight_columns = _named_by(groups, names), _named_by(weights, names)
        self.weights = _survey_weights(frame, weights, weight_columns)
        self.units = _units(frame, groups, group_columns)
        if prior is not None and self.units is None:
            self.units = resampling_units(prior, frame)

        manipulated = make_sample(frame, interventions, None).manipulated
        known = resolve(prior, names)
        declared = score._declared(names.labels) if isinstance(score, Score) else []
        protected = [*declared, *manipulated, *np.argwhere(known.required).ravel().tolist()]
        describing_rows = set(group_columns + weight_columns) - set(protected)
        variables = [v for v in range(len(names)) if v not in describing_rows]
        protected += [known.lags[v].present for v in protected if v in known.lags]
        screening = Screening(
            frame.iloc[np.flatnonzero(self.weights), variables],
            {names.labels[v] for v in protected},
            {names.labels[v]: names.labels[lag.present] for v, lag in known.lags.items()},
        )
        self.recipe, self.decisions = screening.recipe, screening.decisions
        if len(self.recipe) < 2:
            raise ValueError(
                " ".join(["There are not two columns left to relate.", *self.decisions])
            )
        sample = make_sample(self.recipe.apply(frame), interventions, None)
        self.sample = replace(sample, counts=(self.weights > 0).astype(np.int64))

        self.prior, self.prior_decision = choose_prior(prior, names)
        if roots := [names.labels[v] for v, rows in manipulated.items() if rows.all()]:
            self.prior *= Constraints(roots=roots)
            self.decisions.append(
                f"Gave no parents to {listing(roots)}, which interventions= says was set in every "
                "row."
            )


def _named_by(option: Any, names: Variables) -> list[int]:
    """The columns that an option names; none if it gives a value for each row."""
    if option is None or isinstance(option, pd.Index | pd.Series | np.ndarray | range):
        return []
    if isinstance(option, Hashable) and (option in names.labels or not isinstance(option, tuple)):
        return [names.index(option)]
    return []


def _survey_weights(frame: pd.DataFrame, given: Any, columns: list[int]) -> Floats:
    if given is None:
        return np.ones(len(frame))
    weights = one_per_row(frame.iloc[:, columns[0]] if columns else given, frame.index, "weights")
    if len(invalid := np.flatnonzero(~np.isfinite(weights) | (weights < 0))):
        raise ValueError(
            f"weights must be finite, and zero or more; row {invalid[0]} (from 0) has "
            f"{weights[invalid[0]]}."
        )
    if not weights.any():
        raise ValueError("All weights are zero: give some row a positive one.")
    return weights / weights.max()


def _units(frame: pd.DataFrame, given: Any, columns: list[int]) -> Indices | None:
    if given is None:
        return None
    if isinstance(given, Mapping | pd.DataFrame | set):
        raise TypeError("groups must be a column's name, or a label for each row.")
    labels = frame.iloc[:, columns[0]] if columns else given
    labels = labels.to_flat_index() if isinstance(labels, pd.MultiIndex) else labels
    codes = pd.Series(labels if hasattr(labels, "dtype") else list(labels))
    numbers = pd.factorize(codes)[0]
    numbered = np.where(numbers < 0, np.nan, numbers)
    if isinstance(labels, pd.Series):  # its row labels are checked too
        return one_per_row(pd.Series(numbered, labels.index), frame.index, "groups").astype(
            np.int64
        )
    return one_per_row(numbered, frame.index, "groups").astype(np.int64)
