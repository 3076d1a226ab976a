"""A time series as a table: each row beside those that came before it."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bnexact.data import as_frame
from bnexact.data.gaps import ROWS_DROPPED
from bnexact.errors import DataWarning, warn
from bnexact.priors import Constraints
from bnexact.runtime.arguments import check_count
from bnexact.structure.bitsets import members
from bnexact.structure.parent_prior import Lag, ParentPrior
from bnexact.structure.variables import Variables, listing

Rows = NDArray[np.intp]

_LONG_STEP = 1.5  # times the usual one: more than months differ, and less than a row left out


class _GivenRoots(Constraints):
    """Roots that are conditioned on: their own scores count toward no total."""

    def __init__(self, static: list[Hashable], copies: dict[str, tuple[Hashable, int]]) -> None:
        """``copies`` has each lagged column's present column, and its number of steps back."""
        super().__init__(roots=[*static, *copies])
        self._copies = copies

    def _apply(self, target: ParentPrior) -> None:
        super()._apply(target)
        names = target.names
        for past, (present, steps) in self._copies.items():
            if present in names.labels:
                target.lags[names.index(past)] = Lag(names.index(present), steps)
        target.given[members(target.names.mask(self.roots))] = True


def lag_name(label: Hashable, lag: int) -> str:
    return f"{label}[t-{lag}]"


def lagged(
    frame: Any,
    lags: int | Iterable[int] = 1,
    *,
    by: Iterable[Hashable] | Hashable | None = None,
    static: Iterable[Hashable] | Hashable = (),
) -> tuple[pd.DataFrame, Constraints]:
    """Prepare a time series, to learn what the present depends on: a dynamic Bayesian network.

    Parameters
    ----------
    frame
        A table or its path, with a row for each time step, earliest first. Keep a step that has
        missing cells, and drop rows from the result: otherwise its neighbours would be paired.
    lags
        How many steps to look back, or a list of the steps, such as ``[1, 12]``.
    by
        The columns that tell one series from another, such as a patient's number. No row joins
        two series. These columns are left out, unless they are ``static`` too.
    static
        Columns that get no lags and no parents, such as a patient's sex.

    Returns
    -------
    table : pandas.DataFrame
        The columns ``x``, then ``x[t-1]`` and so on, for each row that has enough rows before it.
        Rows keep their order and their labels.
    constraints : Constraints
        The prior to use, alone or in a product. Lagged and static columns are roots that are
        taken as given, so they add neither to the exponential cost nor to ``log_evidence``.

    Examples
    --------
    >>> steps, past = lagged({"rain": [0, 1, 1, 0] * 20, "wet": [0, 0, 1, 1] * 20})
    >>> list(steps.columns)
    ['rain', 'wet', 'rain[t-1]', 'wet[t-1]']
    >>> round(float(bn.posterior(steps, prior=past).edges.loc["rain[t-1]", "wet"]), 2)
    1.0
    """
    steps = _steps(lags)
    frame = as_frame(frame, keep_gaps=True)
    names = Variables(frame.columns)
    keys, fixed = members(names.mask([] if by is None else by)), members(names.mask(static))
    kept = [j for j in range(len(names)) if j in fixed or j not in keys]
    varying = [j for j in kept if j not in fixed]
    if not varying:
        raise ValueError("Every column is in by or static: leave at least one to be lagged.")

    order, age = _series(frame.iloc[:, keys])
    if age.max() < steps[-1]:
        raise ValueError(
            f"Looking back {steps[-1]} steps needs a series of {steps[-1] + 1} rows, and the "
            f"longest has {age.max() + 1}. Lower lags{', or check by' if keys else ''}."
        )
    past = [lag_name(names.labels[j], step) for step in steps for j in varying]
    labels = pd.Index(pd.Series([*(names.labels[j] for j in kept), *past]), tupleize_cols=False)
    if labels.has_duplicates:
        raise ValueError(
            f"Two columns would be named {listing(labels[labels.duplicated()])}. Rename the "
            "table's own, or lag the original table once with a larger lags."
        )
    _check_steps(frame, order, age)

    now = np.flatnonzero(age >= steps[-1])
    now = now[np.argsort(order[now])]
    blocks = [frame.iloc[order[now], kept], *(frame.iloc[order[now - s], varying] for s in steps)]
    table = pd.concat([block.reset_index(drop=True) for block in blocks], axis=1, ignore_index=True)
    table.index, table.columns = blocks[0].index, labels
    copies = dict(zip(past, ((names.labels[j], s) for s in steps for j in varying), strict=True))
    return table, _GivenRoots([names.labels[j] for j in fixed], copies)


def _steps(lags: int | Iterable[int]) -> range | list[int]:
    if isinstance(lags, str) or not isinstance(lags, Iterable):
        return range(1, check_count("lags", lags, 1) + 1)
    if steps := sorted({check_count("Each of lags", step, 1) for step in lags}):
        return steps
    raise ValueError("lags is empty: give a number, or a list such as [1, 12].")


def _series(keys: pd.DataFrame) -> tuple[Rows, Rows]:
    """The rows, one series after another, and how many of its series come before each."""
    if keys.columns.empty:
        return np.arange(len(keys)), np.arange(len(keys))
    if len(incomplete := keys.columns[keys.isna().any()]):
        raise ValueError(
            f"Some rows belong to no series, since {listing(incomplete)} has missing cells. Fill "
            "them in, or drop those rows."
        )
    series, _ = pd.MultiIndex.from_frame(keys).factorize()
    order = np.argsort(series, kind="stable")
    return order, np.arange(len(order)) - np.searchsorted(series[order], series[order])


def _ticks(index: pd.Index) -> NDArray[np.int64]:
    """Times as numbers. Dates that never fall on a weekend count in working days."""
    is_daily = isinstance(index, pd.DatetimeIndex) and (index == index.normalize()).all()
    if is_daily and (pd.DatetimeIndex(index).day_of_week < 5).all():
        days = pd.DatetimeIndex(index).tz_localize(None).to_numpy("datetime64[D]")
        return np.busday_count(days.min(), days)
    return np.asarray(index.astype(np.int64))


def _check_steps(frame: pd.DataFrame, order: Rows, age: Rows) -> None:
    """Warn if the row labels show that neighbouring rows are not one step apart."""
    index, follows = frame.index, np.flatnonzero(age)
    earlier, later = order[follows - 1], order[follows]
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        times = _ticks(index)
        lengths = times[later] - times[earlier]
        is_odd = (lengths <= 0) | (lengths > _LONG_STEP * np.median(lengths))
    elif index.dtype.kind in "iu" and index.is_monotonic_increasing:
        lengths = np.diff(index)  # as dropna leaves them
        is_odd = (later == earlier + 1) & (lengths[earlier] > max(1, np.median(lengths)))
    else:
        is_odd = np.zeros(0, bool)
    if is_odd.any():
        first = is_odd.argmax()
        cause = (
            f"Row {index[later[first]]} follows row {index[earlier[first]]}, and is taken to be "
            f"one step after it ({is_odd.sum():,} such in all)"
        )
    elif dropped := frame.attrs.get(ROWS_DROPPED):
        cause = f"{dropped:,} rows were dropped in reading, so their neighbours are paired"
    else:
        return
    warn(
        f"{cause}. Sort the rows by time and keep one for every step, with NaN where nothing was "
        "seen; drop incomplete rows after lagged. If the steps are even, reset the index.",
        DataWarning,
    )
