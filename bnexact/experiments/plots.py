"""The figures of the experiments."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bnexact.experiments.comparison import Matrices, differences
from bnexact.report import plot_comparison
from bnexact.report.labels import printable
from bnexact.runtime.optional import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS_ACROSS = 4
_NUDGES = {"paper": -0.25, "REBEL": -0.25, "sumu": 0.25}  # in rows, so equal times stay visible


def _subplots(rows: int, columns: int, size: tuple[float, float], **options: Any) -> Any:
    pyplot = require("matplotlib.pyplot", extra="plot", purpose="Plotting")
    return pyplot.subplots(rows, columns, figsize=size, layout="constrained", **options)


def plot_comparisons(
    matrices: Matrices, exact: pd.DataFrame, *, xlabel: str, ylabel: str
) -> "Figure":
    """A scatter against ``exact`` for each of ``{title: edge matrix}``, as in Figures 4 to 6."""
    largest = differences(matrices, exact)["largest"]
    columns = min(len(matrices), _PANELS_ACROSS)
    rows = math.ceil(len(matrices) / columns)
    side = 2.4 if columns == _PANELS_ACROSS else 3.0
    size = side * columns + 0.5, (side + 0.4) * rows + 0.4
    figure, axes = _subplots(rows, columns, size, squeeze=False)
    from bnexact.report.canvas import LITERAL

    for ax, (title, edges), gap in zip(axes.flat, matrices.items(), largest, strict=False):
        plot_comparison(exact, edges, xlabel=xlabel, ylabel=ylabel, ax=ax)
        shown = f"{gap:.0e}" if 0 < gap < 0.005 else f"{gap:.2f}"
        ax.set_title(f"{printable(title)}\nlargest difference {shown}", size="medium", **LITERAL)
        ax.label_outer()
    for ax in axes.flat[len(matrices) :]:
        ax.remove()
    return figure


def plot_times(times: pd.DataFrame) -> "Figure":
    """`Table1.times` on a logarithmic scale, with a panel for each prior."""
    figure, axes = _subplots(1, 2, (9.5, 1.0 + 0.4 * len(times)), sharex=True, sharey=True)
    from bnexact.report.canvas import BLUE, ORANGE

    printed = {"marker": "s", "color": "0.35"}
    looks: dict[str, dict[str, Any]] = {
        "paper": printed | {"label": "paper, as printed"},
        "REBEL": printed | {"label": "REBEL, as printed"},
        "bnexact": {"marker": "o", "color": BLUE, "markersize": 5, "label": "bnexact"},
        "tol=0": {
            "marker": "o",
            "color": BLUE,
            "fillstyle": "none",
            "markersize": 10,
            "label": "bnexact, tol=0",
        },
        "sumu": {"marker": "^", "color": ORANGE, "label": "sumu (sums only)"},
    }
    places = np.arange(len(times))
    for ax, prior in zip(axes, ("uniform prior", "order-modular prior"), strict=True):
        for name, seconds in pd.DataFrame(times[prior]).dropna(axis=1, how="all").items():
            heights = places + _NUDGES.get(str(name), 0)
            ax.plot(seconds.to_numpy(), heights, linestyle="none", **looks[str(name)])
        ax.set(xscale="log", xlabel="seconds", title=prior.capitalize())
        ax.grid(axis="x", color="0.85")
        ax.tick_params(axis="y", length=0)
        for place in places[::2]:
            ax.axhspan(place - 0.5, place + 0.5, color="0.95", linewidth=0, zorder=0)
        ax.legend(loc="upper right", fontsize="small", framealpha=1)
    axes[0].set_yticks(places, [f"{name}, n = {n}, k = {k}" for name, n, _, k in times.index])
    axes[0].set_ylim(len(times) - 0.5, -0.5)
    return figure
