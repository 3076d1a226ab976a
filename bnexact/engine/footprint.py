"""How much memory the sums over one component take."""

import math
from collections.abc import Sequence

from bnexact.engine.sweeps.sweepers import BATCH_SUBSETS
from bnexact.engine.tasks.slices import MAX_VARIABLES, best_pivot_bits
from bnexact.runtime import memory
from bnexact.structure.bitsets import count_subsets

BYTES_PER_SUBSET = 24  # H, R and two gauges
# Slices in flight, and the copies that tasks work on, as a multiple of the tables themselves.
SLICING_OVERHEAD = 2
_BYTES_PER_FOLDED_SET = 12


def _folded_sets(n: int, n_sets: int) -> int:
    """The entries in one child's stack of folded lists, if its sets are the smallest ones."""
    max_size = next((k for k in range(n) if count_subsets(n - 1, k) >= n_sets), n)
    return sum(min(n_sets, count_subsets(bits, max_size)) for bits in range(n))


def table_bytes(set_counts: Sequence[int], threads: int) -> int:
    """The tables of one component, given how many parent sets each of its variables has.

    Which sweep will run is not yet known, so this covers both.
    """
    n = len(set_counts)
    if n > MAX_VARIABLES:
        return BYTES_PER_SUBSET << n
    blocks = 1 << n - best_pivot_bits(n)
    folds = sum(_folded_sets(n, count) for count in set_counts)
    batch = min(BATCH_SUBSETS, 1 << n) * (20 * n + 256)
    workspace = 16 * blocks + (64 * math.isqrt(blocks) + 3000 << best_pivot_bits(n))
    return (
        (BYTES_PER_SUBSET << n)
        + 64 * blocks
        + batch
        + threads * workspace
        + max(threads, 2) * folds * _BYTES_PER_FOLDED_SET
    )


def variables_that_fit(limit: float | None) -> int:
    room = min(limit or memory.available(), BYTES_PER_SUBSET << MAX_VARIABLES)
    return max(1, int(room / (BYTES_PER_SUBSET + 1)).bit_length() - 1)
