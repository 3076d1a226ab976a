"""The probable links as a drawing. Data coordinates are points at the natural size, y downward."""

import re
from collections import defaultdict
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import pandas as pd

from bnexact.report.matrix import Link, links, square
from bnexact.report.placement import Layout, layered
from bnexact.runtime.optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.patches import Patch

Point = tuple[float, float]

_DECIDED = 0.9  # the share of a link's probability that earns an arrowhead
_LINE_LENGTH = 16  # characters
_HEAD = 7.0  # the length of an arrowhead, and the least room for a link on a box's side
_LEGEND_WIDTH, _LEGEND_HEIGHT = 290.0, 40.0


def plot_graph(edges: pd.DataFrame, threshold: float = 0.5, ax: "Axes | None" = None) -> "Axes":
    """Draw each link whose two directions together have probability ``threshold`` or more.

    A wider line is more probable. It is an arrow if one direction has at least 90% of that
    probability, and dashed if not. Without ``ax``, the figure is sized to fit; with it, the
    drawing and its text shrink to fit.
    """
    labels, values = square(edges)
    shown = sorted(links(values, threshold), key=lambda link: not _is_decided(link))
    require("matplotlib", extra="plot", purpose="Plotting")
    from matplotlib.patches import FancyBboxPatch

    from bnexact.report import canvas

    names = [_wrapped(name) for name in canvas.plot_names(labels)]
    widths = [
        max(canvas.text_width(lines) + 14, 0.7 * _HEAD * sum(node in link[:2] for link in shown))
        for node, lines in enumerate(names)
    ]
    layout = layered(widths, [(link.parent, link.child) for link in shown])
    bands = _bands(layout, [1.2 * canvas.FONT_SIZE * len(lines) + 8 for lines in names])
    spread = widths + [0.0] * (len(layout.x) - len(widths))
    left = min(x - width / 2 for x, width in zip(layout.x, spread, strict=True))
    right = max(x + width / 2 for x, width in zip(layout.x, spread, strict=True))
    size = right - left + 8, bands[-1][1] + 8
    if ax is None:
        ax = canvas.new_axes(max(size[0], _LEGEND_WIDTH) + 6, size[1] + _LEGEND_HEIGHT + 6)
    room = canvas.size_of(ax)

    texts, patches = [], list["Patch"]()
    for node, lines in enumerate(names):
        top, bottom = bands[layout.layer[node]]
        x, y = layout.x[node], (top + bottom) / 2
        corner, height = (x - widths[node] / 2, top), bottom - top
        look: dict[str, Any] = {"facecolor": "#f3f5f8", "edgecolor": "0.35", "linewidth": 0.7}
        patches.append(
            FancyBboxPatch(corner, widths[node], height, "round,pad=0,rounding_size=3", **look)
        )
        font = {"size": canvas.FONT_SIZE, "color": "black", "in_layout": False, **canvas.LITERAL}
        texts.append(ax.text(x, y, "\n".join(lines), ha="center", va="center", **font))
    for link, route, xs in zip(shown, layout.routes, _tracks(layout, widths), strict=True):
        # A link is upright while it crosses a layer, and bends only between layers.
        points = [(x, y) for x, at in zip(xs, route, strict=True) for y in bands[layout.layer[at]]]
        patches += _link_patches(link, points[1:-1] if route[0] == link.parent else points[-2:0:-1])
    for patch in patches:
        ax.add_patch(patch)
    ax.add_artist(canvas.Zoom(texts, patches, unit=1))

    # Roomy axes get a margin rather than giant text.
    half_width, half_height = (
        max(need, has / 1.3) / 2 for need, has in zip(size, room, strict=True)
    )
    x, y = (left + right) / 2, size[1] / 2 - 4
    ax.set(xlim=(x - half_width, x + half_width), ylim=(y + half_height, y - half_height))
    ax.set_aspect("equal")
    ax.set_axis_off()
    canvas.caption(ax, edges)
    _legend(ax, threshold)
    return ax


def _is_decided(link: Link) -> bool:
    return link.forward >= _DECIDED * link.strength


def _line_width(probability: float) -> float:
    return 0.4 + 2.0 * probability**2


