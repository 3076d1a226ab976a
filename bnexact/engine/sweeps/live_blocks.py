"""Work on the bounds of one slice: which subsets matter, and the blocks that hold them.

``exponents`` are a slice of OrderBounds. A slice's blocks are three arrays: ``rows``, ``gauge``
and ``slack``, which _block.pxd describes.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnexact.engine._parent_sets import ZERO_EXPONENT
from bnexact.engine.bounds import Floors
from bnexact.engine.orders.order_tasks import round_up
from bnexact.engine.tasks.runner import Arrays
from bnexact.engine.tasks.slices import Layout
from bnexact.engine.weights import Indices
from bnexact.runtime.team import Team
from bnexact.structure.bitsets import sum_over_members

_CHUNK_BITS = 16  # subsets taken at once, so that NumPy's temporaries stay in the cache
_SAMPLE = np.arange(1, 1025) * 0.6180339887498949 % 1  # evenly spread, at no regular distance


class Threshold(NamedTuple):
    floors: Floors
    fraction_bits: int  # of the bounds

    def for_subsets(self, sizes: NDArray[np.integer]) -> NDArray[np.int32]:
        """A subset matters if its two bounds add up to more."""
        return (self.floors.subsets << self.fraction_bits).astype(np.int32).take(sizes)


def _bits(bitmap: NDArray[np.uint8]) -> Indices:
    return np.flatnonzero(np.unpackbits(bitmap, bitorder="little").view(np.bool_))


def find_live(team: Team, threshold: Threshold, own: int, exponents: Arrays) -> Arrays:
    """A bitmap of the subsets that matter, with their count.

    ``paired`` estimates, by variable, how many still matter when it is added or taken away.
    """
    size = min(1 << _CHUNK_BITS, len(exponents["F"]))
    F, Bk = (exponents[name].reshape(-1, size) for name in ("F", "Bk"))
    bitmap, counts = np.empty((len(F), -(-size // 8)), np.uint8), np.empty(len(F), np.int64)
    sizes = np.bitwise_count(np.arange(size)) + own.bit_count()
    floors = cache(lambda n_fixed: threshold.for_subsets(sizes + n_fixed))

    def mark(chunk: int, _: int) -> None:
        is_live = F[chunk] + Bk[chunk] > floors(chunk.bit_count())
        bitmap[chunk] = np.packbits(is_live, bitorder="little")
        counts[chunk] = np.count_nonzero(is_live)

    team.run(mark, range(len(F)), brief=True)
    live, count = bitmap.ravel(), counts.sum()
    return {"live": live, "count": count, "paired": count * _paired_shares(live, F.size)}


def _paired_shares(live: NDArray[np.uint8], n_subsets: int) -> NDArray[np.float64]:
    variables = 1 << np.arange(n_subsets.bit_length() - 1)
    occupied = np.flatnonzero(live != 0)
    if not len(occupied):
        return np.zeros(len(variables))
    sampled = occupied[(_SAMPLE * len(occupied)).astype(np.int64)]
    found = _bits(live[sampled])
    partners = (sampled[found >> 3] << 3 | found & 7) ^ variables[:, None]
    return (live[partners >> 3] >> (partners & 7) & 1).mean(axis=1)


def subsets_of(blocks: Indices, order: Sequence[int], pivot_bits: int) -> tuple[Indices, Indices]:
    """Under the given variables' numbers: each block's first subset, and each pivot pattern."""
    bits, patterns = 1 << np.array(order, np.int64), np.arange(1 << pivot_bits, dtype=np.uint64)
    first = blocks.astype(np.uint64) << pivot_bits
    return sum_over_members(first, bits), sum_over_members(patterns, bits)


def _live_blocks(team: Team, layout: Layout, order: Sequence[int], live: Arrays) -> Indices:
    low_bits = min(_CHUNK_BITS, layout.slice_bits)
    bitmap = live["live"].reshape(1 << layout.slice_bits - low_bits, -1)
    bits = 1 << np.argsort(order) >> layout.pivot_bits
    low = sum_over_members(np.arange(1 << low_bits, dtype=np.uint64), bits[:low_bits])
    high = sum_over_members(np.arange(len(bitmap), dtype=np.uint64) << low_bits, bits)
    is_live = np.zeros(1 << layout.slice_bits - layout.pivot_bits, np.bool_)

    def mark(chunk: int, _: int) -> None:
        is_live[low.take(_bits(bitmap[chunk])) + high[chunk]] = True

    team.run(mark, np.flatnonzero(bitmap.any(axis=1)), brief=True)
    return np.flatnonzero(is_live)


def list_blocks(
    team: Team,
    layout: Layout,
    order: Sequence[int],
    threshold: Threshold,
    own: int,
    exponents: Arrays,
    live: Arrays,
) -> Arrays:
    """The blocks that hold a subset that matters, with the variables numbered as in ``order``."""
    blocks = _live_blocks(team, layout, order, live)
    rows = np.full(1 << layout.slice_bits - layout.pivot_bits, -1, np.int32)
    rows[blocks] = np.arange(len(blocks))
    firsts, patterns = subsets_of(blocks, order, layout.pivot_bits)
    gauge = np.zeros((len(blocks), layout.block_size), np.int32)
    slack = np.full_like(gauge, 2 * ZERO_EXPONENT)
    step_floors, n_rows = threshold.floors.steps.astype(np.int32), 1 << _CHUNK_BITS - 8

    def fill(row: int, _: int) -> None:
        span = np.s_[row : row + n_rows, : len(patterns)]
        subsets = firsts[row : row + n_rows, None] + patterns
        F, Bk = exponents["F"].take(subsets), exponents["Bk"].take(subsets)
        sizes = np.bitwise_count(subsets) + own.bit_count()
        gauge[span] = round_up(Bk, threshold.fraction_bits)
        margins = round_up(F, threshold.fraction_bits) - step_floors.take(sizes)
        np.copyto(slack[span], margins, where=F + Bk > threshold.for_subsets(sizes))

    team.run(fill, range(0, len(blocks), n_rows), brief=True)
    return {"rows": rows, "gauge": gauge, "slack": slack}


def join_blocks(team: Team, slices: list[Arrays]) -> Arrays:
    """Neighbouring slices as one."""
    if len(slices) == 1:
        return slices[0]
    joined = {name: np.concatenate([each[name] for each in slices]) for name in slices[0]}
    is_kept = joined["rows"] >= 0
    joined["rows"][is_kept] = np.arange(len(joined["gauge"]))
    return joined
