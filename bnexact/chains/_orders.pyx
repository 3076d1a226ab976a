"""An order-based Metropolis-Hastings move: it redraws the parents of dozens of variables at once.

A lattice holds some orders of a block. A folded DAG *fits* an order if every member comes after its
fold. Summing over the orders, each with all the DAGs that fit it, is cheap (Friedman and Koller,
2003), but it counts a DAG once for each order that it fits. So a draw from that sum is accepted
with the old DAG's count of orders over the new one's. A DAG that fits no order stays as it is.
"""

cimport cython
from libc.math cimport INFINITY, exp2, log2
from libc.stdint cimport int64_t, uint64_t

from bnexact.engine._plain cimport ZERO, add_weight, draw_listed
from bnexact.engine.numerics._arrays cimport int64s, zeros
from bnexact.engine.numerics._machine cimport bits_of_double, double_from_bits
from bnexact.engine.numerics._random cimport bits_of, uniform
from bnexact.engine.numerics._wide cimport power_of_two

import numpy as np

cdef double LEAST_PLAIN = 1e-280  # in a smaller sum, terms that underflowed might count


@cython.final
cdef class OrderSampler:
    def __init__(self, lattices, FoldedSets sets not None, rng):
        self.memory, self.bits, self.sets = [lattices, rng], bits_of(rng), sets
        self.lattices = <Lattice*>zeros(self.memory, len(lattices) * sizeof(Lattice))
        n_prefixes = n_arcs = 0
        for i, each in enumerate(lattices):
            self.lattices[i] = Lattice(
                int64s(each.block),
                <uint64_t*>int64s(each.prefixes),
                int64s(each.first_arcs),
                int64s(each.added),
                int64s(each.targets),
                len(each.block),
                len(each.prefixes) - 1,
            )
            n_prefixes, n_arcs = max(n_prefixes, len(each.prefixes)), max(n_arcs, len(each.added))
        self.weights, self.log_A = np.empty(len(sets.folds)), np.empty(n_arcs)
        self.log_onward, self.counts = np.empty((2, n_prefixes))

    cdef void open(self, Py_ssize_t lattice) noexcept nogil:
        """Make a lattice's variables the block."""
        cdef int j
        self.lattice = self.lattices[lattice]
        self.sets.size = self.lattice.size
        for j in range(self.lattice.size):
            self.sets.block[j] = self.lattice.block[j]

    cdef int move(self, int n_tries) noexcept nogil:
        """Once the block has its offer. Returns how many proposals were accepted."""
        cdef double new_count, count = self.count_orders(&self.sets.current[0])
        cdef int _try, n_accepted = 0
        if not count:
            return 0
        self.sum_orders()
        for _try in range(n_tries):
            self.propose()
            new_count = self.count_orders(self.proposed)
            if new_count * uniform(self.bits) < count:
                count, n_accepted = new_count, n_accepted + 1
                self.sets.take(self.proposed)
        return n_accepted

    cdef double count_orders(self, const int64_t* chosen) noexcept nogil:
        cdef Lattice lattice = self.lattice
        cdef const uint64_t* folds = &self.sets.folds[0]
        cdef Py_ssize_t node, arc
        for node in range(lattice.last + 1):
            self.counts[node] = node == 0
        for node in range(lattice.last):
            if self.counts[node]:
                for arc in range(lattice.first_arcs[node], lattice.first_arcs[node + 1]):
                    if not folds[chosen[lattice.added[arc]]] & ~lattice.prefixes[node]:
                        self.counts[lattice.targets[arc]] += self.counts[node]
        return self.counts[lattice.last]

    cdef void sum_orders(self) noexcept nogil:
        cdef Lattice lattice = self.lattice
        cdef Py_ssize_t i, node, arc
        cdef double largest, total
        for i in range(self.sets.offer_starts[lattice.size]):
            self.weights[i] = self.sets.mantissas[i] * power_of_two(self.sets.exponents[i])
        self.log_onward[lattice.last] = 0
        for node in range(lattice.last - 1, -1, -1):
            largest, total = -INFINITY, 0
            for arc in range(lattice.first_arcs[node], lattice.first_arcs[node + 1]):
                self.log_A[arc] = self.sum_sets(lattice.added[arc], ~lattice.prefixes[node])
                largest = max(largest, self.log_through(arc))
            for arc in range(lattice.first_arcs[node], lattice.first_arcs[node + 1]):
                total += exp2(self.log_through(arc) - largest)
            self.log_onward[node] = largest + log2(total) if largest > -INFINITY else largest

    cdef double log_through(self, Py_ssize_t arc) noexcept nogil:
        return self.log_A[arc] + self.log_onward[self.lattice.targets[arc]]

    cdef double sum_sets(self, int64_t j, uint64_t outside) noexcept nogil:
        """Eq. 11, as a logarithm to base 2."""
        cdef int64_t i = self.sets.offer_starts[j], end = self.sets.offer_starts[j + 1]
        cdef int64_t exponent = 0
        cdef double total = masked_sum(&self.weights[i], &self.sets.folds[i], end - i, outside)
        if total < LEAST_PLAIN:
            total, exponent = 0, ZERO
            for i in range(self.sets.offer_starts[j], end):
                if not self.sets.folds[i] & outside:
                    add_weight(&total, &exponent, self.sets.mantissas[i], self.sets.exponents[i])
        return exponent + log2(total)

    cdef void propose(self) noexcept nogil:
        cdef Py_ssize_t node = 0, arc
        cdef int64_t j
        while node != self.lattice.last:
            arc = self.draw_arc(node)
            j = self.lattice.added[arc]
            self.proposed[j] = self.draw_set(j, self.lattice.prefixes[node], self.log_A[arc])
            node = self.lattice.targets[arc]

    cdef Py_ssize_t draw_arc(self, Py_ssize_t node) noexcept nogil:
        cdef Py_ssize_t arc, found = 0
        cdef double left = uniform(self.bits)
        for arc in range(self.lattice.first_arcs[node], self.lattice.first_arcs[node + 1]):
            if left >= 0 and self.log_through(arc) > -INFINITY:
                found, left = arc, left - exp2(self.log_through(arc) - self.log_onward[node])
        return found

    cdef int64_t draw_set(self, int64_t j, uint64_t prefix, double log_A) noexcept nogil:
        cdef int64_t exponent = <int64_t>log_A
        return draw_listed(
            &self.sets.folds[0], &self.sets.mantissas[0], &self.sets.exponents[0],
            &self.sets.offer_starts[j], prefix, 0, uniform(self.bits) * exp2(log_A - exponent),
            exponent,
        )


cdef inline double masked_sum(
    const double* weights, const uint64_t* folds, int64_t length, uint64_t outside
) noexcept nogil:
    """Sum the weights of the folds with no member outside: four at a time, with no branch."""
    cdef double[4] sums = [0, 0, 0, 0]
    cdef int64_t i, k
    for i in range(0, length - 3, 4):
        for k in range(4):
            sums[k] += if_zero(folds[i + k] & outside, weights[i + k])
    for i in range(length & ~3, length):
        sums[0] += if_zero(folds[i] & outside, weights[i])
    return (sums[0] + sums[1]) + (sums[2] + sums[3])


cdef inline double if_zero(uint64_t mask, double weight) noexcept nogil:
    """Masks never use bit 63, so ``mask - 1`` has it set only when the mask is 0."""
    return double_from_bits(bits_of_double(weight) & -(mask - 1 >> 63))
