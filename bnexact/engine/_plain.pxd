cimport cython
from libc.stdint cimport int64_t, uint8_t, uint64_t

from bnexact.engine.numerics._wide cimport power_of_two

cdef int64_t ZERO  # the exponent of zero


cdef enum:
    MOST_VARIABLES = 24


cdef struct Product:  # of -A_j(U) over the j in T
    int64_t T
    double mantissa
    int64_t exponent


@cython.final
cdef class PlainKernel:
    cdef readonly int capacity  # the most variables that the buffers hold
    cdef int n
    cdef int64_t V  # the set of all n variables

    # B of Eq. 8: child j's parent sets are those from starts[j] up to starts[j + 1].
    cdef const int64_t[::1] starts, B_exponent
    cdef const uint64_t[::1] parent_sets
    cdef const double[::1] B

    # For each child j and each set U without it, at slot(j, U).
    cdef double[::1] A, Gamma
    cdef int64_t[::1] A_exponent
    cdef uint8_t[::1] is_listed  # for each child, a binary tree over its slots

    # For each set U.
    cdef int64_t[::1] before, after
    cdef double[::1] RR, H

    # For the sets T of one U's sources.
    cdef int sources[MOST_VARIABLES]
    cdef Product[::1] eta
    cdef double[::1] totals
    cdef int64_t n_sources, n_columns, n_rows

    cdef bint is_narrow
    cdef int64_t floor  # a step whose bound has a lower exponent is skipped
    cdef readonly bint has_skipped
    cdef readonly int64_t subsets_kept, steps_kept
    cdef readonly double closed_mass  # the sum of H(U) RR(V - U)

    cdef bint sum_dags(self, int n, int64_t depth) noexcept nogil
    cdef inline int64_t slot(self, int j, int64_t U) noexcept nogil
    cdef void compute_A(self, int j) noexcept nogil
    cdef void add_subsets(self, int j, int64_t node, int64_t start, int64_t size) noexcept nogil
    cdef void compute_gauges(self) noexcept nogil
    cdef void compute_eta(self, int64_t U) noexcept nogil
    cdef inline int64_t double_table(
        self, int64_t start, int64_t size, int j, int64_t U
    ) noexcept nogil
    cdef inline double step(self, Product row, Product column) noexcept nogil
    cdef void compute_RR(self) noexcept nogil
    cdef void compute_H_and_K(self) noexcept nogil
    cdef inline double fold(self, int64_t start, int64_t half) noexcept nogil
    cdef void compute_Gamma(self, int j) noexcept nogil
    cdef void add_supersets(self, int j, int64_t node, int64_t start, int64_t size) noexcept nogil
    cdef void read_out(self, double[::1] probabilities) noexcept nogil
    cdef bint draw_dag(self, const double[::1] uniforms, int64_t[::1] chosen) noexcept nogil
    cdef int64_t draw_layer(self, int64_t U, int64_t latest, double uniform) noexcept nogil
    cdef int64_t draw_parents(self, int j, int64_t U, int64_t latest, double uniform) noexcept nogil
    cdef inline double linked_share(self, int j, int64_t U, int64_t latest) noexcept nogil


cdef inline void add_weight(
    double* total, int64_t* total_exponent, double mantissa, int64_t exponent
) noexcept nogil:
    cdef int64_t own = total_exponent[0], larger = max(own, exponent)
    total[0] = total[0] * power_of_two(own - larger) + mantissa * power_of_two(exponent - larger)
    total_exponent[0] = larger


cdef inline int64_t draw_listed(
    const uint64_t* sets,
    const double* mantissas,
    const int64_t* exponents,
    const int64_t* span,
    uint64_t U,
    uint64_t latest,
    double left,
    int64_t exponent,
) noexcept nogil:
    """The set at which the weights pass left * 2**exponent, or -1 if none qualifies.

    Those count that lie from span[0] to span[1], are inside U, and meet ``latest`` if it is given.
    """
    cdef int64_t i, found = -1
    for i in range(span[0], span[1]):
        if not sets[i] & ~U and (sets[i] & latest or not latest):
            found = i
            left -= mantissas[i] * power_of_two(exponents[i] - exponent)
            if left < 0:
                break
    return found
