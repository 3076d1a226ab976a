"""Log determinants of the principal minors of M'M, by Gram-Schmidt on the columns of M.

M'M itself is never formed: that would square the condition number.
"""

from libc.math cimport log, sqrt
from libc.stdint cimport uint8_t, uint64_t

from bnexact.engine.numerics._machine cimport is_raised
from bnexact.scores._members cimport next_set

import numpy as np


def log_determinants(
    const double[:, ::1] columns,
    Py_ssize_t n_data,
    double n_rows,
    const uint64_t[:, ::1] sets,
    double[::1] results,
    const uint8_t[::1] stop,
):
    """Fill ``results``, and return an estimate of the worst rounding error in a score.

    ``columns[v]`` is column v of M: ``n_data`` entries from the data, then the prior's.
    """
    cdef Py_ssize_t length = columns.shape[1], i, k
    cdef int depth, shared, earlier, size = 0
    cdef int deepest = np.bitwise_count(sets).sum(axis=1).max()
    cdef double[:, ::1] basis = np.empty((deepest + 1, length))
    cdef double[::1] log_det = np.zeros(deepest + 1)
    cdef int[::1] members = np.zeros(deepest + 1, np.intc)
    cdef double* residual
    cdef double overlap, from_data, squared, noise, worst = 0
    with nogil:
        for i in range(sets.shape[0]):
            if is_raised(&stop[0]):
                break
            shared = next_set(&sets[i, 0], sets.shape[1], &members[0], &size)
            for depth in range(shared, size):
                residual = &basis[depth, 0]
                for k in range(length):
                    residual[k] = columns[members[depth], k]
                noise = 4e-16 * sqrt(dot(residual, residual, n_data))
                for earlier in range(depth):
                    overlap = dot(residual, &basis[earlier, 0], length)
                    for k in range(length):
                        residual[k] -= overlap * basis[earlier, k]
                from_data = dot(residual, residual, n_data)
                squared = from_data + dot(residual + n_data, residual + n_data, length - n_data)
                log_det[depth + 1] = log_det[depth] + log(squared)
                worst = max(worst, noise * (sqrt(n_rows * from_data) + n_rows * noise) / squared)
                overlap = 1 / sqrt(squared)
                for k in range(length):
                    residual[k] *= overlap
            results[i] = log_det[size]
    return worst


cdef inline double dot(const double* a, const double* b, Py_ssize_t length) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(length):
        total += a[k] * b[k]
    return total
