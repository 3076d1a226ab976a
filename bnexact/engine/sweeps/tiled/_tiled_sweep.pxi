# The sweep that skips negligible steps, tile by tile, with a gauge for every subset.
#
# The pivots are a slice's highest variables. Arrays are thus indexed by
# [slice, pivot pattern, block], and a tile's targets all lie in one pattern's stretch.

cimport cython
from libc.string cimport memcpy

from bnexact.engine.numerics._machine cimport count_bits, is_raised
from bnexact.engine.sweeps.tiled._tile_rows cimport Block, Rows, complete_rows, weigh_rows
from bnexact.engine.sweeps.tiled._tile cimport Column, Half, Tile, choose_columns, pull_backward, push_forward
from bnexact.engine.numerics._wide cimport power_of_two


cdef enum:
    GROUP = 8  # blocks whose A stays in cache while they take turns at one pattern's targets


@cython.final
cdef class TileWorkspace(Workspace):
    cdef Tile tile

    def __init__(self, int pivot_bits, int n_free, int64_t blas_from):
        cdef Py_ssize_t width = max(4, 1 << pivot_bits), lines = (1 << (n_free + 1) // 2) + 8
        cdef Half* half
        self.tile.blas_from = blas_from
        self.tile.matrix = <double*>self.zeros(8 * lines * lines)
        for i in range(2):
            half = &self.tile.low if i else &self.tile.high
            half.columns = <Column*>self.zeros(sizeof(Column) * lines)
            half.factors = <double*>self.zeros(8 * width * MAX_VARIABLES)
            half.table = <double*>self.zeros(8 * width * lines)
            half.adjoint = <double*>self.zeros(8 * width * lines)


@cython.final
cdef class TiledSweep(Sweep):
    """The gauges are (forward, backward) pairs of arrays. ``patterns`` puts larger ones first."""

    cdef const int32_t[::1] source_forward, source_backward, target_forward, target_backward
    cdef const int64_t[::1] subset_floors, step_floors, patterns
    cdef uint8_t[:, ::1] block_storage

    def __init__(self, plan, reach, batch, stop, source_gauges, target_gauges, patterns):
        super().__init__(plan, reach, batch, stop, 1)
        self.source_forward, self.source_backward = source_gauges
        self.target_forward, self.target_backward = target_gauges
        self.subset_floors, self.step_floors = plan.floors
        self.patterns = patterns
        self.block_storage = aligned_zeros((batch, (sizeof(Block) + 63) & ~63), np.uint8)

    def complete_forward(
        self, int first, int last, const double[::1] source, double[::1] H, TileWorkspace workspace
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

    def forward(
        self,
        const int64_t[::1] patterns,
        const double[::1] _source,
        double[::1] H,
        TileWorkspace workspace,
    ):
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
        double[::1] source,
        const double[::1] R,
        const double[::1] H,
        TileWorkspace workspace,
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
                    block.marginals = self.clear_marginals(slot)
            for i in range(self.n_patterns):
                s = self.patterns[i]
                for slot in range(first, last):
                    if self.is_due(slot, s):
                        self.pull_tile(workspace, slot, s, &R[self.place(self.block(slot), s)])
            for slot in range(first, last):
                block = self.block(slot)
                for s in range(self.n_patterns):
                    source[self.place(block, s)] = block.sums[s]
                if reads_out:
                    self.scale_masses(slot, &H[0])
            restore_denormals(saved)

    cdef inline Block* block(self, int slot) noexcept nogil:
        return <Block*>&self.block_storage[slot, 0]

    cdef inline int64_t place(self, const Block* block, int64_t pattern) noexcept nogil:
        return pattern << self.inner_bits | block.index

    cdef Block* open_block(self, int slot, bint forward) noexcept nogil:
        cdef Block* block = self.block(slot)
        cdef int s, size = count_bits(self.block_start(slot))
        cdef int32_t before, after
        cdef int64_t place
        cdef bint is_live
        block.index, block.line, block.A = self.blocks[slot], self.line, self.A(slot)
        block.n_free = self.list_variables(slot, False, block.free)
        block.n_forced = self.list_variables(slot, True, block.forced)
        block.marginals = NULL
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
        self, TileWorkspace workspace, int slot, int s, bint forward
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
        self, TileWorkspace workspace, int slot, int s, const double* R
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

    cdef void scale_masses(self, int slot, const double* H) noexcept nogil:
        """What turns a gauged part of R(U) into a share of the total: H(U) and the gauges."""
        cdef const Block* block = self.block(slot)
        cdef double scale
        cdef int64_t place
        cdef int u
        for u in range(self.n_patterns):
            place, scale = self.place(block, u), 0
            if block.live_lanes[u >> 2] >> (u & 3) & 1:
                scale = H[place] * power_of_two(
                    self.source_forward[place] - block.gauge[u] - self.total_exponent
                )
            self.mass_scales[slot, u] = scale
            self.closed_mass[block.index] += scale * block.sums[u]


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