def _wrapped(name: str) -> list[str]:
    """Lines that break at spaces, or else after punctuation, within camelCase, or mid-word."""
    pieces = [name]
    for boundary in r"(?<=\s)", r"(?<=[_./-])", r"(?<=[a-z])(?=[A-Z])", f"(.{{{_LINE_LENGTH}}})":
        pieces = [
            part
            for piece in pieces
            for part in (re.split(boundary, piece) if len(piece) > _LINE_LENGTH + 4 else [piece])
        ]
    lines = [""]
    for piece in pieces:
        if lines[-1] and piece.strip() and len(lines[-1] + piece.rstrip()) > _LINE_LENGTH:
            lines.append("")
        lines[-1] += piece
    return [line.rstrip() for line in lines]


def _bands(layout: Layout, heights: list[float]) -> list[tuple[float, float]]:
    """The top and bottom of each layer. Links that run far sideways get more room to slope."""
    steps = [step for route in layout.routes for step in pairwise(route)]
    bands, top = [], 0.0
    for layer in range(max(layout.layer) + 1):
        boxes = [height for node, height in enumerate(heights) if layout.layer[node] == layer]
        runs = [abs(layout.x[u] - layout.x[v]) for u, v in steps if layout.layer[u] == layer]
        bands.append((top, top + max(boxes, default=0)))
        top = bands[-1][1] + (min(26 + max(runs) / 8, 70) if runs else 14)
    return bands


def _tracks(layout: Layout, widths: list[float]) -> list[list[float]]:
    """The x of each link in each of its slots. Links that meet a box are spread along its side."""
    tracks = [[layout.x[slot] for slot in route] for route in layout.routes]
    sides = defaultdict(list)
    for link, route in enumerate(layout.routes):
        sides[route[0], 0].append((tracks[link][1], link))
        sides[route[-1], -1].append((tracks[link][-2], link))
    for (node, end), meeting in sides.items():
        spacing = min(widths[node] / len(meeting), 2.5 * _HEAD)
        for place, (_, link) in enumerate(sorted(meeting)):
            tracks[link][end] += spacing * (place - (len(meeting) - 1) / 2)
    return tracks


def _link_patches(link: Link, points: list[Point]) -> list["Patch"]:
    """A smooth line through the points, from parent to child, and its arrowhead if it has one."""
    from matplotlib.patches import PathPatch, Polygon
    from matplotlib.path import Path

    from bnexact.report.canvas import BLUE, ORANGE

    width = _line_width(link.strength)
    patches: list[Patch] = []
    look: dict[str, Any] = {"color": ORANGE, "linestyle": (0, (3, 1.5))}
    if _is_decided(link):
        look = {"color": BLUE, "linestyle": "solid"}
        x, tip = points[-1]
        base = tip - _HEAD if tip > points[0][1] else tip + _HEAD
        wing = 2 + 0.6 * width
        head = [(x, tip), (x - wing, base), (x + wing, base)]
        patches.append(Polygon(head, color=BLUE, linewidth=0))
        points = [*points[:-1], (x, base), (x, (base + tip) / 2)]
    vertices = points[:1]
    for x, y in points[1:]:
        last_x, last_y = vertices[-1]
        vertices += [(last_x, (last_y + y) / 2), (x, (last_y + y) / 2), (x, y)]
    path = Path(vertices, [Path.MOVETO] + [Path.CURVE4] * (len(vertices) - 1))
    return [PathPatch(path, fill=False, linewidth=width, capstyle="butt", **look), *patches]


def _legend(ax: "Axes", threshold: float) -> None:
    from matplotlib.lines import Line2D

    from bnexact.report.canvas import BLUE, ORANGE

    entries = {
        f"direction at least {_DECIDED:.0%} certain": Line2D([], [], color=BLUE, marker=">"),
        "direction undecided": Line2D([], [], color=ORANGE, linestyle=(0, (3, 1.5))),
    }
    for p in 1.0, threshold if 0 < threshold < 1 else 0.5:
        entries[f"P(link) = {p:.3g}"] = Line2D([], [], color="0.3", linewidth=_line_width(p))
    ax.legend(
        entries.values(),
        entries,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=2,
        fontsize=8,
        frameon=False,
    )
