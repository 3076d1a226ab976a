cimport cython
from libc.stdint cimport int64_t, uint64_t


cdef struct Routes:  # as in routes.py
    const int64_t* block
    const uint64_t* subsets
    const int64_t* first_hops
    const int64_t* added
    const int64_t* targets
    int size
    Py_ssize_t last  # the subset that is the whole block


@cython.final
cdef class Leaper:
    cdef list memory
    cdef Routes* every_routes
    cdef Routes routes  # of the leap under way
    cdef double (*next_uniform)(void*) noexcept nogil
    cdef void* generator

    # The block's folded lists.
    cdef const int64_t[::1] starts, exponents
    cdef const uint64_t[::1] folds
    cdef const double[::1] mantissas
    cdef double[::1] weights  # as plain doubles

    cdef double[::1] log_A  # by hop, to base 2: the added member's sets inside the subset
    cdef double[::1] log_onward  # by subset: the sum over the routes from there
    cdef double[::1] counts
    cdef int64_t[::1] proposed

    cdef void leap(self, int64_t* chosen, int n_tries) noexcept nogil
    cdef double uniform(self) noexcept nogil
    cdef double count_routes(self, const int64_t* chosen) noexcept nogil
    cdef void sum_routes(self) noexcept nogil
    cdef double log_through(self, Py_ssize_t hop) noexcept nogil
    cdef double sum_sets(self, int64_t j, uint64_t outside) noexcept nogil
    cdef void propose(self) noexcept nogil
    cdef Py_ssize_t draw_hop(self, Py_ssize_t node) noexcept nogil
    cdef int64_t draw_set(self, int64_t j, uint64_t subset, double log_A) noexcept nogil
