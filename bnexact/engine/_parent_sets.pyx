"""Passes over one child's ascending list of parent sets."""

from libc.math cimport INFINITY, log2
from libc.stdint cimport int32_t, int64_t, uint64_t

from bnexact.engine.numerics._machine cimport cpu_has_avx2, highest_bit
from bnexact.engine.numerics._wide cimport ZERO_EXPONENT, wide_add_one, wide_view

import numpy as np


def has_avx2():
    return cpu_has_avx2()


def best_proper_subset(const uint64_t[::1] masks, const double[::1] log_weights, int n):
    """For each set, the largest log weight among its listed proper subsets.

    Subsets are reached by removing one variable at a time, so a gap in the list can hide one:
    the result is then too low, never too high.
    """
    cdef double[::1] best = np.full(masks.shape[0], -INFINITY)
    cdef Py_ssize_t i, place
    cdef uint64_t bit
    cdef int j
    with nogil:
        for j in range(n):
            bit, place = <uint64_t>1 << j, 0
            for i in range(masks.shape[0]):
                if masks[i] & bit:
                    while masks[place] < masks[i] ^ bit:
                        place += 1
                    if masks[place] == masks[i] ^ bit:
                        best[i] = max(best[i], best[place], log_weights[place])
    return np.asarray(best)


def find_stems(const uint64_t[::1] masks):
    """For each set, the position of the same set less its highest member; -1 if not listed."""
    cdef int64_t[::1] stems = np.zeros(masks.shape[0], np.int64)
    cdef Py_ssize_t i, place = 0
    cdef uint64_t top = 0
    with nogil:
        for i in range(masks.shape[0]):
            if masks[i] == 0:
                continue
            if top != <uint64_t>1 << highest_bit(masks[i]):
                top, place = <uint64_t>1 << highest_bit(masks[i]), 0
            while masks[place] < masks[i] ^ top:
                place += 1
            stems[i] = place if masks[place] == masks[i] ^ top else -1
    return np.asarray(stems)


def log2_A(table, int child, uint64_t allowed):
    """Eq. 11 at a single set."""
    cdef const uint64_t[::1] masks = table.masks
    cdef const double[::1] mantissas = table.mantissas
    cdef const int32_t[::1] exponents = table.exponents
    cdef double mantissa = 0
    cdef int32_t exponent = ZERO_EXPONENT
    cdef Py_ssize_t i, first = table.starts[child], end = table.starts[child + 1]
    with nogil:
        for i in range(first, end):
            if not masks[i] & ~allowed:
                wide_add_one(wide_view(&mantissa, &exponent), 0, mantissas[i], exponents[i])
    return log2(mantissa) + exponent
