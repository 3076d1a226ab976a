# All the steps out of one block at once, in plain doubles, where none is skipped.
#
# The step from pivot pattern u to pattern s and a set T of other variables weighs
# -D[u, s] eta[u, T]. Both tables are built once for the block, and the sums are products of the
# triangular D with panels of columns T. eta is stored as two halves, whose lines multiply.

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memset

from bnexact.engine.sweeps._eta_tables cimport multiply_lines, unmultiply_lines
from bnexact.engine.numerics._machine cimport is_raised
from bnexact.engine.sweeps.dense._pivot_steps cimport Pairs
from bnexact.engine.sweeps.dense._panel_products cimport (
    WIDTH,
    PanelColumn,
    add_to_targets,
    dot_panels,
    pack_eta,
    pack_targets,
    pull_panel,
    push_panel,
    unpack_eta,
)
from bnexact.engine.sweeps.tiled._tile_rows cimport MAX_VARIABLES


cdef enum:
    MAX_PANELS = 16  # taken together backward, for long dot products


cdef struct Dense:
    Pairs pairs
    Py_ssize_t size  # the number of pivot patterns
    double* factors  # [variable, u]: -A_j(u)
    int n_free
    int free[MAX_VARIABLES]  # the variables that T may hold
    int n_forced
    int forced[MAX_VARIABLES]  # those that it must hold
    const int64_t* strides  # by variable, in the target arrays
    const uint8_t* stop

    # eta's lines: one of zeros, which pads the last panel; the low half; the high half.
    int low_bits
    double* eta
    double* adjoint
    int64_t* offsets  # by line: of the block that its T leads to
    double* spare  # the target of the padding

    Py_ssize_t panel_stride
    double* eta_panels
    double* R_panels


cdef inline Py_ssize_t high_start(const Dense* dense) noexcept nogil:
    return 1 + (1 << dense.low_bits)


cdef inline void build_half(
    Dense* dense, Py_ssize_t start, const int* variables, int n_variables
) noexcept nogil:
    """Eq. 33. The line of the empty set is already there."""
    cdef Py_ssize_t i, line, size = dense.size
    cdef double* table = dense.eta + start * size
    cdef int64_t* offsets = dense.offsets + start
    offsets[0] = 0
    for i in range(n_variables):
        multiply_lines(
            table + (size << i), table, dense.factors + variables[i] * size, 1 << i, size
        )
        for line in range(1 << i):
            offsets[(1 << i) + line] = offsets[line] + dense.strides[variables[i]]


cdef inline void build_eta(Dense* dense, const double* H) noexcept nogil:
    """The high half also carries the forced variables and, if given, -H(u)."""
    dense.low_bits = (dense.n_free + 1) // 2
    cdef Py_ssize_t u, i, size = dense.size
    cdef double* high = dense.eta + high_start(dense) * size
    for u in range(size):
        dense.eta[size + u] = 1
        high[u] = 1 if H == NULL else -H[u]
    for i in range(dense.n_forced):
        multiply_lines(high, high, dense.factors + dense.forced[i] * size, 1, size)
    build_half(dense, 1, dense.free, dense.low_bits)
    build_half(dense, high_start(dense), dense.free + dense.low_bits, dense.n_free - dense.low_bits)


cdef struct Cursor:
    # Runs over the columns whose target falls to one of n_owners.
    int64_t next
    double* targets
    int64_t origin  # the block's own place in them
    uint64_t owner
    uint64_t n_owners


cdef inline Cursor all_columns(const Dense* dense, double* targets, int64_t origin) noexcept nogil:
    """An empty T stays within the block, unless variables are forced."""
    return Cursor(0 if dense.n_forced else 1, targets, origin, 0, 1)


