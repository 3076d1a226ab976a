# The sweep that takes every step, block by block, with one gauge of 2 for all subsets.
#
# The pivots are the lowest variables, so that a block is one stretch of an array.

cimport cython

from bnexact.engine.sweeps.dense._dense_block cimport (
    MAX_PANELS,
    Cursor,
    Dense,
    all_columns,
    build_eta,
    marginalise_eta,
    pull_columns,
    push_columns,
)
from bnexact.engine.sweeps.dense._pivot_steps cimport (
    LINE,
    build_D,
    complete_H,
    complete_R,
    count_pairs,
    list_pairs,
)
from bnexact.engine.sweeps.dense._panel_products cimport WIDTH
from bnexact.engine.numerics._wide cimport power_of_two, power_of_two_32


@cython.final
cdef class DenseWorkspace(Workspace):
    cdef Dense dense
    cdef double* unwanted_marginals

    def __init__(self, int pivot_bits, int n_free):
        if not 2 <= pivot_bits <= MAX_PIVOTS:
            raise ValueError(f"The dense kernels do not support {pivot_bits} pivots.")
        cdef Dense* dense = &self.dense
        cdef Py_ssize_t size = 1 << pivot_bits, lines = 1 + (2 << (n_free + 1) // 2)
        list_pairs(&dense.pairs, pivot_bits)
        dense.pairs.D = <double*>self.zeros(8 * LINE * count_pairs(&dense.pairs))
        dense.pairs.adjoint = <double*>self.zeros(8 * LINE * count_pairs(&dense.pairs))
        dense.pairs.factors = dense.factors = <double*>self.zeros(8 * size * MAX_VARIABLES)
        dense.size = size
        dense.eta = <double*>self.zeros(8 * size * lines)
        dense.adjoint = <double*>self.zeros(8 * size * lines)
        dense.offsets = <int64_t*>self.zeros(8 * lines)
        dense.spare = <double*>self.zeros(8 * size)
        dense.panel_stride = (size + 4) * WIDTH  # no multiple of a page, which caches handle badly
        dense.eta_panels = <double*>self.zeros(8 * dense.panel_stride * MAX_PANELS)
        dense.R_panels = <double*>self.zeros(8 * dense.panel_stride * MAX_PANELS)
        self.unwanted_marginals = <double*>self.zeros(8 * size)


@cython.final
cdef class DenseSweep(Sweep):
    def __init__(self, plan, reach, batch, stop):
        super().__init__(plan, reach, batch, stop, 1 << plan.layout.pivot_bits)

    def complete_forward(
        self, int first, int last, const double[::1] source, double[::1] H, DenseWorkspace workspace
    ):
        """Take the steps that stay within these blocks, which complete their H."""
        cdef int slot
        cdef unsigned saved
        with nogil:
            saved = flush_denormals()
            for slot in range(first, first if self.forced else last):
                self.open_block(&workspace.dense, slot)
                complete_H(&workspace.dense.pairs, &H[self.place(slot)])
            restore_denormals(saved)

    def forward(
        self, share, const double[::1] source, double[::1] H, DenseWorkspace workspace
    ):
        """Push the batch to the blocks that fall to ``share``: (owner, number of owners)."""
        cdef Dense* dense = &workspace.dense
        cdef int slot, owner = share[0], n_owners = share[1]
        cdef Cursor cursor
        cdef unsigned saved
        with nogil:
            saved = flush_denormals()
            for slot in range(self.blocks.shape[0]):
                self.open_block(dense, slot)
                build_eta(dense, &source[self.place(slot)])
                cursor = all_columns(dense, &H[0], self.place(slot))
                cursor.owner, cursor.n_owners = owner, n_owners
                push_columns(dense, cursor)
            restore_denormals(saved)

    def backward(
        self,
        int first,
        int last,
        double[::1] source,
        const double[::1] R,
        const double[::1] H,
        DenseWorkspace workspace,
    ):
        """Add the blocks' steps to the source's R. Given H, keep what read_out needs too."""
        cdef Dense* dense = &workspace.dense
        cdef bint reads_out = H is not None
        cdef double* marginals = workspace.unwanted_marginals
        cdef int slot, line = self.line if reads_out else 0
        cdef int64_t place, n_entries = 9 * count_pairs(&dense.pairs)
        cdef unsigned saved
        with nogil:
            saved = flush_denormals()
            for slot in range(first, last):
                place = self.place(slot)
                self.open_block(dense, slot)
                build_eta(dense, NULL)
                memset(dense.pairs.adjoint, 0, 8 * LINE * count_pairs(&dense.pairs))
                pull_columns(dense, all_columns(dense, <double*>&R[0], place), reads_out)
                if reads_out:
                    marginals = self.clear_marginals(slot)
                    marginalise_eta(dense, marginals, line)
                complete_R(&dense.pairs, &source[place], not self.forced, marginals, line)
                if reads_out:
                    self.scale_masses(slot, &H[place], &source[place])
                workspace.steps += (n_entries << dense.n_free) - (0 if self.forced else dense.size)
            restore_denormals(saved)

    cdef inline int64_t place(self, int slot) noexcept nogil:
        return self.blocks[slot] << self.pivot_bits

    cdef void open_block(self, Dense* dense, int slot) noexcept nogil:
        cdef Wide A
        cdef double* factors
        cdef Py_ssize_t j, u, size = self.n_patterns
        dense.n_free = self.list_variables(slot, False, dense.free)
        dense.n_forced = self.list_variables(slot, True, dense.forced)
        dense.strides, dense.stop = self.strides, &self.stop[0]
        for j in range(self.n):
            if self.can_add(slot, j):
                A, factors = wide_from(self.A(slot), j * self.line), dense.factors + j * size
                for u in range(size):
                    factors[u] = -A.mantissa[u] * power_of_two_32(A.exponent[u])
        build_D(&dense.pairs)

    cdef void scale_masses(self, int slot, const double* H, const double* R) noexcept nogil:
        """What turns a part of R(U) into a share of the total: H(U) and the two gauges."""
        cdef double scale = power_of_two(2 - self.total_exponent), closed_mass = 0
        cdef int u
        for u in range(self.n_patterns):
            self.mass_scales[slot, u] = H[u] * scale
            closed_mass += H[u] * scale * R[u]
        self.closed_mass[self.blocks[slot]] = closed_mass
