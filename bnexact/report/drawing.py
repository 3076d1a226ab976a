"""Where each box and line of a graph goes. Coordinates are points, with y downward."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from bnexact.report.matrix import Link
from bnexact.report.placement import Layering, layered

Point = tuple[float, float]

DECIDED = 0.9  # the share of a link's probability that earns an arrowhead
_LINE_LENGTH = 16  # characters
_HEAD = 7.0  # the length of an arrowhead, and the least room for a link on a box's side
_MARGIN = 4.0


class Box(NamedTuple):
    lines: list[str]
    x: float  # of its centre
    y: float
    width: float
    height: float


class Stroke(NamedTuple):
    link: Link
    width: float
    curve: list[Point]  # a start, and then the three points of each cubic Bézier piece
    head: list[Point]  # the corners of its arrowhead; none if the direction is undecided


class Drawing(NamedTuple):
    boxes: list[Box]
    strokes: list[Stroke]
    corner: Point  # the top left
    size: Point


def draw(
    names: Sequence[str],
    links: Sequence[Link],
    text_width: Callable[[list[str]], float],
    font_size: float,
) -> Drawing:
    shown = sorted(links, key=lambda link: not is_decided(link))
    texts = list(map(_wrapped, names))
    widths = [
        max(text_width(lines) + 14, 0.7 * _HEAD * sum(node in link[:2] for link in shown))
        for node, lines in enumerate(texts)
    ]
    layout = layered(widths, [(link.parent, link.child) for link in shown])
    bands = _bands(layout, [1.2 * font_size * len(lines) + 8 for lines in texts])
    boxes = []
    for node, lines in enumerate(texts):
        top, bottom = bands[layout.layer[node]]
        boxes.append(Box(lines, layout.x[node], (top + bottom) / 2, widths[node], bottom - top))
    strokes = []
    for link, route, xs in zip(shown, layout.routes, _tracks(layout, widths), strict=True):
        # A link is upright while it crosses a layer, and bends only between layers.
        points = [(x, y) for x, at in zip(xs, route, strict=True) for y in bands[layout.layer[at]]]
        strokes.append(_stroke(link, points[1:-1] if route[0] == link.parent else points[-2:0:-1]))
    spread = widths + [0.0] * (len(layout.x) - len(widths))
    left = min(x - width / 2 for x, width in zip(layout.x, spread, strict=True))
    right = max(x + width / 2 for x, width in zip(layout.x, spread, strict=True))
    size = right - left + 2 * _MARGIN, bands[-1][1] + 2 * _MARGIN
    return Drawing(boxes, strokes, (left - _MARGIN, -_MARGIN), size)


def is_decided(link: Link) -> bool:
    return link.forward >= DECIDED * link.strength


def line_width(probability: float) -> float:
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


def _bands(layout: Layering, heights: list[float]) -> list[tuple[float, float]]:
    """The top and bottom of each layer. Links that run far sideways get more room to slope."""
    steps = [step for route in layout.routes for step in pairwise(route)]
    bands, top = [], 0.0
    for layer in range(max(layout.layer) + 1):
        boxes = [height for node, height in enumerate(heights) if layout.layer[node] == layer]
        runs = [abs(layout.x[u] - layout.x[v]) for u, v in steps if layout.layer[u] == layer]
        bands.append((top, top + max(boxes, default=0)))
        top = bands[-1][1] + (min(26 + max(runs) / 8, 70) if runs else 14)
    return bands


def _tracks(layout: Layering, widths: list[float]) -> list[list[float]]:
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


def _stroke(link: Link, points: list[Point]) -> Stroke:
    """A smooth line through the points, from parent to child."""
    width, head = line_width(link.strength), []
    if is_decided(link):
        x, tip = points[-1]
        base = tip - _HEAD if tip > points[0][1] else tip + _HEAD
        wing = 2 + 0.6 * width
        head = [(x, tip), (x - wing, base), (x + wing, base)]
        points = [*points[:-1], (x, base), (x, (base + tip) / 2)]
    curve = points[:1]
    for x, y in points[1:]:
        last_x, last_y = curve[-1]
        curve += [(last_x, (last_y + y) / 2), (x, (last_y + y) / 2), (x, y)]
    return Stroke(link, width, curve, head)
