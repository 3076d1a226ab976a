"""Sums over the cells of contingency tables, without ever laying a table out in full.

A set's table is a cell number for each distinct row, refined from that of its prefix. Cell numbers
stay below a small multiple of the rows, whatever the product of the arities.
"""

from libc.math cimport log, log1p
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memset

from bnexact.engine.numerics._machine cimport is_raised
from bnexact.scores._members cimport next_set

import numpy as np


def sum_log_rising(
    rows,
    const uint64_t[:, ::1] sets,
    const int64_t[::1] alpha_of_set,
    const double[::1] alphas,
    const double[:, ::1] tables,
    double[::1] sums,
    const uint8_t[::1] stop,
):
    """For each set, the sum over its cells of lgamma(alpha + count) - lgamma(alpha).

    ``tables[a, count]`` holds that term for small counts, with alpha = alphas[a].
    """
    cdef const int32_t[:, ::1] codes = rows.codes, by_level = rows.by_level
    cdef const int64_t[::1] arities = rows.n_codes, weights = rows.weights
    cdef Py_ssize_t n_rows = codes.shape[1], room = 2 * n_rows + 64, i
    cdef int depth, size = 0, v, deepest = np.bitwise_count(sets).sum(axis=1).max()
    cdef int32_t[:, ::1] cells = np.zeros((deepest + 1, n_rows), np.int32)
    cdef int64_t[::1] n_cells = np.ones(deepest + 1, np.int64), counts = np.empty(room, np.int64)
    cdef int32_t[::1] latest = np.empty(room, np.int32)
    cdef int[::1] members = np.zeros(deepest + 1, np.intc)
    with nogil:
        for i in range(sets.shape[0]):
            if is_raised(&stop[0]):
                break
            depth = next_set(&sets[i, 0], sets.shape[1], &members[0], &size)
            while depth < size:
                v = members[depth]
                if n_cells[depth] * arities[v] <= room:
                    n_cells[depth + 1] = n_cells[depth] * arities[v]
                    split_all(
                        &cells[depth, 0], &codes[v, 0], arities[v], n_rows, &cells[depth + 1, 0]
                    )
                else:
                    memset(&latest[0], 0xFF, 4 * n_cells[depth])
                    n_cells[depth + 1] = split_occupied(
                        &cells[depth, 0], &codes[v, 0], &by_level[v, 0], n_rows,
                        &latest[0], &cells[depth + 1, 0],
                    )
                depth += 1
            count_cells(&cells[size, 0], &weights[0], n_rows, n_cells[size], &counts[0], room)
            sums[i] = sum_cells(
                &counts[0], n_cells[size], alphas[alpha_of_set[i]],
                &tables[alpha_of_set[i], 0], tables.shape[1] - 1,
            )


cdef inline void split_all(
    const int32_t* cells, const int32_t* codes, int32_t arity, Py_ssize_t n_rows, int32_t* refined
) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(n_rows):
        refined[row] = cells[row] * arity + codes[row]


cdef inline int32_t split_occupied(
    const int32_t* cells, const int32_t* codes, const int32_t* by_level, Py_ssize_t n_rows,
    int32_t* latest, int32_t* refined,
) noexcept nogil:
    """Number only the cells that occur. Rows come level by level, so a cell's latest child
    serves if it was made since the level began."""
    cdef Py_ssize_t i, row
    cdef int32_t level = -1, level_start = 0, n_cells = 0, child
    cdef bint is_new
    for i in range(n_rows):
        row = by_level[i]
        if codes[row] != level:
            level, level_start = codes[row], n_cells
        child = latest[cells[row]]
        is_new = child < level_start
        child += (n_cells - child) & -is_new
        latest[cells[row]] = child
        refined[row] = child
        n_cells += is_new
    return n_cells


cdef inline void count_cells(
    const int32_t* cells, const int64_t* weights, Py_ssize_t n_rows, Py_ssize_t n_cells,
    int64_t* counts, Py_ssize_t room,
) noexcept nogil:
    # With few cells, four tallies keep neighbouring rows from waiting on each other.
    cdef Py_ssize_t row, cell, lane, apart = n_cells if 16 * n_cells <= room else 0
    memset(counts, 0, 8 * (n_cells + 3 * apart))
    for row in range(0, n_rows - 3, 4):
        for lane in range(4):
            counts[cells[row + lane] + lane * apart] += weights[row + lane]
    for row in range(n_rows & ~3, n_rows):
        counts[cells[row]] += weights[row]
    for cell in range(apart):
        counts[cell] += counts[cell + apart] + counts[cell + 2 * apart] + counts[cell + 3 * apart]


cdef inline double sum_cells(
    const int64_t* counts, Py_ssize_t n_cells, double alpha, const double* table, int64_t last
) noexcept nogil:
    # Many cells have equal terms, whose rounding would pile up: add a few at a time, and carry
    # what each addition loses (Kahan).
    cdef Py_ssize_t first, cell
    cdef double total = 0, lost = 0, part, updated
    for first in range(0, n_cells, 8):
        part = 0
        for cell in range(first, min(first + 8, n_cells)):
            if counts[cell] <= last:
                part += table[counts[cell]]
            else:
                part += table[last] + log_rising(alpha + last, counts[cell] - last)
        part += lost
        updated = total + part
        lost, total = part - (updated - total), updated
    return total


cdef inline double log_rising(double x, double m) noexcept nogil:
    """lgamma(x + m) - lgamma(x) for x >= 60, by Stirling's series: no cancellation at large x."""
    return (x - 0.5) * log1p(m / x) + m * (log(x + m) - 1) + remainder(x + m) - remainder(x)


cdef inline double remainder(double x) noexcept nogil:
    cdef double inverse = 1 / x, squared = inverse * inverse
    return inverse * (1 / 12.0 - squared * (1 / 360.0 - squared / 1260.0))
