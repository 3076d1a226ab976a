"""The probable links as a drawing. Data coordinates are points at the natural size, y downward."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from bnexact.report.drawing import DECIDED, Stroke, draw, line_width
from bnexact.report.matrix import links, square
from bnexact.runtime.optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.patches import Patch

_LEGEND_WIDTH, _LEGEND_HEIGHT = 290.0, 40.0


def plot_graph(edges: pd.DataFrame, threshold: float = 0.5, ax: "Axes | None" = None) -> "Axes":
    """Draw each link whose two directions together have probability ``threshold`` or more.

    A wider line is more probable. It is an arrow if one direction has at least 90% of that
    probability, and dashed if not. Without ``ax``, the figure is sized to fit; with it, the
    drawing and its text shrink to fit.
    """
    labels, values = square(edges)
    shown = links(values, threshold)
    require("matplotlib", extra="plot", purpose="Plotting")
    from matplotlib.patches import FancyBboxPatch

    from bnexact.report import canvas

    boxes, strokes, corner, size = draw(
        canvas.plot_names(labels), shown, canvas.text_width, canvas.FONT_SIZE
    )
    if ax is None:
        ax = canvas.new_axes(max(size[0], _LEGEND_WIDTH) + 6, size[1] + _LEGEND_HEIGHT + 6)
    room = canvas.size_of(ax)

    texts, patches = [], list["Patch"]()
    for lines, x, y, width, height in boxes:
        top_left = x - width / 2, y - height / 2
        look: dict[str, Any] = {"facecolor": "#f3f5f8", "edgecolor": "0.35", "linewidth": 0.7}
        patches.append(
            FancyBboxPatch(top_left, width, height, "round,pad=0,rounding_size=3", **look)
        )
        font = {"size": canvas.FONT_SIZE, "color": "black", "in_layout": False, **canvas.LITERAL}
        texts.append(ax.text(x, y, "\n".join(lines), ha="center", va="center", **font))
    for stroke in strokes:
        patches += _patches(stroke)
    for patch in patches:
        ax.add_patch(patch)
    ax.add_artist(canvas.Zoom(texts, patches, unit=1))

    # Roomy axes get a margin rather than giant text.
    half_width, half_height = (
        max(need, has / 1.3) / 2 for need, has in zip(size, room, strict=True)
    )
    x, y = corner[0] + size[0] / 2, corner[1] + size[1] / 2
    ax.set(xlim=(x - half_width, x + half_width), ylim=(y + half_height, y - half_height))
    ax.set_aspect("equal")
    ax.set_axis_off()
    canvas.caption(ax, edges)
    _legend(ax, threshold)
    return ax


def _patches(stroke: Stroke) -> list["Patch"]:
    from matplotlib.patches import PathPatch, Polygon
    from matplotlib.path import Path

    from bnexact.report.canvas import BLUE, ORANGE

    look: dict[str, Any] = {"color": ORANGE, "linestyle": (0, (3, 1.5))}
    if stroke.head:
        look = {"color": BLUE, "linestyle": "solid"}
    path = Path(stroke.curve, [Path.MOVETO] + [Path.CURVE4] * (len(stroke.curve) - 1))
    line = PathPatch(path, fill=False, linewidth=stroke.width, capstyle="butt", **look)
    return [line, Polygon(stroke.head, color=BLUE, linewidth=0)] if stroke.head else [line]


def _legend(ax: "Axes", threshold: float) -> None:
    from matplotlib.lines import Line2D

    from bnexact.report.canvas import BLUE, ORANGE

    entries = {
        f"direction at least {DECIDED:.0%} certain": Line2D([], [], color=BLUE, marker=">"),
        "direction undecided": Line2D([], [], color=ORANGE, linestyle=(0, (3, 1.5))),
    }
    for p in 1.0, threshold if 0 < threshold < 1 else 0.5:
        entries[f"P(link) = {p:.3g}"] = Line2D([], [], color="0.3", linewidth=line_width(p))
    ax.legend(
        entries.values(),
        entries,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=2,
        fontsize=8,
        frameon=False,
    )
