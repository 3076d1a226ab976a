"""Gibbs sampling of missing cells given a DAG, with the parameters integrated out.

A DAG's score is a sum of terms of sets: number 2 v is the family of v, and 2 v + 1, which is
subtracted, its parents. A row is taken out of the terms that its gaps touch. What it would add
back, as a function of its cells, is then their log density given all other rows.
"""

cimport cython
from libc.math cimport INFINITY, M_PI, cos, exp, log, log1p, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memset

from bnexact.engine.numerics._random cimport BitGenerator, bits_of, uniform

import numpy as np

cdef enum:
    MOST_STEPS = 8  # by which a slice may be widened

cdef uint64_t MULTIPLIER = 0x9E3779B97F4A7C15ULL  # of a cell's hash: 2**64 over the golden ratio


@cython.final
cdef class CellSampler:
    """Buffers for one table, to be used again and again by one thread. Prior means are 0."""

    cdef int32_t[:, ::1] codes  # [variable, row]
    cdef double[:, ::1] values  # [variable, row]
    cdef const int64_t[::1] counts, arities
    cdef const uint8_t[::1] is_continuous, has_gaps  # by variable
    cdef const uint8_t[:, ::1] missing, is_set  # [variable, row]
    cdef const int64_t[::1] rows  # those with gaps, each of which counts once
    cdef const double[:, ::1] settings  # [variable]: the mean and spread of a value that was set
    cdef const double[:, ::1] ranges  # [variable]: the least and the greatest value that is drawn
    cdef double alpha_mu, excess, t, log_ess
    cdef const double[::1] log_shares
    cdef int n_sweeps
    cdef BitGenerator* bits

    # The DAG's terms.
    cdef int64_t[::1] order  # of the variables, with parents first
    cdef int64_t[::1] n_waiting  # by variable: its parents that are not yet in that order
    cdef uint8_t[:, ::1] holds  # [term, variable]
    cdef int64_t[:, ::1] discrete, continuous  # [term, place]: its members, and the child last
    cdef int64_t[::1] n_discrete, n_continuous
    cdef double[::1] log_alphas, alphas  # by term: the pseudo-count of a cell
    cdef int64_t[::1] first_slot  # by term: of its table of cells; it has none if it has no gap
    cdef uint8_t[::1] is_hashed  # by term: or else each cell has its own slot, in mixed radix

    # Their statistics.
    cdef uint64_t[::1] keys  # by slot
    cdef double[::1] sizes  # by slot: the rows in its cell
    cdef double[:, ::1] sums  # [slot, continuous member]
    cdef double[::1] n_rows  # by term
    cdef double[:, :, ::1] roots  # by term: the Cholesky factor of its R

    # The row in hand.
    cdef Py_ssize_t row, n_gaps, n_touched
    cdef int64_t[::1] gaps  # its missing variables, with parents first
    cdef int64_t[::1] touched  # the terms that hold any of them
    cdef double[::1] before  # by gap: its cell before a proposal
    cdef double[::1] offset  # by continuous member of a term: see `measure`
    cdef double[::1] chances  # by level of a variable

    def __init__(self, table, rows, is_set, dirichlet, normal, settings, ranges):
        """``dirichlet`` is the log pseudo-count of an empty set, and what each member adds."""
        self.counts, self.arities, self.is_set = table.counts, table.arities, is_set
        self.is_continuous, self.settings, self.ranges = table.is_continuous, settings, ranges
        self.alpha_mu, self.excess, self.t = normal.alpha_mu, normal.excess, normal.t
        self.log_ess, self.log_shares = dirichlet
        self.missing, self.has_gaps, self.rows = table.missing, table.missing.any(axis=1), rows
        n = len(table.arities)
        self.holds, self.is_hashed = np.empty((2 * n, n), np.uint8), np.empty(2 * n, np.uint8)
        self.discrete, self.continuous = np.empty((2, 2 * n, n), np.int64)
        self.order, self.n_waiting, self.gaps, self.touched = np.empty((4, 2 * n), np.int64)
        self.n_discrete, self.n_continuous, self.first_slot = np.zeros((3, 2 * n + 1), np.int64)
        self.log_alphas, self.alphas, self.n_rows, self.before, self.offset = np.empty((5, 2 * n))
        self.chances, self.sums = np.empty(table.arities.max()), np.empty((0, 0))

    def run(self, codes, values, const uint8_t[:, ::1] dag, int n_sweeps, rng):
        """Redraw the gaps in ``codes`` and ``values``, given a DAG as [parent, child]."""
        self.codes, self.values, self.bits = codes, values, bits_of(rng)
        self.n_sweeps = n_sweeps
        self.sort_parents_first(dag)
        cdef Py_ssize_t k = self.list_terms(dag), n_terms = self.holds.shape[0]
        if self.first_slot[n_terms] > self.sums.shape[0] or k > self.sums.shape[1]:
            n_slots, k = 2 * self.first_slot[n_terms], max(k, self.sums.shape[1])
            self.keys, self.sizes = np.empty(n_slots, np.uint64), np.empty(n_slots)
            self.sums, self.roots = np.empty((n_slots, k)), np.empty((n_terms, k, k))
        with nogil:
            self.sweep()

    cdef void sort_parents_first(self, const uint8_t[:, ::1] dag) except *:
        cdef Py_ssize_t u, v, place = 0, n_placed = 0, n = dag.shape[0]
        for v in range(n):
            self.n_waiting[v] = 0
            for u in range(n):
                self.n_waiting[v] += dag[u, v]
            self.order[n_placed] = v
            n_placed += not self.n_waiting[v]
        while place < n_placed:
            u, place = self.order[place], place + 1
            for v in range(n):
                self.n_waiting[v] -= dag[u, v]
                self.order[n_placed] = v
                n_placed += dag[u, v] and not self.n_waiting[v]
        if n_placed < n:
            raise ValueError("The graph has a cycle.")

    cdef Py_ssize_t list_terms(self, const uint8_t[:, ::1] dag) noexcept:
        """Returns the most continuous members of any."""
        cdef Py_ssize_t term, i, u, v, n_slots, most = 0, n = dag.shape[0]
        # A cell keeps its slot when it empties, and each move of a row may claim another.
        cdef double most_claimed = self.counts.shape[0] + self.n_sweeps * self.rows.shape[0]
        cdef double n_cells
        cdef bint is_needed
        for term in range(2 * n):
            v, n_cells, is_needed = term // 2, 1, False
            self.log_alphas[term] = (
                self.log_ess + self.log_shares[v] + term % 2 * log(self.arities[v])
            )
            self.n_discrete[term] = self.n_continuous[term] = 0
            memset(&self.holds[term, 0], 0, n)
            for i in range(n + 1 - term % 2):
                u = i if i < n else v
                if i < n and not dag[u, v]:
                    continue
                self.holds[term, u], is_needed = True, is_needed or self.has_gaps[u]
                self.log_alphas[term] += self.log_shares[u] * (i < n)
                n_cells *= self.arities[u]
                if self.is_continuous[u]:
                    self.continuous[term, self.n_continuous[term]] = u
                    self.n_continuous[term] += 1
                else:
                    self.discrete[term, self.n_discrete[term]] = u
                    self.n_discrete[term] += 1
            self.alphas[term], most = exp(self.log_alphas[term]), max(most, self.n_continuous[term])
            self.is_hashed[term], n_slots = n_cells > 2 * most_claimed, 2
            while n_slots < min(n_cells, 2 * most_claimed):
                n_slots *= 2
            self.first_slot[term + 1] = self.first_slot[term] + n_slots * is_needed
        return most

    cdef void sweep(self) noexcept nogil:
        cdef Py_ssize_t term, i, j
        for term in range(self.holds.shape[0]):
            if self.first_slot[term] < self.first_slot[term + 1]:
                self.fill(term, -1)
        for i in range(self.n_sweeps * self.rows.shape[0]):
            self.take_out(self.rows[i % self.rows.shape[0]])
            if self.n_gaps > 1 and i // self.rows.shape[0] % 3 == 0:  # dear, and seldom needed
                self.propose_row()
            for j in range(self.n_gaps):
                if self.is_continuous[self.gaps[j]]:
                    self.redraw_value(self.gaps[j])
                else:
                    self.redraw_code(self.gaps[j])
            for j in range(self.n_touched):
                self.add(self.touched[j], self.row, 1)

    cdef void take_out(self, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t i, term
        self.row, self.n_gaps, self.n_touched = row, 0, 0
        for i in range(self.missing.shape[0]):
            if self.missing[self.order[i], row]:
                self.gaps[self.n_gaps] = self.order[i]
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
        cdef double level = self.log_density(v) + log(self.chance())
        cdef double low = start - width * self.chance(), high = low + width
        cdef int down = <int>(MOST_STEPS * self.chance()), up = MOST_STEPS - 1 - down
        while down and self.log_density_at(v, low) > level:
            low, down = low - width, down - 1
        while up and self.log_density_at(v, high) > level:
            high, up = high + width, up - 1
        for _ in range(200):  # by then the slice is narrower than rounding
            x = low + (high - low) * self.chance()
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
        if self.log_weight(True) - old > log(self.chance()):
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
        cdef double centre = self.sums[slot, last] / weight
        self.measure(term, self.row, slot, 1)
        cdef double inflation = 1 + 1 / weight + self.whiten(term, last)
        cdef double freedom = last + 2 + self.excess + self.n_rows[term]
        for i in range(last):
            centre += self.roots[term, last, i] * self.offset[i]
        return centre, self.roots[term, last, last] * sqrt(inflation / freedom)

    # A term's statistics

    cdef void fill(self, Py_ssize_t term, Py_ssize_t left_out) noexcept nogil:
        """From all the rows but one. The values are standardised, so R itself may be formed."""
        cdef Py_ssize_t slot, row, i, j, m, k = self.n_continuous[term]
        cdef Py_ssize_t first = self.first_slot[term], end = self.first_slot[term + 1]
        cdef double entry
        for slot in range(first, end):
            self.keys[slot], self.sizes[slot] = 0, 0
            for i in range(k):
                self.sums[slot, i] = 0
        for i in range(k):
            for j in range(k):
                self.roots[term, i, j] = self.t if i == j else 0
        self.n_rows[term] = 0
        for row in range(self.counts.shape[0]):
            if row != left_out and not self.is_set[term // 2, row]:
                self.count_in(term, row, self.find(term, row, True), self.counts[row])
                for i in range(k):
                    entry = self.counts[row] * self.value(term, i, row)
                    for j in range(i + 1):
                        self.roots[term, i, j] += entry * self.value(term, j, row)
        for i in range(k):  # less what the cells' means explain, and factored in place
            for j in range(i + 1):
                entry = self.roots[term, i, j]
                for slot in range(first, end):
                    if self.sizes[slot]:
                        entry -= (
                            self.sums[slot, i] * self.sums[slot, j]
                            / (self.alpha_mu + self.sizes[slot])
                        )
                for m in range(j):
                    entry -= self.roots[term, i, m] * self.roots[term, j, m]
                self.roots[term, i, j] = (
                    entry / self.roots[term, j, j] if j < i else sqrt(max(entry, self.t))
                )

    cdef inline Py_ssize_t find(self, Py_ssize_t term, Py_ssize_t row, bint claims) noexcept nogil:
        """The slot of the row's cell, or an empty one. A 63-bit hash may stand for the cell."""
        cdef Py_ssize_t first = self.first_slot[term], i, v
        cdef uint64_t key = 0, mask = self.first_slot[term + 1] - first - 1
        if not self.is_hashed[term]:
            for i in range(self.n_discrete[term]):
                v = self.discrete[term, i]
                key = key * self.arities[v] + self.codes[v, row]
            return first + key
        for i in range(self.n_discrete[term]):
            key = (key ^ key >> 29) * MULTIPLIER + self.codes[self.discrete[term, i], row] + 1
        key = key * MULTIPLIER | 1
        cdef uint64_t place = key >> 32 & mask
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
            pivot = sqrt(self.roots[term, j, j] ** 2 + self.offset[j] ** 2)
            cosine, sine = self.roots[term, j, j] / pivot, self.offset[j] / pivot
            self.roots[term, j, j] = pivot
            for i in range(j + 1, k):
                entry = self.roots[term, i, j]
                self.roots[term, i, j] = cosine * entry + sine * self.offset[i]
                self.offset[i] = cosine * self.offset[i] - sine * entry
        self.count_in(term, row, slot, count)

    cdef bint remove(self, Py_ssize_t term) noexcept nogil:
        """Undo `add`. False if the row made up nearly all of R, so that few digits would stay."""
        cdef Py_ssize_t slot = self.find(term, self.row, False), k = self.n_continuous[term], i, j
        self.count_in(term, self.row, slot, -1)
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

    cdef inline void count_in(
        self, Py_ssize_t term, Py_ssize_t row, Py_ssize_t slot, double count
    ) noexcept nogil:
        cdef Py_ssize_t i
        self.sizes[slot] += count
        self.n_rows[term] += count
        for i in range(self.n_continuous[term]):
            self.sums[slot, i] += count * self.value(term, i, row)

    cdef inline double value(self, Py_ssize_t term, Py_ssize_t i, Py_ssize_t row) noexcept nogil:
        return self.values[self.continuous[term, i], row]

    cdef inline void measure(
        self, Py_ssize_t term, Py_ssize_t row, Py_ssize_t slot, double factor
    ) noexcept nogil:
        """Set ``offset`` to the row's distance from its cell's mean, times ``factor``."""
        cdef Py_ssize_t i
        cdef double weight = self.alpha_mu + self.sizes[slot]
        for i in range(self.n_continuous[term]):
            self.offset[i] = factor * (self.value(term, i, row) - self.sums[slot, i] / weight)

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

    # Random numbers

    cdef inline double chance(self) noexcept nogil:
        """Strictly between 0 and 1."""
        return max(uniform(self.bits), 1e-300)

    cdef double normal(self) noexcept nogil:
        cdef double radius = sqrt(-2 * log(self.chance()))
        return radius * cos(2 * M_PI * self.chance())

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
        cdef double left = total * self.chance()
        for code in range(n - 1):
            left -= self.chances[code]
            if left < 0:
                return code
        return n - 1
