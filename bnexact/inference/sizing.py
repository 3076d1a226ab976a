"""Refusing a job that cannot fit, before any long work and with a way out."""

import math
from collections.abc import Sequence

from bnexact.engine import footprint
from bnexact.engine.tasks.cluster import cluster_memory
from bnexact.engine.tasks.slices import MAX_VARIABLES
from bnexact.errors import TooLargeError
from bnexact.inference.settings import Settings
from bnexact.runtime import memory

# A parent set's mask, score, prior and posterior, two weight tables, Gamma, and NumPy's scratch.
BYTES_PER_SET = 128
_SURE_TO_FIT = 14  # variables; working out what they need would take longer than their sums

FEWER_SUBSETS = (
    "Each variable dropped halves that. Constraints(tiers=...) or forbidden edges can split the "
    "variables into groups that are summed apart, and client= spreads the tables over a Dask "
    "cluster."
)
FEWER_SETS = "Lower max_parents (3 or 4 is usual), drop columns, or forbid edges with Constraints."


def set_bytes(set_counts: Sequence[int]) -> int:
    n = len(set_counts)
    return sum(set_counts) * (BYTES_PER_SET if n <= 64 else 2 * BYTES_PER_SET + n // 2)


def check_size(
    settings: Settings,
    groups: list[list[int]],
    set_counts: Sequence[int],
    *,
    order_modular: bool = False,
    is_sliced: bool = False,
    purpose: str = "Summing over the DAGs",
    advice: str = FEWER_SUBSETS,
) -> None:
    """Refuse a job whose largest group cannot fit."""
    largest = max(groups, key=len)
    n, limit = len(largest), settings.memory_limit
    if n <= _SURE_TO_FIT and limit is None and settings.client is None:
        return
    needed = footprint.table_bytes([set_counts[j] for j in largest], settings.threads)
    needed *= footprint.SLICING_OVERHEAD if is_sliced or settings.client is not None else 1
    what = f"{purpose} on {n} variables"
    if order_modular:
        advice = "Each variable dropped halves that. OrderModular cannot split them into groups."
    if n > MAX_VARIABLES:
        raise TooLargeError(
            f"{what} needs about {memory.describe(needed)} of memory. One machine manages "
            f"about {footprint.variables_that_fit(limit)} variables. {advice}"
        )
    if settings.client is not None:
        room = (cluster_memory(settings.client) or math.inf) if limit is None else limit
        advice = "Add workers (or wait for them to start), raise memory_limit or drop variables."
        memory.require(needed, limit, f"{what} on this cluster", advice, room=room)
        return
    sets = set_bytes(set_counts)
    if memory.fits(needed + sets, limit):
        return
    if memory.fits(footprint.BYTES_PER_SUBSET << n, limit) and sets > needed:
        advice = FEWER_SETS
    elif n > (fitting := footprint.variables_that_fit(limit)):
        advice = f"About {fitting} variables would fit. {advice}"
    memory.require(needed + sets, limit, what, advice)
