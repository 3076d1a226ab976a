"""Gibbs sampling of missing cells given a DAG, with the parameters integrated out.

A DAG's score is a sum of terms of sets: number 2 v is the family of v, and 2 v + 1, which is
subtracted, its parents. A row is taken out of the terms that its gaps touch. What it would add
back, as a function of its cells, is then their log density given all other rows.
"""

from libc.math cimport INFINITY, M_PI, cos, exp, hypot, log, log1p, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

import numpy as np

cdef enum:
    MOST_STEPS = 8  # by which a slice may be widened


cdef inline uint64_t scramble(uint64_t x) noexcept nogil:
    """The output function of the SplitMix64 generator."""
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ x >> 27) * 0x94D049BB133111EBULL
    return x ^ x >> 31


cdef class Sweeper:
    """Redraws gaps in ``codes`` and ``values``, in place. `gaps.Terms` explains ``terms``."""

    cdef int32_t[:, ::1] codes
    cdef double[:, ::1] values
    cdef const int64_t[::1] counts, arities
    cdef const uint8_t[::1] is_continuous
    cdef const uint8_t[:, ::1] missing, is_set, holds
    cdef const int64_t[:, ::1] discrete, continuous
    cdef const int64_t[::1] n_discrete, n_continuous, first_slot
    cdef const double[::1] log_alphas
    cdef const double[:, ::1] prior_means, settings, ranges
    cdef double alpha_mu, excess, root_t
    cdef uint64_t state

    # Each term has a hash table of its cells, and the Cholesky factor of its R.
    cdef uint64_t[::1] keys
    cdef double[::1] sizes, alphas, n_rows
    cdef double[:, ::1] sums
    cdef double[:, :, ::1] roots

    # The row in hand.
    cdef Py_ssize_t row, n_gaps, n_touched
    cdef int64_t[::1] gaps, touched
    cdef double[::1] offset, chances, before

    def __init__(self, table, is_set, prior, prior_means, settings, ranges, terms, uint64_t seed):
        self.codes, self.values, self.counts = table.codes, table.values, table.counts
        self.arities, self.is_continuous = table.arities, table.is_continuous
        self.missing, self.is_set, self.settings = table.missing, is_set, settings
        self.alpha_mu, self.excess, self.root_t = prior.alpha_mu, prior.excess, sqrt(prior.t)
        self.prior_means, self.ranges, self.state = prior_means, ranges, seed
        self.holds, self.discrete, self.n_discrete = terms.holds, terms.discrete, terms.n_discrete
        self.continuous, self.n_continuous = terms.continuous, terms.n_continuous
        self.log_alphas, self.first_slot = terms.log_alphas, terms.first_slot

        n, n_slots, k = len(table.codes), terms.first_slot.max(), terms.n_continuous.max()
        self.keys, self.sizes = np.empty(n_slots, np.uint64), np.empty(n_slots)
        self.sums, self.roots = np.empty((n_slots, k)), np.empty((2 * n, k, k))
        self.alphas, self.n_rows = np.empty((2, 2 * n))
        self.gaps, self.touched = np.empty((2, 2 * n), np.int64)
        self.offset, self.chances, self.before = np.empty((3, max(n, table.arities.max())))

    def run(self, const int64_t[::1] rows, const int64_t[::1] order, int n_sweeps):
        """``rows`` are those with gaps, each counted once; ``order`` has parents first."""
        cdef Py_ssize_t term, i, j
        with nogil:
            for term in range(self.holds.shape[0]):
                self.alphas[term] = exp(self.log_alphas[term])
                if self.first_slot[term] < self.first_slot[term + 1]:
                    self.fill(term, -1)
            for i in range(n_sweeps * rows.shape[0]):
                self.take_out(rows[i % rows.shape[0]], order)
                if self.n_gaps > 1:
                    self.propose_row()
                for j in range(self.n_gaps):
                    if self.is_continuous[self.gaps[j]]:
                        self.redraw_value(self.gaps[j])
                    else:
                        self.redraw_code(self.gaps[j])
                for j in range(self.n_touched):
                    self.add(self.touched[j], self.row, 1)

    cdef void take_out(self, Py_ssize_t row, const int64_t[::1] order) noexcept nogil:
        cdef Py_ssize_t i, term
        self.row, self.n_gaps, self.n_touched = row, 0, 0
        for i in range(order.shape[0]):
            if self.missing[order[i], row]:
                self.gaps[self.n_gaps] = order[i]
                self.n_gaps += 1
        for term in range(self.holds.shape[0]):
            for i in range(self.n_gaps):
                if self.holds[term, self.gaps[i]] and not self.is_set[term // 2, row]:
                    self.touched[self.n_touched] = term
                    self.n_touched += 1
                    if not self.remove(term):
                        self.fill(term, row)
                    break

    # The moves

    cdef void redraw_code(self, Py_ssize_t v) noexcept nogil:
        cdef int32_t code
        for code in range(self.arities[v]):
            self.codes[v, self.row] = code
            self.chances[code] = self.log_density(v)
        self.codes[v, self.row] = self.pick(self.arities[v], self.normalise(self.arities[v]))

    cdef void redraw_value(self, Py_ssize_t v) noexcept nogil:
        """Neal's (2003) slice sampler, with stepping out and shrinkage."""
        cdef double x, start = self.values[v, self.row], width = 3 * self.prediction(v)[1]
        cdef double level = self.log_density(v) + log(self.uniform())
        cdef double low = start - width * self.uniform(), high = low + width
        cdef int down = <int>(MOST_STEPS * self.uniform()), up = MOST_STEPS - 1 - down
        while down and self.log_density_at(v, low) > level:
            low, down = low - width, down - 1
        while up and self.log_density_at(v, high) > level:
            high, up = high + width, up - 1
        for _ in range(200):  # by then the slice is narrower than rounding
            x = low + (high - low) * self.uniform()
            if self.log_density_at(v, x) >= level:
                return
            if x < start:
                low = x
            else:
                high = x
        self.values[v, self.row] = start

    cdef void propose_row(self) noexcept nogil:
        """A Metropolis-Hastings step for all the row's gaps, each drawn given its parents.

        Cells that determine each other could never move one at a time.
        """
        cdef Py_ssize_t i, v, row = self.row
        for i in range(self.n_gaps):
            v = self.gaps[i]
            self.before[i] = self.values[v, row] if self.is_continuous[v] else self.codes[v, row]
        cdef double old = self.log_weight(False)
        if self.log_weight(True) - old > log(self.uniform()):
            return
        for i in range(self.n_gaps):
            if self.is_continuous[self.gaps[i]]:
                self.values[self.gaps[i], row] = self.before[i]
            else:
                self.codes[self.gaps[i], row] = <int32_t>self.before[i]

    cdef double log_weight(self, bint draws) noexcept nogil:
        """The row's log density less that of proposing it. With ``draws``, propose it first."""
        cdef Py_ssize_t i, v, row = self.row
        cdef int32_t code, held
        cdef double log_proposal = 0, centre, spread, total
        for i in range(self.n_gaps):
            v = self.gaps[i]
            if self.is_continuous[v]:
                centre, spread = self.prediction(v)
                if draws:
                    self.values[v, row] = centre + spread * self.normal()
                log_proposal -= log(spread) + ((self.values[v, row] - centre) / spread) ** 2 / 2
                continue
            held = self.codes[v, row]
            for code in range(self.arities[v]):
                self.codes[v, row] = code
                self.chances[code] = 0 if self.is_set[v, row] else self.gain(2 * v)
            total = self.normalise(self.arities[v])
            self.codes[v, row] = self.pick(self.arities[v], total) if draws else held
            log_proposal += log(self.chances[self.codes[v, row]] / total)
        return self.log_density(-1) - log_proposal

    # The row's density, up to a constant

    cdef double log_density(self, Py_ssize_t v) noexcept nogil:
        """The part that depends on variable v, or with -1 on any gap."""
        cdef Py_ssize_t i, term, u
        cdef double total = 0
        for i in range(self.n_touched):
            term = self.touched[i]
            if v < 0 or self.holds[term, v]:
                total += -self.gain(term) if term % 2 else self.gain(term)
        for i in range(self.n_gaps):
            u = self.gaps[i]
            if not self.ranges[u, 0] <= self.values[u, self.row] <= self.ranges[u, 1]:
                return -INFINITY
            if self.is_continuous[u] and self.is_set[u, self.row]:
                total -= (
                    (self.values[u, self.row] - self.settings[u, 0]) / self.settings[u, 1]
                ) ** 2 / 2
        return total

    cdef inline double log_density_at(self, Py_ssize_t v, double x) noexcept nogil:
        self.values[v, self.row] = x
        return self.log_density(v)

    cdef double gain(self, Py_ssize_t term) noexcept nogil:
        """What the row would add to a term: a Dirichlet's prediction times a Student's t."""
        cdef Py_ssize_t slot = self.find(term, self.row, False), k = self.n_continuous[term]
        cdef double m = self.sizes[slot]
        cdef double total = log(self.alphas[term] + m) if m else self.log_alphas[term]
        if not k:
            return total
        cdef double share = (self.alpha_mu + m) / (self.alpha_mu + m + 1)
        cdef double freedom = k + 1 + self.excess + self.n_rows[term]
        self.measure(term, self.row, slot, 1)
        return total + (k * log(share) - (freedom + 1) * log1p(share * self.whiten(term, k))) / 2

    cdef (double, double) prediction(self, Py_ssize_t v) noexcept nogil:
        """The centre and scale of a continuous variable, given the row's parents of it."""
        if self.is_set[v, self.row]:
            return self.settings[v, 0], self.settings[v, 1]
        cdef Py_ssize_t term = 2 * v, last = self.n_continuous[term] - 1, i
        cdef Py_ssize_t slot = self.find(term, self.row, False)
        cdef double weight = self.alpha_mu + self.sizes[slot]
        cdef double centre = self.prior_means[v, v] + self.sums[slot, last] / weight
        self.measure(term, self.row, slot, 1)
        cdef double inflation = 1 + 1 / weight + self.whiten(term, last)
        cdef double freedom = last + 2 + self.excess + self.n_rows[term]
        for i in range(last):
            centre += self.roots[term, last, i] * self.offset[i]
        return centre, self.roots[term, last, last] * sqrt(inflation / freedom)

    # A term's statistics

    cdef void fill(self, Py_ssize_t term, Py_ssize_t left_out) noexcept nogil:
        cdef Py_ssize_t slot, row, i, j, k = self.n_continuous[term]
        for slot in range(self.first_slot[term], self.first_slot[term + 1]):
            self.keys[slot], self.sizes[slot] = 0, 0
            for i in range(k):
                self.sums[slot, i] = 0
        for i in range(k):
            for j in range(k):
                self.roots[term, i, j] = self.root_t if i == j else 0
        self.n_rows[term] = 0
        for row in range(self.counts.shape[0]):
            if row != left_out and not self.is_set[term // 2, row]:
                self.add(term, row, self.counts[row])

    cdef inline Py_ssize_t find(self, Py_ssize_t term, Py_ssize_t row, bint claims) noexcept nogil:
        """The slot of the row's cell, or an empty one. A 63-bit hash stands for the cell."""
        cdef Py_ssize_t first = self.first_slot[term], i
        cdef uint64_t key = 1, mask = self.first_slot[term + 1] - first - 1
        for i in range(self.n_discrete[term]):
            key = scramble(key + self.codes[self.discrete[term, i], row])
        key |= 1
        cdef uint64_t place = key >> 1 & mask
        while self.keys[first + place] and self.keys[first + place] != key:
            place = (place + 1) & mask
        if claims:
            self.keys[first + place] = key
        return first + place

    cdef void add(self, Py_ssize_t term, Py_ssize_t row, double count) noexcept nogil:
        cdef Py_ssize_t slot = self.find(term, row, True), k = self.n_continuous[term], i, j
        cdef double weight = self.alpha_mu + self.sizes[slot], pivot, cosine, sine, entry
        if k:
            self.measure(term, row, slot, sqrt(count * weight / (weight + count)))
        for j in range(k):  # R gains the offset's outer product, by Givens rotations
            pivot = hypot(self.roots[term, j, j], self.offset[j])
            cosine, sine = self.roots[term, j, j] / pivot, self.offset[j] / pivot
            self.roots[term, j, j] = pivot
            for i in range(j + 1, k):
                entry = self.roots[term, i, j]
                self.roots[term, i, j] = cosine * entry + sine * self.offset[i]
                self.offset[i] = cosine * self.offset[i] - sine * entry
        self.tally(term, row, slot, count)

    cdef bint remove(self, Py_ssize_t term) noexcept nogil:
        """Undo `add`. False if the row made up nearly all of R, so that few digits would stay."""
        cdef Py_ssize_t slot = self.find(term, self.row, False), k = self.n_continuous[term], i, j
        self.tally(term, self.row, slot, -1)
        cdef double weight = self.alpha_mu + self.sizes[slot], cosine, sine
        if k:
            self.measure(term, self.row, slot, sqrt(weight / (weight + 1)))
        for j in range(k):
            sine = self.offset[j] / self.roots[term, j, j]
            if not sine * sine < 1 - 1e-6:
                return False
            cosine = sqrt(1 - sine * sine)
            self.roots[term, j, j] *= cosine
            for i in range(j + 1, k):
                self.roots[term, i, j] = (self.roots[term, i, j] - sine * self.offset[i]) / cosine
                self.offset[i] = cosine * self.offset[i] - sine * self.roots[term, i, j]
        return True

    cdef inline void tally(
        self, Py_ssize_t term, Py_ssize_t row, Py_ssize_t slot, double count
    ) noexcept nogil:
        cdef Py_ssize_t i
        self.sizes[slot] += count
        self.n_rows[term] += count
        for i in range(self.n_continuous[term]):
            self.sums[slot, i] += count * self.centred(term, i, row)

    cdef inline double centred(self, Py_ssize_t term, Py_ssize_t i, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t v = self.continuous[term, i]
        return self.values[v, row] - self.prior_means[term // 2, v]

    cdef inline void measure(
        self, Py_ssize_t term, Py_ssize_t row, Py_ssize_t slot, double factor
    ) noexcept nogil:
        """Set ``offset`` to the row's distance from its cell's mean, times ``factor``."""
        cdef Py_ssize_t i
        cdef double weight = self.alpha_mu + self.sizes[slot]
        for i in range(self.n_continuous[term]):
            self.offset[i] = factor * (self.centred(term, i, row) - self.sums[slot, i] / weight)

    cdef inline double whiten(self, Py_ssize_t term, Py_ssize_t k) noexcept nogil:
        """Solve for the first k entries of ``offset`` by the factor; give their squares' sum."""
        cdef Py_ssize_t i, j
        cdef double total = 0
        for i in range(k):
            for j in range(i):
                self.offset[i] -= self.roots[term, i, j] * self.offset[j]
            self.offset[i] /= self.roots[term, i, i]
            total += self.offset[i] * self.offset[i]
        return total

    # Chance

    cdef inline double uniform(self) noexcept nogil:
        """Strictly between 0 and 1."""
        self.state += 0x9E3779B97F4A7C15ULL
        return ((scramble(self.state) >> 12) + 0.5) / 4503599627370496.0

    cdef double normal(self) noexcept nogil:
        cdef double radius = sqrt(-2 * log(self.uniform()))
        return radius * cos(2 * M_PI * self.uniform())

    cdef double normalise(self, Py_ssize_t n) noexcept nogil:
        """Turn ``chances`` from logs into weights, and give their sum."""
        cdef Py_ssize_t i
        cdef double highest = self.chances[0], total = 0
        for i in range(n):
            highest = max(highest, self.chances[i])
        for i in range(n):
            self.chances[i] = exp(self.chances[i] - highest)
            total += self.chances[i]
        return total

    cdef int32_t pick(self, Py_ssize_t n, double total) noexcept nogil:
        cdef int32_t code
        cdef double left = total * self.uniform()
        for code in range(n - 1):
            left -= self.chances[code]
            if left < 0:
                return code
        return n - 1
