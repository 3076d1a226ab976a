"""Time series and panels, as tables in which each row stands beside those that came before it."""

from bnexact.series.lagging import lag_name, lagged
from bnexact.series.resampling import resampling_units

__all__ = ["lag_name", "lagged", "resampling_units"]
