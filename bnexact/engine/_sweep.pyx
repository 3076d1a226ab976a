"""The forward sum H and the backward sum R over the steps that leave one slice of subsets.

Variables are numbered pivots first, then the slice's inner variables, then those that name the
slice. A block is the subsets that differ only in their pivots, and arrays are indexed by
[slice, pivot pattern, block], so that a tile's targets all lie in one pattern's stretch.

Blocks are taken in batches, none inside another. Each method below does one independent share
of a batch, and writes only to what that share owns: the result does not depend on which thread
runs which. The steps among the pivots alone are summed here, and all others by the tiles.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memset

from bnexact.engine._machine cimport count_bits, flush_denormals, is_raised, restore_denormals
from bnexact.engine._tile cimport (
    MAX_PIVOTS,
    MAX_ROWS,
    MAX_VARIABLES,
    Half,
    Tile,
    build_tile,
    pull_backward,
    push_forward,
)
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


cdef struct Block:
    int64_t index
    int n_free
    int free[MAX_VARIABLES]  # the variables that its tiles may add
    int cardinality  # of its subsets, less their pivots
    int32_t source_forward[MAX_ROWS]  # gauges and liveness, by pivot pattern
    int32_t source_backward[MAX_ROWS]
    int32_t target_forward[MAX_ROWS]
    int32_t target_backward[MAX_ROWS]
    uint8_t source_matters[MAX_ROWS]
    uint8_t target_matters[MAX_ROWS]


cdef struct PivotSteps:
    # From one subset U to each pattern above its own, in doubling order.
    int size
    int n_added
    int added[MAX_PIVOTS]
    int patterns[MAX_ROWS]
    double mantissas[MAX_ROWS]
    int64_t exponents[MAX_ROWS]


@cython.final
cdef class Workspace:
    """One thread's scratch memory for tiles."""

    cdef Tile tile
    cdef list arrays
    cdef readonly int64_t steps  # how many it has summed

    def __init__(self, int pivot_bits, int n_free, int64_t blas_from):
        cdef Py_ssize_t width = max(4, 1 << pivot_bits), columns = (1 << (n_free + 1) // 2) + 4
        cdef Half* half
        self.arrays = []
        self.tile.pivot_bits, self.tile.blas_from = pivot_bits, blas_from
        self.tile.matrix = <double*>self.zeros(8 * columns * columns)
        for i in range(2):
            half = &self.tile.halves[i]
            half.parent = <int32_t*>self.zeros(4 * columns)
            half.cardinality = <int32_t*>self.zeros(4 * columns)
            half.offset = <int64_t*>self.zeros(8 * columns)
            half.exponent = <int64_t*>self.zeros(8 * columns)
            half.factors = <double*>self.zeros(8 * width * MAX_VARIABLES)
            half.table = <double*>self.zeros(8 * width * columns)
            half.adjoint = <double*>self.zeros(8 * width * columns)

    cdef void* zeros(self, Py_ssize_t n_bytes) except NULL:
        """Memory that starts on a cache line."""
        cdef uint8_t[::1] array = np.zeros(n_bytes + 64, np.uint8)
        self.arrays.append(array)
        return &array[-<size_t>&array[0] & 63]


@cython.final
cdef class Sweep:
    """The steps from the slice ``reach.source`` to the slices ``reach.targets``.

    The gauges are (forward, backward) pairs of arrays, the targets' laid end to end. Where the
    source is itself the first target, its H or R must be a view of the start of theirs.
    """

    cdef int n, pivot_bits, inner_bits, slice_bits, n_patterns, n_pivot_steps, n_forced
    cdef uint64_t source_start, forced, reachable
    cdef int64_t strides[MAX_VARIABLES]
    cdef int ternary[MAX_ROWS]  # the step from u to s is number ternary[u] + ternary[s]
    cdef const int32_t[::1] source_forward, source_backward, target_forward, target_backward
    cdef const int64_t[::1] subset_floors, step_floors
    cdef const uint8_t[::1] stop
    cdef Walk* A_walks
    cdef Walk* Gamma_walks
    cdef object table

    # The batch.
    cdef const int64_t[::1] blocks
    cdef uint8_t[:, ::1] block_storage
    cdef double[:, ::1] A_mantissas, step_weights, marginals, mass_scales
    cdef int32_t[:, ::1] A_exponents

    cdef readonly tuple Gamma
    cdef readonly double[:, ::1] non_descendants  # [v, u]: mass with u outside v's descendants
    cdef readonly double[::1] closed_mass  # by block: sum of H(U) R(U)

    def __init__(self, table, layout, reach, source_gauges, target_gauges, floors, batch, stop):
        cdef int j, u, n_outer = 0
        self.table, self.n, self.stop = table, table.n, stop
        self.pivot_bits, self.slice_bits = layout.pivot_bits, layout.slice_bits
        if self.n > MAX_VARIABLES or not 0 <= self.pivot_bits <= min(MAX_PIVOTS, self.slice_bits):
            raise ValueError(f"The kernels do not support {layout}.")
        self.inner_bits = self.slice_bits - self.pivot_bits
        self.n_patterns, self.n_pivot_steps = 1 << self.pivot_bits, 3 ** layout.pivot_bits
        self.source_start = reach.source << layout.slice_bits
        self.forced, self.n_forced = reach.forced << layout.slice_bits, reach.forced.bit_count()
        self.reachable = self.forced | reach.optional << layout.slice_bits
        for j in range(self.pivot_bits, self.slice_bits):
            self.strides[j] = <int64_t>1 << (j - self.pivot_bits)
        for j in range(self.slice_bits, self.n):
            if (self.reachable & ~self.forced) >> j & 1:
                self.strides[j] = <int64_t>1 << (self.slice_bits + n_outer)
                n_outer += 1
        self.reachable |= (<uint64_t>1 << self.slice_bits) - 1
        for u in range(1, self.n_patterns):
            self.ternary[u] = 3 * self.ternary[u >> 1] + (u & 1)
        self.source_forward, self.source_backward = source_gauges
        self.target_forward, self.target_backward = target_gauges
        self.subset_floors, self.step_floors = floors
        self.A_walks = open_walks(table, table.mantissas, table.exponents, self.pivot_bits)
        self.block_storage = np.empty((batch, sizeof(Block)), np.uint8)
        self.A_mantissas = np.empty((batch, self.n * self.n_patterns))
        self.A_exponents = np.empty((batch, self.n * self.n_patterns), np.int32)
        self.step_weights = np.empty((batch, self.n_pivot_steps))

    def __dealloc__(self):
        close_walks(self.A_walks, self.n)
        close_walks(self.Gamma_walks, self.n)

    def prepare_read_out(self):
        size, batch = len(self.table.masks), self.step_weights.shape[0]
        self.Gamma = np.zeros(size), np.full(size, ZERO_EXPONENT, np.int32)
        self.Gamma_walks = open_walks(self.table, self.Gamma[0], self.Gamma[1], self.pivot_bits)
        self.marginals = np.empty((batch, self.n * self.n_patterns))
        self.mass_scales = np.empty((batch, self.n_patterns))
        self.non_descendants = np.zeros((self.n, self.n))
        self.closed_mass = np.zeros(<int64_t>1 << self.inner_bits)

    def start_batch(self, blocks):
        self.blocks = blocks

    def compute_A(self, int child):
        """Eq. 11, for one child and every block of the batch that can add it."""
        cdef Py_ssize_t slot
        cdef unsigned saved
        with nogil:
            saved = flush_denormals()
            for slot in range(self.blocks.shape[0]):
                if self.can_add(slot, child):
                    compute_A(
                        &self.A_walks[child],
                        self.block_start(slot),
                        wide_from(self.A(slot), child << self.pivot_bits),
                    )
            restore_denormals(saved)

    def forward_pivot_steps(
        self, int first, int last, const double[::1] source, double[::1] H, Workspace workspace
    ):
        """Weigh each row of the blocks' tiles by H(U), and take the steps among the pivots."""
        cdef PivotSteps steps
        cdef Block* block
        cdef double* weights
        cdef double weight, H_of_U
        cdef double sums[MAX_ROWS]
        cdef int slot, u, s, i
        cdef unsigned saved
        with nogil:
            saved = flush_denormals()
            for slot in range(first, last):
                block, weights = self.open_block(slot), &self.step_weights[slot, 0]
                for s in range(self.n_patterns):
                    sums[s] = H[self.place(block, s)]
                for u in range(self.n_patterns):
                    if not block.source_matters[u]:
                        continue
                    H_of_U = source[self.place(block, u)] if self.forced else sums[u]
                    workspace.steps += self.list_pivot_steps(slot, u, &steps)
                    for i in range(steps.size):
                        s = steps.patterns[i]
                        weight = H_of_U * steps.mantissas[i] * power_of_two(
                            block.source_forward[u] + steps.exponents[i] - block.target_forward[s]
                        )
                        weights[self.ternary[u] + self.ternary[s]] = weight
                        if i or self.forced:
                            sums[s] -= weight
                for s in range(self.n_patterns):
                    H[self.place(block, s)] = sums[s]
            restore_denormals(saved)

    def forward_tiles(self, const int64_t[::1] patterns, double[::1] H, Workspace workspace):
        """Push the tiles of some pivot patterns. No other pattern's H is touched."""
        cdef Tile* tile = &workspace.tile
        cdef int group, slot, i, n_slots = self.blocks.shape[0]
        cdef unsigned saved
        with nogil:
            saved = flush_denormals()
            # A few blocks at a time: their A stays in cache, and they share most targets.
            for group in range(0, n_slots, 8):
                for i in range(patterns.shape[0]):
                    for slot in range(group, min(group + 8, n_slots)):
                        if self.open_tile(workspace, slot, patterns[i]):
                            push_forward(tile, &H[self.place(self.block(slot), patterns[i])])
            restore_denormals(saved)

    def backward(
        self,
        int first,
        int last,
        double[::1] source,
        const double[::1] R,
        const double[::1] H,
        int64_t total_exponent,
        Workspace workspace,
    ):
        """Add the blocks' steps to the source's R. Given H, keep what read_out needs too."""
        cdef Tile* tile = &workspace.tile
        cdef bint reads_out = H is not None
        cdef double[:, ::1] row_sums = np.empty((last - first, self.n_pivot_steps))
        cdef double* marginals = NULL
        cdef int slot, s, k
        cdef unsigned saved
        with nogil:
            saved = flush_denormals()
            for slot in range(first, last):
                workspace.steps += self.weigh_backward_rows(slot)
                memset(&row_sums[slot - first, 0], 0, 8 * self.n_pivot_steps)
                if reads_out:
                    self.clear_marginals(slot)
            for s in range(self.n_patterns):
                for slot in range(first, last):
                    if self.open_tile(workspace, slot, s):
                        if reads_out:
                            marginals = &self.marginals[slot, 0]
                        pull_backward(tile, &R[self.place(self.block(slot), s)], marginals)
                        for k in range(tile.n_rows):
                            row_sums[
                                slot - first, self.ternary[tile.rows[k]] + self.ternary[s]
                            ] = tile.row_weights[k]
            for slot in range(first, last):
                if reads_out:
                    marginals = &self.marginals[slot, 0]
                self.backward_pivot_steps(
                    slot, &row_sums[slot - first, 0], &source[0], &R[0], marginals
                )
                if reads_out:
                    self.scale_masses(slot, &H[0], &source[0], total_exponent)
            restore_denormals(saved)

    def read_out(self, int child):
        """Fold the batch into the child's Gamma (Eq. 35) and its non-descendant sums.

        H(U) A_v(U) K_v(U) is the weight of the DAGs in which v's non-descendants are exactly U.
        """
        cdef double masses[MAX_ROWS]
        cdef double mantissas[MAX_ROWS]
        cdef int32_t exponents[MAX_ROWS]
        cdef const double* marginals
        cdef Wide A
        cdef int slot, u
        cdef unsigned saved
        with nogil:
            saved = flush_denormals()
            for slot in range(self.blocks.shape[0]):
                if not self.can_add(slot, child):
                    continue
                A = wide_from(self.A(slot), child << self.pivot_bits)
                marginals = &self.marginals[slot, child << self.pivot_bits]
                for u in range(self.n_patterns):
                    masses[u] = -marginals[u] * self.mass_scales[slot, u]
                    if masses[u] == 0:
                        mantissas[u], exponents[u] = 0, ZERO_EXPONENT
                    else:
                        mantissas[u], exponents[u] = masses[u] / A.mantissa[u], -A.exponent[u]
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

    cdef Block* open_block(self, int slot) noexcept nogil:
        cdef Block* block = self.block(slot)
        cdef int j, s, cardinality
        cdef int64_t place
        block.index, block.n_free = self.blocks[slot], 0
        block.cardinality = count_bits(self.block_start(slot))
        for j in range(self.pivot_bits, self.n):
            if self.can_add(slot, j) and not self.forced >> j & 1:
                block.free[block.n_free] = j
                block.n_free += 1
        for s in range(self.n_patterns):
            place, cardinality = self.place(block, s), block.cardinality + count_bits(s)
            block.source_forward[s] = self.source_forward[place]
            block.source_backward[s] = self.source_backward[place]
            block.target_forward[s] = self.target_forward[place]
            block.target_backward[s] = self.target_backward[place]
            block.source_matters[s] = (
                block.source_forward[s] + block.source_backward[s]
                > self.subset_floors[cardinality]
            )
            block.target_matters[s] = (
                block.target_forward[s] + block.target_backward[s]
                > self.subset_floors[cardinality + self.n_forced]
            )
        memset(&self.step_weights[slot, 0], 0, 8 * self.n_pivot_steps)
        return block

    cdef inline int list_pivot_steps(self, int slot, int u, PivotSteps* steps) noexcept nogil:
        """prod(-A_j(U)) over the forced variables and each set of further pivots.

        A negligible step gets mantissa zero. Returns the number of real steps that remain.
        """
        cdef const Block* block = self.block(slot)
        cdef Wide A = wide_from(self.A(slot), u)
        cdef int i, j, s, size = 1, n_kept = 0, shift = self.pivot_bits
        cdef double mantissa = 1
        cdef int64_t exponent = 0
        cdef int64_t floor = (
            self.step_floors[block.cardinality + count_bits(u)] - block.source_forward[u]
        )
        cdef bint matters
        for j in range(self.slice_bits, self.n):
            if self.forced >> j & 1:
                mantissa *= -A.mantissa[j << shift]
                exponent += A.exponent[j << shift]
        steps.patterns[0], steps.mantissas[0], steps.exponents[0] = u, mantissa, exponent
        steps.n_added = 0
        for j in range(shift):
            if u >> j & 1:
                continue
            mantissa, exponent = -A.mantissa[j << shift], A.exponent[j << shift]
            for i in range(size):
                steps.patterns[size + i] = steps.patterns[i] | 1 << j
                steps.mantissas[size + i] = steps.mantissas[i] * mantissa
                steps.exponents[size + i] = steps.exponents[i] + exponent
            steps.added[steps.n_added] = j
            steps.n_added += 1
            size *= 2
        steps.size = size
        for i in range(size):
            s = steps.patterns[i]
            matters = block.target_matters[s] & (
                steps.exponents[i] + block.target_backward[s] > floor
            )
            steps.mantissas[i] *= matters
            n_kept += matters
        return n_kept - (not self.forced)

    cdef inline bint open_tile(self, Workspace workspace, int slot, int s) noexcept nogil:
        """Build the tile of pivot pattern s, unless it has no step to take."""
        cdef const Block* block = self.block(slot)
        if not block.target_matters[s] or not block.n_free or is_raised(&self.stop[0]):
            return False
        cdef Tile* tile = &workspace.tile
        cdef const double* weights = &self.step_weights[slot, self.ternary[s]]
        cdef int u = 0, n_rows = 0
        cdef int64_t n_steps
        while True:  # over the subsets u of s, ascending
            tile.rows[n_rows], tile.row_weights[n_rows] = u, weights[self.ternary[u]]
            n_rows += weights[self.ternary[u]] != 0
            if u == s:
                break
            u = (u - s) & s
        tile.n_rows, tile.pattern, tile.A = n_rows, s, self.A(slot)
        tile.cardinality = block.cardinality + self.n_forced + count_bits(s)
        tile.forward_gauge = &self.target_forward[self.place(block, s)]
        tile.backward_gauge = &self.target_backward[self.place(block, s)]
        tile.subset_floors, tile.step_floors = &self.subset_floors[0], &self.step_floors[0]
        n_steps = build_tile(tile, block.free, block.n_free, self.strides)
        workspace.steps += n_steps
        return n_steps != 0

    cdef int weigh_backward_rows(self, int slot) noexcept nogil:
        cdef const Block* block = self.open_block(slot)
        cdef double* weights = &self.step_weights[slot, 0]
        cdef PivotSteps steps
        cdef int u, s, i, n_steps = 0
        for u in range(self.n_patterns):
            if block.source_matters[u]:
                n_steps += self.list_pivot_steps(slot, u, &steps)
                for i in range(steps.size):
                    s = steps.patterns[i]
                    weights[self.ternary[u] + self.ternary[s]] = steps.mantissas[i] * power_of_two(
                        steps.exponents[i] + block.target_backward[s] - block.source_backward[u]
                    )
        return n_steps

    cdef void clear_marginals(self, int slot) noexcept nogil:
        cdef int j
        for j in range(self.n):
            if self.can_add(slot, j):
                memset(&self.marginals[slot, j << self.pivot_bits], 0, 8 * self.n_patterns)

    cdef void backward_pivot_steps(
        self, int slot, const double* row_sums, double* source, const double* R, double* marginals
    ) noexcept nogil:
        """Complete R in one block, from the tiles' row sums and the steps among the pivots."""
        cdef const Block* block = self.block(slot)
        cdef const double* weights = &self.step_weights[slot, 0]
        cdef double terms[MAX_ROWS]
        cdef double R_of_P[MAX_ROWS]
        cdef double share
        cdef int u, i, j, size, step, added, absent
        for u in range(self.n_patterns):
            R_of_P[u] = R[self.place(block, u)]
        for u in range(self.n_patterns - 1, -1, -1):
            if not block.source_matters[u]:
                continue
            absent = ~u & (self.n_patterns - 1)
            size, added = 1 << count_bits(absent), 0
            for i in range(size):
                step = self.ternary[u] + self.ternary[u | added]
                terms[i] = row_sums[step] + weights[step] * R_of_P[u | added]
                added = (added - absent) & absent
            if not self.forced:
                terms[0] = row_sums[2 * self.ternary[u]]  # staying at U is no step
            for j in range(self.pivot_bits - 1, -1, -1):
                if absent >> j & 1:
                    size, share = size >> 1, 0
                    for i in range(size):
                        share += terms[size + i]
                        terms[i] += terms[size + i]
                    if marginals != NULL:
                        marginals[(j << self.pivot_bits) + u] = share
            source[self.place(block, u)] -= terms[0]
            if not self.forced:
                R_of_P[u] = source[self.place(block, u)]
            elif marginals != NULL:
                for j in range(self.slice_bits, self.n):
                    if self.forced >> j & 1:
                        marginals[(j << self.pivot_bits) + u] = terms[0]

    cdef void scale_masses(
        self, int slot, const double* H, const double* R, int64_t total_exponent
    ) noexcept nogil:
        """What turns a gauged part of R(U) into a share of the total: H(U) and the gauges."""
        cdef const Block* block = self.block(slot)
        cdef double scale
        cdef int u
        for u in range(self.n_patterns):
            scale = H[self.place(block, u)] * block.source_matters[u] * power_of_two(
                block.source_forward[u] + block.source_backward[u] - total_exponent
            )
            self.mass_scales[slot, u] = scale
            self.closed_mass[block.index] += scale * R[self.place(block, u)]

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


def count_live_subsets(gauges, const int64_t[::1] subset_floors, int pivot_bits, int n_fixed):
    """For each block of a slice with ``n_fixed`` variables set, how many subsets matter."""
    cdef const int32_t[::1] forward = gauges[0], backward = gauges[1]
    cdef Py_ssize_t n_blocks = forward.shape[0] >> pivot_bits, block, s, place
    cdef int32_t[::1] counts = np.zeros(n_blocks, np.int32)
    with nogil:
        for s in range(1 << pivot_bits):
            for block in range(n_blocks):
                place = s * n_blocks + block
                counts[block] += (
                    forward[place] + backward[place] > subset_floors[n_fixed + count_bits(place)]
                )
    return np.asarray(counts)
