"""Passes over one child's ascending list of parent sets."""

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from bnexact.engine._machine cimport cpu_has_avx2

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
