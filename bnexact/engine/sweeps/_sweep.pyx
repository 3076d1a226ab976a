"""The forward sum H and the backward sum R over the steps that leave one slice of subsets.

Variables are numbered pivots first, then the slice's inner variables, then those that name the
slice. A block is the subsets that differ only in their pivots.

Blocks are taken in batches, none inside another. Each method does one independent share of a
batch, and writes only to what that share owns: the result does not depend on which thread runs
which. This file has what the tiled and the dense sweep share: A and the read-out.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memset

from bnexact.engine.numerics._machine cimport flush_denormals, restore_denormals
from bnexact.engine.sweeps.tiled._tile_rows cimport MAX_PIVOTS, MAX_ROWS, MAX_VARIABLES
from bnexact.engine.numerics._moebius cimport (
    Walk,
    add_to_Gamma,
    close_walks,
    compute_A,
    open_walks,
    unfold_to,
)
from bnexact.engine.numerics._wide cimport ZERO_EXPONENT, Wide, wide_from, wide_view

import numpy as np


def aligned_zeros(shape, dtype=np.float64):
    """An array that starts on a cache line, so that no vector straddles two."""
    n_bytes = np.prod(shape) * np.dtype(dtype).itemsize
    storage = np.zeros(n_bytes + 64, np.uint8)
    return storage[-storage.ctypes.data % 64:][:n_bytes].view(dtype).reshape(shape)


cdef class Workspace:
    """One thread's scratch memory."""

    cdef list arrays
    cdef readonly int64_t steps  # how many it has summed

    def __cinit__(self):
        self.arrays = []

    cdef void* zeros(self, Py_ssize_t n_bytes) except NULL:
        cdef uint8_t[::1] array = aligned_zeros(n_bytes, np.uint8)
        self.arrays.append(array)
        return &array[0]


cdef class Sweep:
    """The steps from the slice ``reach.source`` to the slices ``reach.targets``.

    The targets' arrays are laid end to end. Where the source is itself the first target, its H or
    R must be a view of the start of theirs. Neighbouring blocks are ``block_stride`` apart.
    """

    cdef int n, pivot_bits, inner_bits, slice_bits, n_patterns, line
    cdef int64_t total_exponent  # masses are shares of 2**total_exponent
    cdef uint64_t source_start, forced, reachable
    cdef int64_t strides[MAX_VARIABLES]
    cdef const uint8_t[::1] stop
    cdef Walk* A_walks
    cdef Walk* Gamma_walks
    cdef object table

    # The batch.
    cdef const int64_t[::1] blocks
    cdef double[:, ::1] A_mantissas, marginals, mass_scales
    cdef int32_t[:, ::1] A_exponents

    cdef readonly tuple Gamma
    cdef readonly double[:, ::1] non_descendants  # [v, u]: mass with u outside v's descendants
    cdef readonly double[::1] closed_mass  # by block: sum of H(U) R(U)

    def __init__(self, plan, reach, batch, stop, int64_t block_stride):
        cdef int j, n_outer = 0
        table, layout = plan.table, plan.layout
        self.table, self.n, self.stop = table, table.n, stop
        self.total_exponent = plan.total_exponent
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
            self.strides[j] = block_stride << (j - self.pivot_bits)
        for j in range(self.slice_bits, self.n):
            if (self.reachable & ~self.forced) >> j & 1:
                self.strides[j] = <int64_t>1 << (self.slice_bits + n_outer)
                n_outer += 1
        self.reachable |= (<uint64_t>1 << self.slice_bits) - 1
        self.A_walks = open_walks(table, table.mantissas, table.exponents, self.pivot_bits)
        self.A_mantissas = aligned_zeros((batch, self.n * self.line))
        self.A_exponents = aligned_zeros((batch, self.n * self.line), np.int32)

    def __dealloc__(self):
        close_walks(self.A_walks, self.n)
        close_walks(self.Gamma_walks, self.n)

    def prepare_read_out(self):
        size, batch = len(self.table.masks), self.A_mantissas.shape[0]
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

    cdef inline Wide A(self, int slot) noexcept nogil:
        return wide_view(&self.A_mantissas[slot, 0], &self.A_exponents[slot, 0])

    cdef inline uint64_t block_start(self, int slot) noexcept nogil:
        return self.source_start | self.blocks[slot] << self.pivot_bits

    cdef inline bint can_add(self, int slot, int variable) noexcept nogil:
        return (self.reachable & ~self.block_start(slot)) >> variable & 1

    cdef inline int list_variables(self, int slot, bint forced, int* variables) noexcept nogil:
        """Those beyond the pivots that a block's steps must add, or else may. Returns how many."""
        cdef int j, count = 0
        for j in range(self.pivot_bits, self.n):
            if self.can_add(slot, j) and <bint>(self.forced >> j & 1) == forced:
                variables[count] = j
                count += 1
        return count

    cdef inline double* clear_marginals(self, int slot) noexcept nogil:
        cdef int j
        for j in range(self.n):
            if self.can_add(slot, j):
                memset(&self.marginals[slot, j * self.line], 0, 8 * self.n_patterns)
        return &self.marginals[slot, 0]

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


include "tiled/_tiled_sweep.pxi"
include "dense/_dense_sweep.pxi"
