"""The weights of parent sets, scored one at a time as a sampler asks for them.

A caller names a child and then pushes and pops its parents, as on a stack. Work on the parents at
the bottom of the stack is kept, so a set that differs from the last by one parent is cheap.
"""

cimport cython
from libc.math cimport INFINITY, exp, log, sqrt
from libc.stdint cimport int32_t, int64_t, uint16_t, uint64_t
from libc.string cimport memset

from bnexact.engine.numerics._machine cimport bits_of_double, double_from_bits
from bnexact.scores._counts cimport count_cells, scramble, sum_cells

import numpy as np

cdef enum:
    TABULATED = 64  # counts whose log rising factorial is looked up
    N_TABLES = 256  # of those, each for one pseudo-count
    TABLE_BYTES = 1 << 27  # at most, for recent contingency tables; few of them are ever touched


cdef class FamilyWeights:
    """The log of a family's prior weight times its score. Subclasses supply the score."""

    def __init__(self, edge_logs, size_logs, row_groups, allowance):
        self.allowance = allowance
        self.edge_logs, self.size_logs, self.row_groups = edge_logs, size_logs, row_groups
        self.parents = np.zeros(len(row_groups), np.int32)
        self.edge_sums = np.zeros(len(row_groups) + 1)

    def refresh(self):
        """After the arrays behind the scores have changed in place."""
        self.n_prepared = 0

    def log_weights(self, int child, const uint64_t[:, ::1] sets):
        """For each set, given as words, its log weight as the parents of ``child``."""
        cdef double[::1] found = np.empty(sets.shape[0])
        cdef Py_ssize_t i
        with nogil:
            for i in range(sets.shape[0]):
                found[i] = self.log_weight_of(child, &sets[i, 0])
        return np.asarray(found)

    cdef double log_weight(self) noexcept nogil:
        cdef double log_prior = self.size_logs[self.size] + self.edge_sums[self.size]
        if self.group < 0 or log_prior == -INFINITY:
            return log_prior
        return log_prior + self.log_score()

    cdef double log_weight_of(self, int child, const uint64_t* parents) noexcept nogil:
        """It leaves the set on the stack."""
        cdef Py_ssize_t place
        self.begin(child)
        for place in range((self.parents.shape[0] + 63) // 64):
            self.push_word(place, parents[place])
        return self.log_weight()

    cdef double log_weight_without(self, int place) noexcept nogil:
        """Of the stack less one parent. The stack stays as it is."""
        cdef double of_edge = self.edge_logs[self.child, self.parents[place]]
        cdef double log_prior = self.size_logs[self.size - 1] + self.edge_sums[self.size] - of_edge
        return log_prior if self.group < 0 else log_prior + self.log_score_without(place)

    cdef double log_score(self) noexcept nogil:
        return 0

    cdef double log_score_without(self, int place) noexcept nogil:
        cdef int parent = self.parents[place], later
        self.remove(place)
        cdef double log_score = self.log_score()
        for later in range(self.size, place, -1):
            self.parents[later] = self.parents[later - 1]
        self.parents[place], self.n_prepared = parent, min(self.n_prepared, place)
        later, self.size = self.size + 1, place
        while self.size < later:
            self.push(self.parents[self.size])
        return log_score


@cython.final
cdef class ScatterWeights(FamilyWeights):
    """Scores from a scatter matrix R, by a Cholesky factor that grows and shrinks with the stack.

    A set of variables with k columns has the term constants[k] - exponents[k] ln|R[set]|, and a
    family's score is its own term less that of its parents.
    """

    cdef const double[:, :, ::1] R  # [group, column, column], with each column divided by a scale
    cdef const double[:, ::1] log_scales  # [group, column]
    cdef const double[:, ::1] constants, exponents  # [group, k]
    cdef const int64_t[::1] first_columns  # by variable, and one more

    # By the number of parents on the stack.
    cdef int64_t[::1] widths  # how many columns they have
    cdef double[::1] log_dets

    # By depth, the place of a column in the factor.
    cdef int64_t[::1] columns, placed_at  # the latter is a value of `clock`
    cdef double[::1] inverse_roots  # of the pivots
    cdef double[::1] inverse_column  # of the factor's inverse

    # By column, on the stack or not: its row of the factor, kept as far as it still holds.
    cdef double[:, ::1] rows  # [column, depth]
    cdef double[:, ::1] explained  # [column, depth]: the sum of the squares before that depth
    cdef int64_t[::1] row_lengths, solved_at
    cdef int64_t clock

    def __init__(self, prior, R, log_scales, constants, exponents, first_columns):
        """``prior`` holds the arguments of `FamilyWeights`."""
        FamilyWeights.__init__(self, *prior)
        self.R, self.constants, self.exponents = R, constants, exponents
        self.log_scales, self.first_columns = log_scales, first_columns
        n, width = len(first_columns), R.shape[1]
        self.widths, self.log_dets = np.zeros(n, np.int64), np.zeros(n)
        self.columns, self.placed_at, self.row_lengths, self.solved_at = np.zeros(
            (4, width), np.int64
        )
        self.inverse_roots, self.inverse_column = np.zeros((2, width))
        self.rows, self.explained = np.zeros((2, width, width + 1))

    cdef double log_score(self) noexcept nogil:
        cdef int64_t k = self.prepare(), column = self.first_columns[self.child]
        cdef double gain
        if self.width_of(self.child) == 1:  # the usual case: nothing need be placed in the factor
            gain = log(self.pivot(column, k)) + 2 * self.log_scales[self.group, column]
        else:
            gain, self.n_prepared = self.append(self.child, k), self.size
        return self.difference(k, self.log_dets[self.size], gain)

    cdef double log_score_without(self, int place) noexcept nogil:
        """For single columns, by one column of the inverse factor and with no new factor."""
        if self.width_of(self.child) != 1 or self.width_of(self.parents[place]) != 1:
            return FamilyWeights.log_score_without(self, place)
        cdef int64_t k = self.prepare(), first = self.widths[place], d, i
        cdef int64_t column = self.first_columns[self.child]
        cdef double entry, pivot = self.pivot(column, k), precision = 0, slope = 0
        cdef double* inverse = &self.inverse_column[0]
        cdef const double* row
        for d in range(first, k):
            entry, row = d == first, &self.rows[self.columns[d], 0]
            for i in range(first, d):
                entry -= row[i] * inverse[i]
            inverse[d] = entry * self.inverse_roots[d]
            precision += inverse[d] * inverse[d]
            slope += inverse[d] * self.rows[column, d]
        self.allowance[0] -= (k - first) * (8 + k - first) // 2
        cdef const double* log_scales = &self.log_scales[self.group, 0]
        return self.difference(
            k - 1,
            self.log_dets[self.size] + log(precision) - 2 * log_scales[self.columns[first]],
            log(pivot + slope * slope / precision) + 2 * log_scales[column],
        )

    cdef inline int64_t prepare(self) noexcept nogil:
        """Bring the factor up to date with the stack. Returns how many columns it has."""
        cdef int d
        for d in range(self.n_prepared, self.size):
            self.log_dets[d + 1] = self.log_dets[d] + self.append(self.parents[d], self.widths[d])
            self.widths[d + 1] = self.widths[d] + self.width_of(self.parents[d])
            self.n_prepared = self.size
        return self.widths[self.size]

    cdef inline double difference(self, int64_t k, double log_det, double gain) noexcept nogil:
        """The score, for parents of k columns. The child adds ``gain`` to their ``log_det``."""
        cdef int64_t group = self.group, family = k + self.width_of(self.child)
        return (
            self.constants[group, family] - self.constants[group, k]
            - self.exponents[group, family] * gain
            - (self.exponents[group, family] - self.exponents[group, k]) * log_det
        )

    cdef inline int64_t width_of(self, int v) noexcept nogil:
        return self.first_columns[v + 1] - self.first_columns[v]

    cdef double append(self, int v, int64_t depth) noexcept nogil:
        """Place a variable's columns in the factor. Returns what that adds to ln|R[set]|."""
        cdef int64_t column
        cdef double pivot, gain = 0
        for column in range(self.first_columns[v], self.first_columns[v + 1]):
            pivot = self.pivot(column, depth)
            self.clock += 1
            self.columns[depth], self.placed_at[depth] = column, self.clock
            self.inverse_roots[depth] = 1 / sqrt(pivot)
            gain += log(pivot) + 2 * self.log_scales[self.group, column]
            depth += 1
        return gain

    cdef inline double pivot(self, int64_t column, int64_t depth) noexcept nogil:
        """What is left of a column's sum of squares, given the first ``depth`` of the factor."""
        cdef const double* of_column = &self.R[self.group, column, 0]
        cdef double* row = &self.rows[column, 0]
        cdef double* explained = &self.explained[column, 0]
        cdef const double* other
        cdef int64_t d, i, valid = min(self.row_lengths[column], depth)
        cdef double entry
        while valid and self.placed_at[valid - 1] > self.solved_at[column]:
            valid -= 1
        for d in range(valid, depth):
            entry, other = of_column[self.columns[d]], &self.rows[self.columns[d], 0]
            for i in range(d):
                entry -= row[i] * other[i]
            row[d] = entry * self.inverse_roots[d]
            explained[d + 1] = explained[d] + row[d] * row[d]
        self.row_lengths[column], self.solved_at[column] = depth, self.clock
        self.allowance[0] -= 25 + (depth - valid) * (8 + (depth + valid) // 3)
        return max(of_column[column] - explained[depth], 1e-16 * of_column[column])


@cython.final
cdef class CountWeights(FamilyWeights):
    """Scores from contingency tables, with a normal model of any continuous members in each cell.

    A family's score is its own term less that of its parents (docs/scores.md). Terms are kept in a
    hash table of fixed size, where a new one replaces an old one. A set's key is the exclusive or
    of its members' random keys (Zobrist, 1970). Threads share the table without a lock, since an
    entry that two wrote at once fails its check (Hyatt and Mann, 2002).
    """

    cdef const int32_t[:, ::1] codes  # [variable, row]
    cdef const uint16_t[:, ::1] short_codes  # the same, of which a vector holds more
    cdef const int64_t[:, ::1] weights  # [group, row]
    cdef const int64_t[::1] arities
    cdef const double[::1] log_shares  # by variable: what it adds to a cell's log pseudo-count
    cdef const double[::1] log_arities
    cdef double log_ess
    cdef const int64_t[::1] value_rows  # by variable: its row of `values`, or -1 if it is discrete
    cdef const double[:, ::1] values  # [continuous variable, row]
    cdef const double[:, :, ::1] R  # [group, continuous variable, continuous variable]
    cdef const double[:, ::1] constants, exponents  # [group, number of continuous members]

    cdef const uint64_t[::1] keys  # by variable
    cdef uint64_t[:, ::1] cache  # [slot]: the bits of a term, and those combined with its key
    cdef double[:, ::1] tables  # [table, count]: the log rising factorials of one pseudo-count
    cdef double[::1] table_alphas

    # The set in hand. Its members ascend, so that a term's rounding never depends on the stack.
    cdef int32_t[::1] discrete, continuous
    cdef int n_discrete, n_continuous
    cdef double[:, ::1] factor  # [continuous member, continuous member]

    # While cells are numbered.
    cdef Py_ssize_t n_rows, room  # there are never more cells than room
    cdef uint16_t[::1] short_cells  # by row
    cdef uint64_t[::1] row_keys  # by row
    cdef int32_t[::1] first_rows  # a hash table: the first row with each row key, or -1
    cdef double[:, ::1] lanes  # [cell, row % 4]: sums, so that neighbouring rows need not wait

    # Recent contingency tables, each in the slot that its key picks. Sets that differ only in
    # their continuous members share one.
    cdef Py_ssize_t slot  # of the set in hand
    cdef uint64_t[::1] table_keys
    cdef int64_t[::1] n_cells
    cdef int32_t[:, ::1] cells  # [slot, row]
    cdef int64_t[:, ::1] counts  # [slot, cell]
    cdef double[:, ::1] shrinkage  # [slot, cell]: 1 / sqrt(1 + count)
    cdef double[::1] log_sizes  # the sum over the cells of ln(1 + count), or -1 if not yet known
    cdef double[:, ::1] sums  # [slot, continuous variable * n_cells + cell], each shrunk
    cdef uint64_t[:, ::1] summed_for  # [slot, continuous variable]: its key when it was summed

    def __init__(self, prior, table, keys, cache):
        """``prior`` holds the arguments of `FamilyWeights`. ``table`` is a `CountedRows`."""
        FamilyWeights.__init__(self, *prior)
        self.codes, self.short_codes, self.weights = table.codes, table.short_codes, table.weights
        self.arities, self.log_arities = table.arities, table.log_arities
        self.log_shares, self.log_ess = table.log_shares, table.log_ess
        self.value_rows, self.values, self.R = table.value_rows, table.values, table.R
        self.constants, self.exponents = table.constants, table.exponents
        self.keys, self.cache = keys, cache
        self.tables, self.table_alphas = np.zeros((N_TABLES, TABULATED)), np.zeros(N_TABLES)
        (n, self.n_rows), k = table.codes.shape, len(table.values)
        self.room = 4 * self.n_rows + 64
        self.discrete, self.continuous = np.empty((2, n), np.int32)
        self.factor = np.empty((k, k))
        self.short_cells = np.empty(self.n_rows, np.uint16)
        self.row_keys = np.empty(self.n_rows, np.uint64)
        self.first_rows = np.empty(2 << int(self.n_rows).bit_length(), np.int32)
        self.lanes = np.empty((self.room, 4))
        n_slots = int(np.clip(TABLE_BYTES // (8 * (k + 3) * self.room), 1, 256)) if k else 1
        self.table_keys, self.n_cells = np.zeros(n_slots, np.uint64), np.zeros(n_slots, np.int64)
        self.cells = np.empty((n_slots, self.n_rows), np.int32)
        self.counts = np.empty((n_slots, self.room), np.int64)
        self.shrinkage, self.log_sizes = np.empty((n_slots, self.room)), np.empty(n_slots)
        self.sums = np.empty((n_slots, k * self.room))
        self.summed_for = np.zeros((n_slots, k), np.uint64)

    cdef double log_score(self) noexcept nogil:
        cdef int d, child = self.child
        cdef uint64_t key = self.group
        cdef double log_alpha = self.log_ess + self.log_shares[child]
        for d in range(self.size):
            key ^= self.keys[self.parents[d]]
            log_alpha += self.log_shares[self.parents[d]]
        self.allowance[0] -= 40
        return (
            self.term(key ^ self.keys[child], log_alpha, True)
            - self.term(key, log_alpha + self.log_arities[child], False)
        )

    cdef double term(self, uint64_t set_key, double log_alpha, bint has_child) noexcept nogil:
        cdef uint64_t key = set_key ^ scramble(bits_of_double(log_alpha) + 1)
        cdef uint64_t* entry = &self.cache[key & self.cache.shape[0] - 1, 0]
        cdef uint64_t bits = entry[0]
        if entry[1] ^ bits != key:
            bits = bits_of_double(self.compute_term(log_alpha, has_child))
            entry[0], entry[1] = bits, bits ^ key
        return double_from_bits(bits)

    cdef double compute_term(self, double log_alpha, bint has_child) noexcept nogil:
        cdef int d, v
        cdef uint64_t table_key = self.group + 1
        self.n_discrete = self.n_continuous = 0
        for d in range(self.size + has_child):
            v = self.parents[d] if d < self.size else self.child
            if self.value_rows[v] < 0:
                table_key ^= self.keys[v]
                insert(&self.discrete[0], &self.n_discrete, v)
            else:
                insert(&self.continuous[0], &self.n_continuous, v)
        cdef Py_ssize_t slot = (table_key >> 32) * self.table_keys.shape[0] >> 32
        self.slot = slot
        if table_key != self.table_keys[slot]:
            self.table_keys[slot], self.log_sizes[slot] = table_key, -1
            for d in range(self.summed_for.shape[1]):
                self.summed_for[slot, d] = 0
            self.n_cells[slot] = self.number_cells(&self.cells[slot, 0])
            count_cells(
                &self.cells[slot, 0], &self.weights[self.group, 0], self.n_rows, self.n_cells[slot],
                &self.counts[slot, 0], self.room,
            )
            self.allowance[0] -= (10 + self.n_discrete) * self.n_rows // 10
        self.allowance[0] -= 150 + (2 + self.n_continuous**2) * (10 + self.n_cells[slot])
        cdef Py_ssize_t table = self.table_for(log_alpha)
        cdef double total = sum_cells(
            &self.counts[slot, 0], self.n_cells[slot], self.table_alphas[table],
            &self.tables[table, 0], self.tables.shape[1] - 1,
        )
        return total + self.normal_part() if self.n_continuous else total

    cdef Py_ssize_t number_cells(self, int32_t* cells) noexcept nogil:
        """Give each row its cell: in mixed radix, unless most would be empty. Returns how many."""
        cdef Py_ssize_t row, n_rows = self.n_rows, n_cells = 1
        cdef uint16_t* short_cells = &self.short_cells[0]
        cdef const uint16_t* codes
        cdef uint16_t arity
        cdef int d
        for d in range(self.n_discrete):
            n_cells *= self.arities[self.discrete[d]]
            if n_cells > min(self.room, 0xFFFF):
                return self.number_occupied_cells(cells)
        memset(short_cells, 0, 2 * n_rows)
        for d in range(self.n_discrete):
            codes, arity = &self.short_codes[self.discrete[d], 0], self.arities[self.discrete[d]]
            for row in range(n_rows):
                short_cells[row] = <uint16_t>(short_cells[row] * arity + codes[row])
        for row in range(n_rows):
            cells[row] = short_cells[row]
        return n_cells

    cdef Py_ssize_t number_occupied_cells(self, int32_t* cells) noexcept nogil:
        """A 64-bit hash of a row's codes stands for its cell."""
        cdef Py_ssize_t row, place, n_places = self.first_rows.shape[0], n_cells = 0
        cdef uint64_t* row_keys = &self.row_keys[0]
        cdef int32_t* first_rows = &self.first_rows[0]
        cdef const int32_t* codes
        cdef uint64_t multiplier
        cdef int d
        self.allowance[0] -= (5 + self.n_discrete) * self.n_rows
        memset(row_keys, 0, 8 * self.n_rows)
        memset(first_rows, 0xFF, 4 * n_places)
        for d in range(self.n_discrete):
            codes, multiplier = &self.codes[self.discrete[d], 0], scramble(d + 1) | 1
            for row in range(self.n_rows):
                row_keys[row] += multiplier * codes[row]
        for row in range(self.n_rows):
            place = row_keys[row] >> 32 & n_places - 1
            while first_rows[place] >= 0 and row_keys[first_rows[place]] != row_keys[row]:
                place = place + 1 & n_places - 1
            if first_rows[place] < 0:
                first_rows[place], cells[row] = row, n_cells
                n_cells += 1
            else:
                cells[row] = cells[first_rows[place]]
        return n_cells

    cdef Py_ssize_t table_for(self, double log_alpha) noexcept nogil:
        cdef Py_ssize_t count, table = scramble(bits_of_double(log_alpha)) % N_TABLES
        cdef double* logs = &self.tables[table, 0]
        if logs[1] != log_alpha or not logs[TABULATED - 1]:
            logs[1], self.table_alphas[table] = log_alpha, exp(log_alpha)  # which may underflow
            for count in range(1, TABULATED - 1):
                logs[count + 1] = logs[count] + log(self.table_alphas[table] + count)
        return table

    cdef double normal_part(self) noexcept nogil:
        """By the Cholesky factor of R less what the cells' means explain."""
        cdef int i, j, m, k = self.n_continuous
        cdef Py_ssize_t cell, u, v, n_cells = self.n_cells[self.slot]
        cdef const double* sums = &self.sums[self.slot, 0]
        cdef double* row
        cdef const double* other  # an earlier row, with one over its root on the diagonal
        cdef double entry = 0, product = 1, log_det = 0
        if self.log_sizes[self.slot] < 0:
            self.measure_cells()
        for i in range(k):
            u, row = self.sum_by_cell(self.continuous[i]), &self.factor[i, 0]
            for j in range(i + 1):
                v, other = self.value_rows[self.continuous[j]], &self.factor[j, 0]
                entry = self.R[self.group, u, v]
                for cell in range(n_cells):
                    entry -= sums[u * n_cells + cell] * sums[v * n_cells + cell]
                for m in range(j):
                    entry -= row[m] * other[m]
                if j < i:
                    row[j] = entry * other[j]
            entry = max(entry, 1e-9)  # it is at least 1/2 but for rounding
            row[i] = 1 / sqrt(entry)
            multiply(&product, &log_det, entry)
        return (
            self.constants[self.group, k] - k * self.log_sizes[self.slot] / 2
            - self.exponents[self.group, k] * (log_det + log(product))
        )

    cdef void measure_cells(self) noexcept nogil:
        cdef Py_ssize_t cell, slot = self.slot
        cdef double product = 1, log_sizes = 0
        for cell in range(self.n_cells[slot]):
            self.shrinkage[slot, cell] = 1 / sqrt(1.0 + self.counts[slot, cell])
            multiply(&product, &log_sizes, 1.0 + self.counts[slot, cell])
        self.log_sizes[slot] = log_sizes + log(product)

    cdef Py_ssize_t sum_by_cell(self, int variable) noexcept nogil:
        """Bring a continuous variable's ``sums`` up to date, and return its row of ``values``."""
        cdef Py_ssize_t i, slot = self.slot, u = self.value_rows[variable]
        cdef uint64_t key = self.keys[variable]
        if self.summed_for[slot, u] == key:
            return u
        cdef double* sums = &self.sums[slot, u * self.n_cells[slot]]
        cdef const double* values = &self.values[u, 0]
        cdef const int64_t* weights = &self.weights[self.group, 0]
        cdef const int32_t* cells = &self.cells[slot, 0]
        cdef double* lanes = &self.lanes[0, 0]
        memset(lanes, 0, 32 * self.n_cells[slot])
        for i in range(self.n_rows):
            lanes[4 * cells[i] + (i & 3)] += weights[i] * values[i]
        for i in range(self.n_cells[slot]):
            sums[i] = self.shrinkage[slot, i] * (
                lanes[4 * i] + lanes[4 * i + 1] + lanes[4 * i + 2] + lanes[4 * i + 3]
            )
        self.summed_for[slot, u] = key
        self.allowance[0] -= 2 * self.n_rows
        return u


cdef inline void multiply(double* product, double* log_rest, double factor) noexcept nogil:
    """Keep a long product as a double times exp(log_rest): one logarithm serves many factors."""
    product[0] *= factor
    if not 1e-200 < product[0] < 1e200:
        product[0], log_rest[0] = 1, log_rest[0] + log(product[0])


cdef inline void insert(int32_t* ascending, int* length, int32_t value) noexcept nogil:
    cdef int i = length[0]
    while i and ascending[i - 1] > value:
        ascending[i] = ascending[i - 1]
        i -= 1
    ascending[i], length[0] = value, length[0] + 1
