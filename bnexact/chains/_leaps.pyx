"""A leap: redraw the parents of dozens of variables, along orders that chains have been seen in.

A route is an order of the block, and a folded DAG *fits* it if every fold comes before its child.
Summing over routes, each with all the DAGs that fit it, weighs a DAG once for each route that it
fits. So a draw from that sum is accepted with the old DAG's count of routes over the new one's
(Metropolis-Hastings). A DAG that fits no route stays, and is never drawn.
"""

cimport cython
from libc.math cimport INFINITY, exp2, log2
from libc.stdint cimport int64_t, uint64_t

from bnexact.engine._plain cimport ZERO, add_weight, draw_listed
from bnexact.engine.numerics._arrays cimport int64s, zeros
from bnexact.engine.numerics._machine cimport bits_of_double, double_from_bits
from bnexact.engine.numerics._wide cimport power_of_two

import ctypes

import numpy as np

cdef double LEAST_PLAIN = 1e-280  # in a smaller sum, terms that underflowed might count


@cython.final
cdef class Leaper:
    def __init__(self, every_routes, rng, starts, folds, mantissas, exponents):
        """The last four are the buffers in which `BlockSampler` folds a block's lists."""
        self.memory = [every_routes, rng]
        self.every_routes = <Routes*>zeros(self.memory, len(every_routes) * sizeof(Routes))
        n_subsets = n_hops = 0
        for i, each in enumerate(every_routes):
            self.every_routes[i] = Routes(
                int64s(each.block),
                <uint64_t*>int64s(each.subsets),
                int64s(each.first_hops),
                int64s(each.added),
                int64s(each.targets),
                len(each.block),
                len(each.subsets) - 1,
            )
            n_subsets, n_hops = max(n_subsets, len(each.subsets)), max(n_hops, len(each.added))
        # How many numbers a leap needs is not known beforehand, so it calls the generator itself.
        interface = rng.bit_generator.ctypes
        cdef size_t function = ctypes.cast(interface.next_double, ctypes.c_void_p).value
        self.next_uniform = <double (*)(void*) noexcept nogil>function
        self.generator = <void*><size_t>interface.state_address
        self.starts, self.folds = starts, folds
        self.mantissas, self.exponents = mantissas, exponents
        self.weights, self.log_A = np.empty_like(mantissas), np.empty(n_hops)
        self.log_onward, self.counts = np.empty((2, n_subsets))
        self.proposed = np.empty_like(starts)

    cdef void leap(self, int64_t* chosen, int n_tries) noexcept nogil:
        """Change each member's entry in the folded lists."""
        cdef double new_count, count = self.count_routes(chosen)
        cdef int _try, j
        if not count:
            return
        self.sum_routes()
        for _try in range(n_tries):
            self.propose()
            new_count = self.count_routes(&self.proposed[0])
            if new_count * self.uniform() < count:
                count = new_count
                for j in range(self.routes.size):
                    chosen[j] = self.proposed[j]

    cdef double uniform(self) noexcept nogil:
        return self.next_uniform(self.generator)

    cdef double count_routes(self, const int64_t* chosen) noexcept nogil:
        cdef Routes routes = self.routes
        cdef Py_ssize_t node, hop
        for node in range(routes.last + 1):
            self.counts[node] = node == 0
        for node in range(routes.last):
            if self.counts[node]:
                for hop in range(routes.first_hops[node], routes.first_hops[node + 1]):
                    if not self.folds[chosen[routes.added[hop]]] & ~routes.subsets[node]:
                        self.counts[routes.targets[hop]] += self.counts[node]
        return self.counts[routes.last]

    cdef void sum_routes(self) noexcept nogil:
        cdef Routes routes = self.routes
        cdef Py_ssize_t i, node, hop
        cdef double largest, total
        for i in range(self.starts[routes.size]):
            self.weights[i] = self.mantissas[i] * power_of_two(self.exponents[i])
        self.log_onward[routes.last] = 0
        for node in range(routes.last - 1, -1, -1):
            largest, total = -INFINITY, 0
            for hop in range(routes.first_hops[node], routes.first_hops[node + 1]):
                self.log_A[hop] = self.sum_sets(routes.added[hop], ~routes.subsets[node])
                largest = max(largest, self.log_through(hop))
            for hop in range(routes.first_hops[node], routes.first_hops[node + 1]):
                total += exp2(self.log_through(hop) - largest)
            self.log_onward[node] = largest + log2(total) if largest > -INFINITY else largest

    cdef double log_through(self, Py_ssize_t hop) noexcept nogil:
        return self.log_A[hop] + self.log_onward[self.routes.targets[hop]]

    cdef double sum_sets(self, int64_t j, uint64_t outside) noexcept nogil:
        """Eq. 11, as a logarithm to base 2."""
        cdef int64_t i = self.starts[j], exponent = 0
        cdef double total = masked_sum(
            &self.weights[i], &self.folds[i], self.starts[j + 1] - i, outside
        )
        if total < LEAST_PLAIN:
            total, exponent = 0, ZERO
            for i in range(self.starts[j], self.starts[j + 1]):
                if not self.folds[i] & outside:
                    add_weight(&total, &exponent, self.mantissas[i], self.exponents[i])
        return exponent + log2(total)

    cdef void propose(self) noexcept nogil:
        cdef Py_ssize_t node = 0, hop
        cdef int64_t j
        while node != self.routes.last:
            hop = self.draw_hop(node)
            j = self.routes.added[hop]
            self.proposed[j] = self.draw_set(j, self.routes.subsets[node], self.log_A[hop])
            node = self.routes.targets[hop]

    cdef Py_ssize_t draw_hop(self, Py_ssize_t node) noexcept nogil:
        cdef Py_ssize_t hop, found = 0
        cdef double left = self.uniform()
        for hop in range(self.routes.first_hops[node], self.routes.first_hops[node + 1]):
            if left >= 0 and self.log_through(hop) > -INFINITY:
                found, left = hop, left - exp2(self.log_through(hop) - self.log_onward[node])
        return found

    cdef int64_t draw_set(self, int64_t j, uint64_t subset, double log_A) noexcept nogil:
        cdef int64_t exponent = <int64_t>log_A
        return draw_listed(
            &self.folds[0], &self.mantissas[0], &self.exponents[0], &self.starts[j],
            subset, 0, self.uniform() * exp2(log_A - exponent), exponent,
        )


cdef inline double masked_sum(
    const double* weights, const uint64_t* folds, int64_t length, uint64_t outside
) noexcept nogil:
    """Of the folds with no member outside. It has no branch to guess, and four sums at a time."""
    cdef double[4] sums = [0, 0, 0, 0]
    cdef int64_t i, k
    for i in range(0, length - 3, 4):
        for k in range(4):
            sums[k] += if_zero(folds[i + k] & outside, weights[i + k])
    for i in range(length & ~3, length):
        sums[0] += if_zero(folds[i] & outside, weights[i])
    return (sums[0] + sums[1]) + (sums[2] + sums[3])


cdef inline double if_zero(uint64_t members, double weight) noexcept nogil:
    """A block has fewer than 64 members, so only zero less one has the top bit."""
    return double_from_bits(bits_of_double(weight) & -(members - 1 >> 63))
