"""One step of the sampler: redraw the parents of a block of variables, given everyone else's.

Remove the edges into the block, and let reach[x] be the members that are x or lead to x. A parent
set *folds* to the union of reach over it. The whole graph is acyclic exactly when the folded graph
on the block is, so the step is a sum over DAGs on the block alone, which the plain kernel does.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from bnexact.chains._leaps cimport Leaper
from bnexact.engine._plain cimport PlainKernel
from bnexact.engine.numerics._machine cimport is_raised, lowest_bit

import numpy as np

cdef uint64_t UNKNOWN = ~<uint64_t>0


cdef struct Step:  # STEP in schedule.py
    int64_t size
    int64_t seed  # the block's first variable
    int64_t appeal  # which row of appeals
    int64_t thinning  # a member sees its cold sets once in 2**thinning times
    int64_t reads_out
    int64_t depth  # for the plain kernel's skipping
    int64_t routes  # which, if it is a leap; otherwise -1
    int64_t n_tries  # of a leap
    int64_t draw  # where to record the DAG afterwards, or -1


@cython.final
cdef class BlockSampler:
    """One chain's DAG, and buffers for its steps. `Schedule` describes the arrays."""

    cdef int n, size
    cdef const int64_t[::1] starts, hot_ends, exponents
    cdef const int32_t[:, ::1] members  # of each set; the padding is n, which reaches nothing
    cdef const double[::1] mantissas
    cdef const double[:, ::1] links, appeals
    cdef PlainKernel kernel
    cdef Leaper leaper

    cdef int64_t[::1] state  # each variable's parent set
    cdef double[::1] totals, visits  # by set, summed probabilities; by child, how many

    cdef readonly int64_t[::1] block
    cdef int64_t[::1] chosen
    cdef uint64_t[::1] reach
    cdef double[::1] pull

    # The block's folded lists, with the set that each entry came from.
    cdef int64_t[::1] folded_starts, folded_exponents, origins
    cdef uint64_t[::1] folds
    cdef double[::1] folded_mantissas, probabilities

    def __init__(self, schedule, PlainKernel kernel, rng, state, totals, visits):
        self.n, self.state, self.totals, self.visits = len(state), state, totals, visits
        self.starts, self.members = schedule.starts, schedule.members
        self.hot_ends = schedule.hot_ends
        self.links, self.appeals = schedule.links, schedule.appeals
        self.block, self.chosen, self.folded_starts = np.zeros((3, self.n + 1), np.int64)
        self.reach, self.pull = np.zeros(self.n + 1, np.uint64), np.empty(self.n)
        room = schedule.most_folded
        self.folded_exponents, self.origins = np.empty((2, room), np.int64)
        self.folded_mantissas, self.probabilities = np.empty((2, room))
        self.folds = np.empty(room, np.uint64)
        self.kernel = kernel
        kernel.starts, kernel.parent_sets = self.folded_starts, self.folds
        kernel.B, kernel.B_exponent = self.folded_mantissas, self.folded_exponents
        self.leaper = Leaper(
            schedule.routes, rng, kernel.starts, kernel.parent_sets, kernel.B, kernel.B_exponent
        )

    def weigh(self, mantissas, exponents):
        self.mantissas, self.exponents = mantissas, exponents

    def run(
        self,
        const Step[::1] steps,
        const double[::1] uniforms,
        int64_t[:, ::1] draws,
        const uint8_t[::1] stop,
    ):
        """Take the steps, with four uniforms for each member of a block, and record DAGs."""
        cdef Py_ssize_t i, used = 0
        cdef int v
        with nogil:
            for i in range(steps.shape[0]):
                if is_raised(&stop[0]):
                    break
                if steps[i].routes >= 0:
                    self.leap(steps[i], &uniforms[used])
                else:
                    self.grow_block(steps[i], &uniforms[used])
                    self.fold_block(steps[i].thinning, &uniforms[used + self.size])
                    self.redraw(steps[i], uniforms[used + 2 * self.size:used + 4 * self.size])
                used += 4 * self.size
                if steps[i].draw >= 0:
                    for v in range(self.n):
                        draws[steps[i].draw, v] = self.state[v]

    def fold(self, block, int thinning, const double[::1] uniforms):
        """For each member, the sets that it may take, what they fold to, and their weights."""
        self.size = len(block)
        np.asarray(self.block)[:self.size] = block
        with nogil:
            self.fold_block(thinning, &uniforms[0])
        return (
            np.array(self.folded_starts[:self.size + 1]),
            np.asarray(self.origins),
            np.asarray(self.folds),
            np.asarray(self.folded_mantissas),
            np.asarray(self.folded_exponents),
        )

    cdef void grow_block(self, Step step, const double* uniforms) noexcept nogil:
        """Add variables in proportion to their links with those already in the block.

        The choice must not look at the current DAG: that would bias the chain.
        """
        cdef int v, taken = step.seed
        cdef double left
        for v in range(self.n):
            self.pull[v] = self.links[self.n, v]
        self.size = 0
        while True:
            self.block[self.size] = taken
            self.size += 1
            if self.size == step.size:
                return
            left, self.pull[taken] = 0, -INFINITY
            for v in range(self.n):
                self.pull[v] += self.links[taken, v]
                left += max(self.pull[v], 0) * self.appeals[step.appeal, v]
            left *= uniforms[self.size]
            for v in range(self.n):
                if self.pull[v] > 0 and self.appeals[step.appeal, v] > 0:
                    taken, left = v, left - self.pull[v] * self.appeals[step.appeal, v]
                    if left < 0:
                        break

    cdef void fold_block(self, int thinning, const double* uniforms) noexcept nogil:
        """List each member's hot sets, and its cold ones if it has one now or else by chance.

        A cold set is thus 2**thinning times as likely as a hot one to have led to the longer list,
        so in that list it weighs that much more.
        """
        cdef int v, j
        for v in range(self.n):
            self.reach[v] = UNKNOWN
        for j in range(self.size):
            self.reach[self.block[j]] = <uint64_t>1 << j
        for v in range(self.n):
            self.find_reach(v)
        for j in range(self.size):
            v = self.block[j]
            self.folded_starts[j + 1] = self.folded_starts[j]
            self.fold_sets(j, self.starts[v], self.hot_ends[v], 0)
            if self.state[v] >= self.hot_ends[v] or uniforms[j] * (1 << thinning) < 1:
                self.fold_sets(j, self.hot_ends[v], self.starts[v + 1], thinning)

    cdef inline void fold_sets(self, int j, int64_t first, int64_t end, int boost) noexcept nogil:
        cdef int64_t i, start = self.folded_starts[j + 1], count = start
        cdef Py_ssize_t width = self.members.shape[1]
        # As pointers, or each store would make the compiler fetch them again.
        cdef const int32_t* members = &self.members[0, 0]
        cdef const uint64_t* reach = &self.reach[0]
        cdef uint64_t* folds = &self.folds[0]
        cdef int64_t* origins = &self.origins[0]
        cdef uint64_t fold
        for i in range(first, end):
            fold = reach_of_set(reach, members + i * width, width)
            folds[count], origins[count] = fold, i
            count += not fold >> j & 1  # a set that would close a cycle is overwritten
        for i in range(start, count):
            self.folded_mantissas[i] = self.mantissas[origins[i]]
            self.folded_exponents[i] = self.exponents[origins[i]] + boost
        self.folded_starts[j + 1] = count

    cdef uint64_t find_reach(self, int v) noexcept nogil:
        cdef uint64_t reach = 0
        cdef int k
        if self.reach[v] == UNKNOWN:
            for k in range(self.members.shape[1]):
                reach |= self.find_reach(self.members[self.state[v], k])
            self.reach[v] = reach
        return self.reach[v]

    cdef void redraw(self, Step step, const double[::1] uniforms) noexcept nogil:
        cdef int64_t i
        cdef int j
        if not self.kernel.sum_dags(self.size, step.depth):
            return
        if self.kernel.draw_dag(uniforms, self.chosen):
            for j in range(self.size):
                self.state[self.block[j]] = self.origins[self.chosen[j]]
        if step.reads_out:  # averaging probabilities, not draws, lowers the variance
            self.kernel.compute_H_and_K()
            self.kernel.read_out(self.probabilities)
            for i in range(self.folded_starts[self.size]):
                self.totals[self.origins[i]] += self.probabilities[i]
            for j in range(self.size):
                self.visits[self.block[j]] += 1

    cdef void leap(self, Step step, const double* uniforms) noexcept nogil:
        cdef int j
        self.leaper.routes = self.leaper.every_routes[step.routes]
        self.size = self.leaper.routes.size
        for j in range(self.size):
            self.block[j] = self.leaper.routes.block[j]
        self.fold_block(step.thinning, uniforms)
        for j in range(self.size):
            self.chosen[j] = self.folded_starts[j]
            while self.origins[self.chosen[j]] != self.state[self.block[j]]:
                self.chosen[j] += 1
        self.leaper.leap(&self.chosen[0], step.n_tries)
        for j in range(self.size):
            self.state[self.block[j]] = self.origins[self.chosen[j]]


