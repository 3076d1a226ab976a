"""The forward sum H and the backward sum R over the steps that leave one slice of subsets.

Variables are numbered pivots first, then the slice's inner variables, then those that name the
slice. A block is the subsets that differ only in their pivots, and arrays are indexed by
[slice, pivot pattern, block], so that a tile's targets all lie in one pattern's stretch.

Blocks are taken in batches, none inside another. Each method below does one independent share
of a batch, and writes only to what that share owns: the result does not depend on which thread
runs which.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from bnexact.engine._machine cimport count_bits, flush_denormals, is_raised, restore_denormals
from bnexact.engine._rows cimport (
    MAX_PIVOTS,
    MAX_ROWS,
    MAX_VARIABLES,
    Block,
    Rows,
    complete_rows,
    weigh_rows,
)
from bnexact.engine._tile cimport Column, Half, Tile, choose_columns, pull_backward, push_forward
from bnexact.engine._transforms cimport (
    Walk,
    add_to_Gamma,
    close_walks,
    compute_A,
    open_walks,
    unfold_to,
)
from bnexact.engine._wide cimport ZERO_EXPONENT, Wide, power_of_two, wide_from, wide_view

import numpy as np


cdef enum:
    GROUP = 8  # blocks whose A stays in cache while they take turns at one pattern's targets


def aligned_zeros(shape, dtype=np.float64):
    """An array that starts on a cache line, so that no vector straddles two."""
    n_bytes = np.prod(shape) * np.dtype(dtype).itemsize
    storage = np.zeros(n_bytes + 64, np.uint8)
    return storage[-storage.ctypes.data % 64:][:n_bytes].view(dtype).reshape(shape)


@cython.final
cdef class Workspace:
    """One thread's scratch memory for tiles."""

    cdef Tile tile
    cdef list arrays
    cdef readonly int64_t steps  # how many it has summed

    def __init__(self, int pivot_bits, int n_free, int64_t blas_from):
        cdef Py_ssize_t width = max(4, 1 << pivot_bits), lines = (1 << (n_free + 1) // 2) + 8
        cdef Half* half
        self.arrays = []
        self.tile.blas_from = blas_from
        self.tile.matrix = <double*>self.zeros(8 * lines * lines)
        for i in range(2):
            half = &self.tile.low if i else &self.tile.high
            half.columns = <Column*>self.zeros(sizeof(Column) * lines)
            half.factors = <double*>self.zeros(8 * width * MAX_VARIABLES)
            half.table = <double*>self.zeros(8 * width * lines)
            half.adjoint = <double*>self.zeros(8 * width * lines)

    cdef void* zeros(self, Py_ssize_t n_bytes) except NULL:
        cdef uint8_t[::1] array = aligned_zeros(n_bytes, np.uint8)
        self.arrays.append(array)
        return &array[0]


@cython.final
cdef class Sweep:
    """The steps from the slice ``reach.source`` to the slices ``reach.targets``.

    The gauges are (forward, backward) pairs of arrays, the targets' laid end to end. Where the
    source is itself the first target, its H or R must be a view of the start of theirs.
    """

    cdef int n, pivot_bits, inner_bits, slice_bits, n_patterns, line
    cdef uint64_t source_start, forced, reachable
    cdef int64_t strides[MAX_VARIABLES]
    cdef const int32_t[::1] source_forward, source_backward, target_forward, target_backward
    cdef const int64_t[::1] subset_floors, step_floors
    cdef const uint8_t[::1] stop
    cdef Walk* A_walks
    cdef Walk* Gamma_walks
    cdef object table

    # The batch.
    cdef const int64_t[::1] blocks
    cdef uint8_t[:, ::1] block_storage
    cdef double[:, ::1] A_mantissas, marginals, mass_scales
    cdef int32_t[:, ::1] A_exponents

    cdef readonly tuple Gamma
    cdef readonly double[:, ::1] non_descendants  # [v, u]: mass with u outside v's descendants
    cdef readonly double[::1] closed_mass  # by block: sum of H(U) R(U)

    def __init__(self, table, layout, reach, source_gauges, target_gauges, floors, batch, stop):
        cdef int j, n_outer = 0
        self.table, self.n, self.stop = table, table.n, stop
        self.pivot_bits, self.slice_bits = layout.pivot_bits, layout.slice_bits
        if self.n > MAX_VARIABLES or not 0 <= self.pivot_bits <= min(MAX_PIVOTS, self.slice_bits):
            raise ValueError(f"The kernels do not support {layout}.")
        self.inner_bits = self.slice_bits - self.pivot_bits
        self.n_patterns = 1 << self.pivot_bits
        self.line = max(4, self.n_patterns) + 16  # no power of two, which caches handle badly
        self.source_start = reach.source << layout.slice_bits
        self.forced = reach.forced << layout.slice_bits
        self.reachable = self.forced | reach.optional << layout.slice_bits
        for j in range(self.pivot_bits, self.slice_bits):
            self.strides[j] = <int64_t>1 << (j - self.pivot_bits)
        for j in range(self.slice_bits, self.n):
            if (self.reachable & ~self.forced) >> j & 1:
                self.strides[j] = <int64_t>1 << (self.slice_bits + n_outer)
                n_outer += 1
        self.reachable |= (<uint64_t>1 << self.slice_bits) - 1
        self.source_forward, self.source_backward = source_gauges
        self.target_forward, self.target_backward = target_gauges
        self.subset_floors, self.step_floors = floors
        self.A_walks = open_walks(table, table.mantissas, table.exponents, self.pivot_bits)
        self.block_storage = aligned_zeros((batch, (sizeof(Block) + 63) & ~63), np.uint8)
        self.A_mantissas = aligned_zeros((batch, self.n * self.line))
        self.A_exponents = aligned_zeros((batch, self.n * self.line), np.int32)

    def __dealloc__(self):
        close_walks(self.A_walks, self.n)
        close_walks(self.Gamma_walks, self.n)

    def prepare_read_out(self):
        size, batch = len(self.table.masks), self.block_storage.shape[0]
        self.Gamma = np.zeros(size), np.full(size, ZERO_EXPONENT, np.int32)
        self.Gamma_walks = open_walks(self.table, self.Gamma[0], self.Gamma[1], self.pivot_bits)
        self.marginals = aligned_zeros((batch, self.n * self.line))
        self.mass_scales = np.empty((batch, self.n_patterns))
        self.non_descendants = np.zeros((self.n, self.n))
        self.closed_mass = np.zeros(<int64_t>1 << self.inner_bits)

    def start_batch(self, blocks):
        self.blocks = blocks

    def compute_A(self, int child):
        """Eq. 11, for one child and every block of the batch that can add it."""
        cdef int slot, u
        cdef Wide A
        cdef unsigned saved
        with nogil:
            saved = flush_denormals()
            for slot in range(self.blocks.shape[0]):
                if not self.can_add(slot, child):
                    continue
                A = wide_from(self.A(slot), child * self.line)
                compute_A(&self.A_walks[child], self.block_start(slot), A)
                if child < self.pivot_bits:
                    for u in range(self.n_patterns):
                        if u >> child & 1:
                            A.mantissa[u], A.exponent[u] = -1, 0
            restore_denormals(saved)

    def complete_forward(
        self, int first, int last, const double[::1] source, double[::1] H, Workspace workspace
    ):
        """Take the steps that end at a tile's own P. They complete H inside these blocks."""
        cdef Rows* rows = &workspace.tile.rows
        cdef Block* block
        cdef double total
        cdef int slot, s, k
        cdef unsigned saved
        with nogil:
            saved = flush_denormals()
            for slot in range(first, last):
                block = self.open_block(slot, True)
                for s in range(self.n_patterns):
                    block.sums[s] = source[self.place(block, s)] if self.forced else 0
                for s in range(self.n_patterns):
                    if not block.matters[s]:
                        continue
                    weigh_rows(rows, block, s, True)  # H(P) still reads zero: staying is no step
                    total = H[self.place(block, s)]
                    for k in range(0, rows.width, 4):
                        total -= (rows.weights[k] + rows.weights[k + 1]) + (
                            rows.weights[k + 2] + rows.weights[k + 3]
                        )
                    H[self.place(block, s)] = total
                    if not self.forced:
                        block.sums[s] = total
            restore_denormals(saved)

    def forward(self, const int64_t[::1] patterns, double[::1] H, Workspace workspace):
        """Push the tiles of some pivot patterns. No other pattern's H is touched."""
        cdef int group = 0, slot, i, n_slots = self.blocks.shape[0]
        cdef unsigned saved
        with nogil:
            saved = flush_denormals()
            while group < n_slots:
                for i in range(patterns.shape[0]):
                    for slot in range(group, min(group + GROUP, n_slots)):
                        if self.is_due(slot, patterns[i]) and self.open_tile(
                            workspace, slot, patterns[i], True
                        ):
                            push_forward(
                                &workspace.tile, &H[self.place(self.block(slot), patterns[i])]
                            )
                group += GROUP
            restore_denormals(saved)

    def backward(
        self,
        int first,
        int last,
        const int64_t[::1] patterns,
        double[::1] source,
        const double[::1] R,
        const double[::1] H,
        int64_t total_exponent,
        Workspace workspace,
    ):
        """Add the blocks' steps to the source's R. Given H, keep what read_out needs too."""
        cdef bint reads_out = H is not None
        cdef Block* block
        cdef int slot, s, i
        cdef unsigned saved
        with nogil:
            saved = flush_denormals()
            for slot in range(first, last):
                block = self.open_block(slot, False)
                for s in range(self.n_patterns):
                    block.sums[s] = source[self.place(block, s)]
                if reads_out:
                    self.clear_marginals(slot)
            for i in range(patterns.shape[0]):
                s = patterns[i]
                for slot in range(first, last):
                    if self.is_due(slot, s):
                        self.pull_tile(workspace, slot, s, &R[self.place(self.block(slot), s)])
            for slot in range(first, last):
                block = self.block(slot)
                for s in range(self.n_patterns):
                    source[self.place(block, s)] = block.sums[s]
                if reads_out:
                    self.scale_masses(slot, &H[0], total_exponent)
            restore_denormals(saved)

    def read_out(self, int child):
        """Fold the batch into the child's Gamma (Eq. 35) and its non-descendant sums.

        H(U) A_v(U) K_v(U) is the weight of the DAGs in which v's non-descendants are exactly U.
        """
        cdef double masses[MAX_ROWS]
        cdef double mantissas[MAX_ROWS]
        cdef int32_t exponents[MAX_ROWS]
        cdef const double* marginals
        cdef const double* scales
        cdef Wide A
        cdef int slot, u
        cdef unsigned saved
        with nogil:
            saved = flush_denormals()
            for slot in range(self.blocks.shape[0]):
                if not self.can_add(slot, child):
                    continue
                A = wide_from(self.A(slot), child * self.line)
                marginals = &self.marginals[slot, child * self.line]
                scales = &self.mass_scales[slot, 0]
                for u in range(self.n_patterns):
                    masses[u] = -marginals[u] * scales[u] * (A.mantissa[u] > 0)
                for u in range(self.n_patterns):
                    mantissas[u] = masses[u] / (A.mantissa[u] + (A.mantissa[u] == 0))
                    exponents[u] = -A.exponent[u]
                for u in range(self.n_patterns):
                    exponents[u] = exponents[u] if masses[u] != 0 else ZERO_EXPONENT
                add_to_Gamma(
                    &self.Gamma_walks[child],
                    self.block_start(slot),
                    wide_view(mantissas, exponents),
                )
                self.add_non_descendants(child, self.block_start(slot), masses)
            restore_denormals(saved)

    def finish_read_out(self, int child):
        with nogil:
            unfold_to(&self.Gamma_walks[child], self.n)

    cdef inline Block* block(self, int slot) noexcept nogil:
        return <Block*>&self.block_storage[slot, 0]

    cdef inline Wide A(self, int slot) noexcept nogil:
        return wide_view(&self.A_mantissas[slot, 0], &self.A_exponents[slot, 0])

    cdef inline uint64_t block_start(self, int slot) noexcept nogil:
        return self.source_start | self.blocks[slot] << self.pivot_bits

    cdef inline bint can_add(self, int slot, int variable) noexcept nogil:
        return (self.reachable & ~self.block_start(slot)) >> variable & 1

    cdef inline int64_t place(self, const Block* block, int64_t pattern) noexcept nogil:
        return pattern << self.inner_bits | block.index

    cdef Block* open_block(self, int slot, bint forward) noexcept nogil:
        cdef Block* block = self.block(slot)
        cdef int j, s, size = count_bits(self.block_start(slot))
        cdef int32_t before, after
        cdef int64_t place
        cdef bint is_live
        block.index, block.line, block.A = self.blocks[slot], self.line, self.A(slot)
        block.n_free, block.n_forced, block.marginals = 0, 0, NULL
        for j in range(self.pivot_bits, self.n):
            if self.forced >> j & 1:
                block.forced[block.n_forced] = j
                block.n_forced += 1
            elif self.can_add(slot, j):
                block.free[block.n_free] = j
                block.n_free += 1
        block.cardinality = size + block.n_forced
        memset(block.live_lanes, 0, sizeof(block.live_lanes))
        for s in range(self.n_patterns):
            place = self.place(block, s)
            before, after = self.source_forward[place], self.source_backward[place]
            is_live = before + after > self.subset_floors[size + count_bits(s)]
            block.live_lanes[s >> 2] |= is_live << (s & 3)
            block.slack[s] = (
                before - self.step_floors[size + count_bits(s)] if is_live else 2 * ZERO_EXPONENT
            )
            block.gauge[s] = before if forward else -after
            before, after = self.target_forward[place], self.target_backward[place]
            block.target_forward[s], block.target_backward[s] = before, after
            block.matters[s] = (
                before + after > self.subset_floors[block.cardinality + count_bits(s)]
            )
        return block

    cdef inline bint is_due(self, int slot, int s) noexcept nogil:
        return self.block(slot).matters[s] and not is_raised(&self.stop[0])

    cdef inline bint open_tile(
        self, Workspace workspace, int slot, int s, bint forward
    ) noexcept nogil:
        """Choose the rows and columns of pattern s. Returns whether any step goes beyond P."""
        cdef const Block* block = self.block(slot)
        cdef Tile* tile = &workspace.tile
        cdef int size = block.cardinality + count_bits(s)
        weigh_rows(&tile.rows, block, s, forward)
        tile.block, tile.strides = block, self.strides
        tile.lane_bits = 3 if self.inner_bits >= 2 else 0
        tile.forward_gauge = &self.target_forward[self.place(block, s)]
        tile.backward_gauge = &self.target_backward[self.place(block, s)]
        tile.subset_floors, tile.step_floor = &self.subset_floors[size], self.step_floors[size]
        cdef int64_t n_steps = choose_columns(tile)
        workspace.steps += n_steps + tile.rows.n_kept - (not self.forced)
        return n_steps != 0

    cdef inline void pull_tile(
        self, Workspace workspace, int slot, int s, const double* R
    ) noexcept nogil:
        """Add one tile's steps to the block's sums. All larger patterns have had their turn."""
        cdef Block* block = self.block(slot)
        cdef Rows* rows = &workspace.tile.rows
        cdef double terms[MAX_ROWS + 4]
        cdef double R_of_P
        cdef int k, own_row
        if self.open_tile(workspace, slot, s, False):
            memcpy(terms, pull_backward(&workspace.tile, R), 8 * rows.width)
        else:
            memset(terms, 0, 8 * rows.width)
        own_row = rows.n_runs * rows.run - 1
        if self.forced:
            R_of_P = R[0]
        else:  # the last row is P itself, and completes R(P) for the others
            R_of_P = block.sums[s] - terms[own_row]
        for k in range(rows.width):
            terms[k] = rows.weights[k] * (terms[k] + R_of_P)
        complete_rows(rows, block, terms)
        if not self.forced:
            block.sums[s] = R_of_P

    cdef void clear_marginals(self, int slot) noexcept nogil:
        cdef int j
        self.block(slot).marginals = &self.marginals[slot, 0]
        for j in range(self.n):
            if self.can_add(slot, j):
                memset(&self.marginals[slot, j * self.line], 0, 8 * self.n_patterns)

    cdef void scale_masses(self, int slot, const double* H, int64_t total_exponent) noexcept nogil:
        """What turns a gauged part of R(U) into a share of the total: H(U) and the gauges."""
        cdef const Block* block = self.block(slot)
        cdef double scale
        cdef int64_t place
        cdef int u
        for u in range(self.n_patterns):
            place, scale = self.place(block, u), 0
            if block.live_lanes[u >> 2] >> (u & 3) & 1:
                scale = H[place] * power_of_two(
                    self.source_forward[place] - block.gauge[u] - total_exponent
                )
            self.mass_scales[slot, u] = scale
            self.closed_mass[block.index] += scale * block.sums[u]

    cdef void add_non_descendants(self, int child, uint64_t start, double* masses) noexcept nogil:
        """Add the block's masses to each variable in U, and all of them to [child, child]."""
        cdef int i, j, size = self.n_patterns
        cdef double share
        for j in range(self.pivot_bits - 1, -1, -1):
            size, share = size >> 1, 0
            for i in range(size):
                share += masses[size + i]
                masses[i] += masses[size + i]
            self.non_descendants[child, j] += share
        for j in range(self.pivot_bits, self.n):
            if start >> j & 1:
                self.non_descendants[child, j] += masses[0]
        self.non_descendants[child, child] += masses[0]


def count_live_subsets(
    gauges, const int64_t[::1] subset_floors, int s, int n_fixed, int32_t[::1] counts
):
    """Count, by block, the subsets of pivot pattern s that matter.

    ``n_fixed`` variables are in every subset of the slice.
    """
    cdef const int32_t[::1] forward = gauges[0], backward = gauges[1]
    cdef Py_ssize_t n_blocks = counts.shape[0], block, place
    with nogil:
        for block in range(n_blocks):
            place = s * n_blocks + block
            counts[block] += (
                forward[place] + backward[place] > subset_floors[n_fixed + count_bits(place)]
            )
