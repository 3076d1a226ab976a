"""Which steps and underflows are negligible. docs/method.md has the proofs."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnexact.engine.weights import NEGLIGIBLE_EXPONENT, WeightTable

# The shares of ``tol`` that skipped steps (as a fraction of the total) and pruned sets may take.
SKIPPED_SHARE = 1 / 8
PRUNED_SHARE = 1e-4
# Even tol=0 skips steps that together weigh less than this share of the total, like an underflow.
LOG2_LEAST_LOSS = -200


class Floors(NamedTuple):
    """By the size of Q: the exponents at or below which a bound is negligible."""

    subsets: NDArray[np.int64]  # for F(Q) Bk(Q)
    steps: NDArray[np.int64]  # for F(Q) eta(Q, T) Bk(Q + T)


def log2_chain_factors(n: int) -> NDArray[np.float64]:
    """log2 of c(m) = Fubini(m) / m!, for m up to n."""
    factors = [1.0]
    for m in range(1, n + 1):
        factors.append(sum(factors[m - k] / math.factorial(k) for k in range(1, m + 1)))
    return np.log2(factors)


def floors_for(n: int, log2_loss: float) -> Floors:
    """Floors under which all the dropped steps together lose at most 2**log2_loss.

    One test loses at most 4 c(|Q|) times its bound. There are 2**n tests of subsets and fewer
    than 3**n of steps, and each kind gets half of the loss.
    """
    per_kind = log2_loss - 3 - log2_chain_factors(n)
    subsets, steps = (
        np.floor(per_kind - n * math.log2(base)).clip(NEGLIGIBLE_EXPONENT).astype(np.int64)
        for base in (2, 3)
    )
    return Floors(subsets, steps)


def log2_loss(log2_total: float, tol: float) -> float:
    """What the skipped steps may weigh, given a lower bound on the total."""
    return log2_total + math.log2(max(tol * SKIPPED_SHARE, 2.0**LOG2_LEAST_LOSS))


def fits_plain_doubles(table: WeightTable, log2_total: float) -> bool:
    """Whether the sums need no gauges, given a lower bound on the total.

    Nothing then overflows, and all that underflows is under 2**-60 of the total.
    """
    log2_largest = table.log2_unconstrained_total() + math.log2(math.factorial(table.n)) + table.n
    return log2_largest + 2 * table.n - min(log2_total, 0) < 1022 - 64
