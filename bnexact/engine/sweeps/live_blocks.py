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
from bnexact.engine.orders.order_tasks import round_up
from bnexact.engine.tasks.runner import Arrays
from bnexact.engine.tasks.slices import Layout
from bnexact.engine.weights import Indices
from bnexact.runtime.team import Team
from bnexact.structure.bitsets import sum_over_members

_CHUNK_BITS = 16  # subsets taken at once, so that NumPy's temporaries stay in the cache
_SAMPLE = np.arange(1, 513) * 0.6180339887498949 % 1  # evenly spread, at no regular distance
MOST_RISE = 32  # binary orders, of the floors for subsets


class Floors(NamedTuple):
    """By the size of Q: the exponents at or below which a bound is negligible."""

    subsets: Indices  # for F(Q) Bk(Q)
    steps: Indices  # for F(Q) eta(Q, T) Bk(Q + T)
    shares_steps: bool  # whether the latter is still to be divided among all of Q's tests


def _bits(bitmap: NDArray[np.uint8]) -> Indices:
    return np.flatnonzero(np.unpackbits(bitmap, bitorder="little").view(np.bool_))


def find_candidates(
    team: Team, floors: Indices, fraction_bits: int, own: int, exponents: Arrays
) -> Arrays:
    """A bitmap of the subsets above the floors; by how much each is; and a histogram of that."""
    size = min(1 << _CHUNK_BITS, len(exponents["F"]))
    F, Bk = (exponents[name].reshape(-1, size) for name in ("F", "Bk"))
    bitmap = np.zeros((len(F), -(-size // 8)), np.uint8)
    margins = [np.zeros(0, np.uint8)] * len(F)
    counts = np.zeros((team.size, MOST_RISE + 1), np.int64)
    sizes = np.bitwise_count(np.arange(size, dtype=np.int32)) + own.bit_count()
    units = ((floors << fraction_bits) + 1).astype(np.int32)
    least_kept = cache(lambda n_fixed: units.take(sizes + n_fixed))

    def mark(chunk: int, member: int) -> None:
        bounds = F[chunk] + Bk[chunk]
        if bounds.max() < units.min():
            return
        least = least_kept(chunk.bit_count())
        is_above = bounds >= least
        bitmap[chunk] = np.packbits(is_above, bitorder="little")
        above = (bounds - least)[is_above] >> fraction_bits
        margins[chunk] = np.minimum(above, MOST_RISE).astype(np.uint8)
        counts[member] += np.bincount(above[above < MOST_RISE], minlength=MOST_RISE + 1)

    team.run(mark, range(len(F)), brief=True)
    counts[0, -1] = sum(map(len, margins)) - counts.sum()
    starts = np.cumsum([0, *map(len, margins)])
    found = {"bitmap": bitmap, "margins": np.concatenate(margins), "starts": starts}
    return found | {"counts": counts.sum(axis=0)}


def find_live(team: Team, slice_bits: int, rise: int, candidates: Arrays) -> Arrays:
    """A bitmap of the subsets that are still above the floors when those have risen.

    ``paired`` estimates, by variable, how many of them matter with it and without it.
    """
    bitmap, starts = candidates["bitmap"].copy(), candidates["starts"]

    def thin(chunk: int, _: int) -> None:
        is_live = np.unpackbits(bitmap[chunk], bitorder="little").view(np.bool_)
        is_live[is_live] = candidates["margins"][starts[chunk] : starts[chunk + 1]] >= rise
        bitmap[chunk] = np.packbits(is_live, bitorder="little")

    team.run(thin, np.flatnonzero(np.diff(starts)), brief=True)
    shares = _paired_shares(bitmap.ravel(), slice_bits)
    return {"bitmap": bitmap, "paired": candidates["counts"][rise:].sum() * shares}


def _paired_shares(live: NDArray[np.uint8], slice_bits: int) -> NDArray[np.float64]:
    variables = 1 << np.arange(slice_bits)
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
    bitmap = live["bitmap"]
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
    floors: Floors,
    fraction_bits: int,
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
    subset_floors = (floors.subsets << fraction_bits).astype(np.int32)
    step_floors, n_rows = floors.steps.astype(np.int32), 1 << _CHUNK_BITS - layout.pivot_bits

    def fill(row: int, _: int) -> None:
        span = np.s_[row : row + n_rows, : len(patterns)]
        subsets = firsts[row : row + n_rows, None] + patterns
        F, Bk = exponents["F"].take(subsets), exponents["Bk"].take(subsets)
        sizes = np.bitwise_count(subsets) + own.bit_count()
        is_live = F + Bk > subset_floors.take(sizes)
        gauge[span] = round_up(Bk, fraction_bits) + ~is_live * np.int32(2 * ZERO_EXPONENT)
        margins = round_up(F, fraction_bits) - step_floors.take(sizes)
        if floors.shares_steps:  # a test for each set of the variables beyond the pivots
            margins += layout.n - layout.pivot_bits - sizes[:, :1]
        np.copyto(slack[span], margins, where=is_live)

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