cdef inline uint64_t reach_of_set(
    const uint64_t* reach, const int32_t* members, Py_ssize_t width
) noexcept nogil:
    """The usual widths take no loop, which costs more than its few turns."""
    cdef uint64_t fold = reach[members[0]] | reach[members[width - 1]]
    cdef Py_ssize_t k
    if width > 2:
        fold |= reach[members[1]] | reach[members[2]]
    for k in range(3, width - 1):
        fold |= reach[members[k]]
    return fold


def best_proper_subset(const uint64_t[:, ::1] sets, const double[::1] log_weights):
    """For each of the ascending sets, the largest log weight among its listed proper subsets.

    Subsets are reached by removing one variable at a time, so a gap in the list can hide one:
    the result is then too low, never too high.
    """
    cdef double[::1] best = np.full(sets.shape[0], -INFINITY)
    cdef int64_t[::1] places = np.zeros(64 * sets.shape[1], np.int64)  # by the variable removed
    cdef Py_ssize_t i, word, place, stride
    cdef uint64_t rest, bit
    with nogil:
        for i in range(sets.shape[0]):
            for word in range(sets.shape[1]):
                rest = sets[i, word]
                while rest:
                    bit = rest & -rest
                    place, stride = places[64 * word + lowest_bit(bit)], 1
                    while stride:  # gallop to the last set that is not above the subset
                        if place + stride < i and compare(sets, place + stride, i, word, bit) <= 0:
                            place, stride = place + stride, 2 * stride
                        else:
                            stride >>= 1
                    if compare(sets, place, i, word, bit) == 0:
                        best[i] = max(best[i], best[place], log_weights[place])
                    places[64 * word + lowest_bit(bit)] = place
                    rest ^= bit
    return np.asarray(best)


cdef inline int compare(
    const uint64_t[:, ::1] sets, Py_ssize_t one, Py_ssize_t other, Py_ssize_t word, uint64_t bit
) noexcept nogil:
    """The order of one set and another less a member."""
    cdef Py_ssize_t w
    cdef uint64_t smaller
    for w in range(sets.shape[1] - 1, -1, -1):
        smaller = sets[other, w] ^ (bit if w == word else 0)
        if sets[one, w] != smaller:
            return 1 if sets[one, w] > smaller else -1
    return 0
