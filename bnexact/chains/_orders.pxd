cimport cython
from libc.stdint cimport int64_t, uint64_t

from bnexact.chains._folding cimport MOST_MEMBERS, FoldedSets
from bnexact.engine.numerics._random cimport BitGenerator


cdef struct Lattice:  # the arrays of an `OrderLattice`
    const int64_t* block
    const uint64_t* prefixes
    const int64_t* first_arcs
    const int64_t* added
    const int64_t* targets
    int size
    Py_ssize_t last  # the prefix that is the whole block


@cython.final
cdef class OrderSampler:
    cdef list memory  # keeps alive what the pointers point to
    cdef BitGenerator* bits
    cdef FoldedSets sets
    cdef Lattice* lattices
    cdef Lattice lattice  # of the move under way

    cdef double[::1] weights  # by entry of the offer, as plain doubles
    cdef double[::1] log_A  # by arc, to base 2: the added member's sets inside the prefix
    cdef double[::1] log_onward  # by prefix, to base 2: the sum over the orders from there
    cdef double[::1] counts  # by prefix: the orders up to there that a DAG fits
    cdef int64_t proposed[MOST_MEMBERS]  # by member: an entry of the offer

    cdef void open(self, Py_ssize_t lattice) noexcept nogil
    cdef int move(self, int n_tries) noexcept nogil
    cdef double count_orders(self, const int64_t* chosen) noexcept nogil
    cdef void sum_orders(self) noexcept nogil
    cdef double log_through(self, Py_ssize_t arc) noexcept nogil
    cdef double sum_sets(self, int64_t j, uint64_t outside) noexcept nogil
    cdef void propose(self) noexcept nogil
    cdef Py_ssize_t draw_arc(self, Py_ssize_t node) noexcept nogil
    cdef int64_t draw_set(self, int64_t j, uint64_t prefix, double log_A) noexcept nogil
