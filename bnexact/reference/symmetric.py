"""Weights that depend only on the number of parents: Robinson's recurrence, in exact rationals.

Each function of a set in Figure 3 then depends only on the set's size, and a sum over subsets
becomes a sum over sizes with binomial coefficients.
"""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import comb

from bnexact.reference.answer import no_dag


@dataclass(frozen=True)
class SizeAnswer:
    """Exact values, rounded to floats at the end. By symmetry they hold for every variable."""

    log_total: float
    edge: float  # of any one edge
    ancestor: float  # that a given variable is an ancestor of another given one
    parent_set: list[float]  # of one particular parent set of 0, 1, ..., n − 1 members


def by_size(n: int, size_weights: Sequence[float]) -> SizeAnswer:
    """The posterior over ``n`` variables when any k parents have weight ``size_weights[k]``.

    These are plain weights, not logarithms. Sizes beyond the end have weight zero.
    """
    n = operator.index(n)
    if n < 1:
        raise ValueError(f"n is {n}: give at least one variable.")
    B, scale = _integer_weights(n, size_weights)  # Eq. 8
    A = [sum(comb(s, k) * B[k] for k in range(s + 1)) for s in range(n)]  # Eq. 11
    RR, H = [1], [1]
    for s in range(1, n + 1):
        signed = {t: (-1) ** (t + 1) * comb(s, t) for t in range(1, s + 1)}
        RR.append(sum(c * RR[s - t] * A[n - s] ** t for t, c in signed.items()))  # Eq. 13
        H.append(sum(c * H[s - t] * A[s - t] ** t for t, c in signed.items()))  # Eq. 24
    total = RR[n]
    if not total:
        raise no_dag()
    m = n - 1  # the size of V − {v}
    K = [  # Eq. 29
        sum((-1) ** t * comb(m - u, t) * RR[m - u - t] * A[u] ** t for t in range(m - u + 1))
        for u in range(n)
    ]
    Gamma = [sum(comb(m - k, u - k) * H[u] * K[u] for u in range(k, n)) for k in range(n)]  # Eq. 35
    return SizeAnswer(
        log_total=_log(Fraction(total, scale**n)),
        edge=sum(comb(m - 1, k - 1) * B[k] * Gamma[k] for k in range(1, n)) / total,  # Eq. 36
        # The terms of Eq. 30 whose non-descendants U leave out the other variable.
        ancestor=sum(comb(m - 1, u) * A[u] * H[u] * K[u] for u in range(m)) / total,
        parent_set=[B[k] * Gamma[k] / total for k in range(n)],
    )


def _integer_weights(n: int, size_weights: Sequence[float]) -> tuple[list[int], int]:
    """The weights of sizes 0 to n − 1 as numerators over one denominator."""
    exact = [Fraction(0)] * n
    for k, weight in enumerate(size_weights):
        if not 0 <= weight < math.inf:
            raise ValueError(f"size_weights[{k}] is {weight}: give a finite weight of 0 or more.")
        if k < n:
            exact[k] = Fraction(weight)
    scale = math.lcm(*(weight.denominator for weight in exact))
    return [int(weight.numerator) * (scale // int(weight.denominator)) for weight in exact], scale


def _log(value: Fraction) -> float:
    """The logarithm of a number that may be far outside the range of floats."""
    exponent = value.numerator.bit_length() - value.denominator.bit_length()
    return math.log(value / Fraction(2) ** exponent) + exponent * math.log(2)