cdef inline bint next_panel(
    const Dense* dense, Cursor* cursor, PanelColumn* columns
) noexcept nogil:
    """Returns whether any column was left."""
    cdef int64_t high, low, place, end = <int64_t>1 << dense.n_free
    cdef int i, n_columns = 0
    cdef uint64_t scrambled
    while n_columns < WIDTH and cursor.next < end:
        high = high_start(dense) + (cursor.next >> dense.low_bits)
        low = 1 + (cursor.next & ((1 << dense.low_bits) - 1))
        place = cursor.origin + dense.offsets[high] + dense.offsets[low]
        columns[n_columns] = PanelColumn(
            high * dense.size, low * dense.size, cursor.targets + place
        )
        # Fibonacci hashing deals any regular set of targets out evenly.
        scrambled = <uint64_t>(place >> dense.pairs.pivot_bits) * 0x9E3779B97F4A7C15ULL
        n_columns += (scrambled >> 32) * cursor.n_owners >> 32 == cursor.owner
        cursor.next += 1
    for i in range(n_columns, WIDTH):
        columns[i] = PanelColumn(0, 0, dense.spare)
    return n_columns and not is_raised(dense.stop)


cdef inline void push_columns(Dense* dense, Cursor cursor) noexcept nogil:
    """Eq. 24: add the steps that leave the block to H."""
    cdef PanelColumn columns[WIDTH]
    while next_panel(dense, &cursor, columns):
        pack_eta(dense.eta_panels, columns, dense.eta, dense.size)
        push_panel(&dense.pairs, dense.eta_panels)
        add_to_targets(dense.eta_panels, columns, dense.size)


cdef inline void pull_columns(Dense* dense, Cursor cursor, bint reads_out) noexcept nogil:
    """Sum the steps that leave the block into D's adjoint and, for the read-out, into eta's."""
    cdef PanelColumn columns[MAX_PANELS][WIDTH]
    cdef Py_ssize_t i, n_panels = MAX_PANELS, stride = dense.panel_stride, size = dense.size
    cdef Py_ssize_t n_lines = high_start(dense) + (1 << (dense.n_free - dense.low_bits))
    if reads_out:
        memset(dense.adjoint, 0, 8 * n_lines * size)
    while n_panels == MAX_PANELS:
        n_panels = 0
        while n_panels < MAX_PANELS and next_panel(dense, &cursor, columns[n_panels]):
            pack_eta(dense.eta_panels + n_panels * stride, columns[n_panels], dense.eta, size)
            pack_targets(dense.R_panels + n_panels * stride, columns[n_panels], size)
            n_panels += 1
        if n_panels:
            dot_panels(&dense.pairs, dense.eta_panels, dense.R_panels, n_panels, stride)
        for i in range(n_panels if reads_out else 0):
            pull_panel(&dense.pairs, dense.R_panels + i * stride)
            unpack_eta(dense.R_panels + i * stride, columns[i], dense.eta, dense.adjoint, size)


cdef inline void marginalise_half(
    Dense* dense, Py_ssize_t start, const int* variables, int n_variables, double* marginals,
    Py_ssize_t marginal_line,
) noexcept nogil:
    cdef Py_ssize_t i, size = dense.size
    cdef double* adjoint = dense.adjoint + start * size
    for i in range(n_variables - 1, -1, -1):
        unmultiply_lines(
            dense.eta + start * size + (size << i), adjoint + (size << i), adjoint,
            dense.factors + variables[i] * size, 1 << i, size,
            marginals + variables[i] * marginal_line,
        )


cdef inline void marginalise_eta(
    Dense* dense, double* marginals, Py_ssize_t marginal_line
) noexcept nogil:
    """Eq. 32: each free or forced variable's line gets the terms whose T holds it."""
    cdef Py_ssize_t i, high = high_start(dense), size = dense.size
    cdef int n_low = dense.low_bits, n_high = dense.n_free - n_low
    marginalise_half(dense, 1, dense.free, n_low, marginals, marginal_line)
    marginalise_half(dense, high, dense.free + n_low, n_high, marginals, marginal_line)
    for i in range(dense.n_forced):
        multiply_lines(
            marginals + dense.forced[i] * marginal_line, dense.adjoint + high * size,
            dense.eta + high * size, 1, size,
        )
