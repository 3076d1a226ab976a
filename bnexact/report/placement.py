"""A layered drawing of a graph, after Sugiyama, Tagawa and Toda. Knows nothing of matplotlib.

A link that spans several layers gets a slot of its own in each one that it crosses, so it never
runs through a node. Slots 0 to n − 1 are the nodes.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Pair = tuple[int, int]

_NODE_GAP, _LINK_GAP = 12.0, 9.0  # points


class Layering(NamedTuple):
    layer: list[int]  # of each slot, from the top
    x: list[float]  # of each slot's centre
    routes: list[list[int]]  # the slots that each link visits, from the top


def layered(widths: Sequence[float], pairs: Sequence[Pair]) -> Layering:
    """Place nodes of these widths. Each pair points down, unless earlier pairs prevent it."""
    downward = _acyclic(len(widths), pairs)
    layer = _layers(len(widths), downward)
    routes = []
    for top, bottom in downward:
        crossed = range(layer[top] + 1, layer[bottom])
        routes.append([top, *range(len(layer), len(layer) + len(crossed)), bottom])
        layer += crossed
    steps = [step for route in routes for step in pairwise(route)]
    return Layering(layer, _positions(_rows(layer, steps), steps, widths), routes)


def _acyclic(n: int, pairs: Sequence[Pair]) -> list[Pair]:
    reaches = np.eye(n, dtype=bool)
    downward = []
    for u, v in pairs:
        top, bottom = (v, u) if reaches[v, u] else (u, v)
        reaches[reaches[:, top]] |= reaches[bottom]
        downward.append((top, bottom))
    return downward


def _layers(n: int, downward: list[Pair]) -> list[int]:
    """Short links, layers of limited width, and the unlinked nodes last."""
    spans = [(top, bottom, 1.0) for top, bottom in downward]
    ideal = np.rint(_closest(n, apart=spans, together=spans)).astype(int).tolist()
    linked = {node for pair in downward for node in pair}
    capacity = max(4, math.ceil(1.2 * math.sqrt(n)))
    layer: dict[int, int] = {}
    filled: Counter[int] = Counter()
    for node in sorted(range(n), key=lambda node: (node not in linked, ideal[node])):
        if node in linked:
            level = max([ideal[node], *(layer[u] + 1 for u, v in downward if v == node)])
        else:
            level = 1 + max((layer[u] for u in linked), default=-1)
        while filled[level] == capacity:
            level += 1
        layer[node] = level
        filled[level] += 1
    return [layer[node] for node in range(n)]


def _rows(layer: list[int], steps: list[Pair]) -> list[list[int]]:
    """Each layer's slots from left to right: the fewest crossings that barycentre sweeps find."""
    rows = [[slot for slot, at in enumerate(layer) if at == k] for k in range(max(layer) + 1)]
    above: list[list[int]] = [[] for _ in layer]
    below: list[list[int]] = [[] for _ in layer]
    for top, bottom in steps:
        above[bottom].append(top)
        below[top].append(bottom)
    bands = [np.array([(u, v) for u in row for v in below[u]], int).reshape(-1, 2) for row in rows]
    rng = np.random.default_rng(0)
    best, fewest = rows, math.inf
    for attempt in range(max(1, min(150, 15_000 // len(layer)))):
        place = (rng.random(len(layer)) if attempt else np.linspace(0, 1, len(layer))).tolist()
        for neighbours, sweep in [(above, rows), (below, rows[::-1])] * 3:
            for row in sweep:
                pulls = {slot: [place[u] for u in neighbours[slot] or [slot]] for slot in row}
                keys = [(sum(pull) / len(pull), place[slot], slot) for slot, pull in pulls.items()]
                for rank, (*_, slot) in enumerate(sorted(keys)):
                    place[slot] = (rank + 0.5) / len(row)
            places = np.array(place)
            crossings = sum(_crossings(*places[band].T) for band in bands)
            if crossings < fewest:
                best, fewest = [sorted(row, key=place.__getitem__) for row in rows], crossings
        if not fewest:
            break
    return best


def _crossings(tops: NDArray[np.float64], bottoms: NDArray[np.float64]) -> int:
    return int(((tops[:, None] < tops) & (bottoms[:, None] > bottoms)).sum())


def _positions(rows: list[list[int]], steps: list[Pair], widths: Sequence[float]) -> list[float]:
    """Keep neighbours apart and links upright, long links above all."""
    n, centre = len(widths), sum(map(len, rows))
    room = [(width + _NODE_GAP) / 2 for width in widths] + [_LINK_GAP / 2] * (centre - n)
    apart = [(u, v, room[u] + room[v]) for row in rows for u, v in pairwise(row)]
    together = [(u, v, 3.0 if min(u, v) >= n else 1.0) for u, v in steps]
    # A pull on the ends of each row keeps the drawing narrow.
    together += [(centre, end, 0.6) for row in rows for end in row[:1] + row[-1:]]
    # The optimum is seldom unique: the mean of the leftmost and rightmost one is balanced.
    solutions = [_closest(centre + 1, apart, together, lean, centre) for lean in (1e-5, -1e-5)]
    return np.mean(solutions, axis=0)[:centre].tolist()


def _closest(
    size: int,
    apart: list[tuple[int, int, float]],
    together: list[tuple[int, int, float]],
    lean: float = 1e-5,
    origin: int | None = None,
) -> NDArray[np.float64]:
    """Minimise Σ w |x[u] − x[v]| over ``together``, given x[v] − x[u] ≥ gap over ``apart``.

    ``lean`` times Σ x breaks ties. Either x[origin] = 0, or else x ≥ 0.
    """
    from scipy.optimize import linprog
    from scipy.sparse import lil_array

    # One more unknown for each distance, bounded below by both signs of the difference.
    matrix: Any = lil_array((len(apart) + 2 * len(together), size + len(together)))
    for row, (u, v, _) in enumerate([*apart, *together, *((v, u, w) for u, v, w in together)]):
        matrix[row, u], matrix[row, v] = 1, -1
        if row >= len(apart):
            matrix[row, size + (row - len(apart)) % len(together)] = -1
    limits = [-gap for *_, gap in apart] + [0.0] * (2 * len(together))
    costs = [lean] * size + [weight for *_, weight in together]
    bounds: list[tuple[float | None, float | None]] = [(0, None)] * len(costs)
    if origin is not None:
        bounds[:size] = [(0, 0) if slot == origin else (None, None) for slot in range(size)]
    return np.asarray(linprog(costs, matrix.tocsr(), limits, bounds=bounds).x)[:size]
