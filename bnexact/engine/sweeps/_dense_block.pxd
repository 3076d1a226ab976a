# All the steps out of one block at once, in plain doubles, where none is skipped.
#
# The step from pivot pattern u to pattern s and a set T of other variables weighs
# -D[u, s] eta[u, T]. Both tables are built once for the block, and the sums are products of the
# triangular D with panels of columns T. eta is stored as two halves, whose lines multiply. Each
# is built by doubling: a variable adds a copy of the earlier lines, times its factors.

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from bnexact.engine.numerics._machine cimport is_raised
from bnexact.engine.numerics._quads cimport (
    quad,
    quad_add,
    quad_fma,
    quad_load,
    quad_load_transposed,
    quad_mul,
    quad_splat,
    quad_store,
    quad_store_transposed,
)
from bnexact.engine.sweeps._block cimport A_of, Block, place_of, slice_of
from bnexact.engine.sweeps._panel_products cimport (
    MAX_PANELS,
    WIDTH,
    Panels,
    dot_panels,
    pack_four,
    pull_panel,
    push_panel,
)
from bnexact.engine.sweeps._pivot_steps cimport Pairs


cdef struct Dense:
    const Block* block
    Pairs* pairs
    Panels* panels
    double* factors  # [variable, u]: -A_j(u)

    # eta's lines: one of zeros, which pads the last panel; the low half; the high half.
    int low_bits
    double* eta
    double* adjoint
    uint64_t* members  # by line: its T


cdef struct Column:
    Py_ssize_t high  # where its two lines of eta start
    Py_ssize_t low
    double* target  # H or R of the block that T leads to


cdef struct Cursor:
    # Runs over the columns whose target falls to one of n_owners.
    int64_t next
    uint64_t owner
    uint64_t n_owners


cdef inline void list_factor(Dense* dense, int variable) noexcept nogil:
    cdef const double* A = A_of(dense.block, variable).mantissa
    cdef Py_ssize_t u, size = dense.block.size
    cdef double* factors = dense.factors + variable * size
    for u in range(0, size, 4):
        quad_store(factors + u, quad_mul(quad_load(A + u), quad_splat(-1)))


cdef inline void list_factors(Dense* dense) noexcept nogil:
    cdef int i
    for i in range(dense.block.pivot_bits):
        list_factor(dense, i)
    for i in range(dense.block.n_free):
        list_factor(dense, dense.block.free[i])
    for i in range(dense.block.n_forced):
        list_factor(dense, dense.block.forced[i])


cdef inline void multiply_lines(
    double* target, const double* source, const double* factors, int n_lines, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t _line, u
    for _line in range(n_lines):
        for u in range(0, size, 4):
            quad_store(target + u, quad_mul(quad_load(source + u), quad_load(factors + u)))
        source, target = source + size, target + size


cdef inline void add_product(double* total, quad a, const double* b) noexcept nogil:
    quad_store(total, quad_fma(a, quad_load(b), quad_load(total)))


cdef inline Py_ssize_t high_start(const Dense* dense) noexcept nogil:
    return 1 + (1 << dense.low_bits)


cdef inline void build_half(
    Dense* dense, Py_ssize_t start, const int* variables, int n_variables
) noexcept nogil:
    """Eq. 33. The line of the empty set is already there."""
    cdef Py_ssize_t i, line, size = dense.block.size
    cdef double* table = dense.eta + start * size
    cdef uint64_t* members = dense.members + start
    for i in range(n_variables):
        multiply_lines(
            table + (size << i), table, dense.factors + variables[i] * size, 1 << i, size
        )
        for line in range(1 << i):
            members[(1 << i) + line] = members[line] | <uint64_t>1 << variables[i]


cdef inline void build_eta(Dense* dense, const double* H) noexcept nogil:
    """The high half also carries the forced variables and, if given, -H(u)."""
    cdef const Block* block = dense.block
    dense.low_bits = (block.n_free + 1) // 2
    cdef Py_ssize_t u, i, size = block.size
    cdef double* high = dense.eta + high_start(dense) * size
    for u in range(size):
        dense.eta[size + u] = 1
        high[u] = 1 if H == NULL else -H[u]
    dense.members[1] = dense.members[high_start(dense)] = 0
    for i in range(block.n_forced):
        multiply_lines(high, high, dense.factors + block.forced[i] * size, 1, size)
        dense.members[high_start(dense)] |= <uint64_t>1 << block.forced[i]
    build_half(dense, 1, block.free, dense.low_bits)
    build_half(dense, high_start(dense), block.free + dense.low_bits, block.n_free - dense.low_bits)


cdef inline Cursor first_column(const Dense* dense, int owner, int n_owners) noexcept nogil:
    """An empty T stays within the block, unless variables are forced."""
    return Cursor(0 if dense.block.n_forced else 1, owner, n_owners)


cdef inline bint next_panel(const Dense* dense, Cursor* cursor, Column* columns) noexcept nogil:
    """Returns whether any column was left."""
    cdef const Block* block = dense.block
    cdef int64_t high, low, end = <int64_t>1 << block.n_free
    cdef int i, n_columns = 0
    cdef uint64_t start, scrambled
    while n_columns < WIDTH and cursor.next < end:
        high = high_start(dense) + (cursor.next >> dense.low_bits)
        low = 1 + (cursor.next & ((1 << dense.low_bits) - 1))
        start = block.start | dense.members[high] | dense.members[low]
        columns[n_columns] = Column(
            high * block.size,
            low * block.size,
            slice_of(block, start).sums + place_of(block, start),
        )
        # Fibonacci hashing deals any regular set of targets out evenly.
        scrambled = (start >> block.pivot_bits) * 0x9E3779B97F4A7C15ULL
        n_columns += (scrambled >> 32) * cursor.n_owners >> 32 == cursor.owner
        cursor.next += 1
    for i in range(n_columns, WIDTH):
        columns[i] = Column(0, 0, dense.panels.spare)
    return n_columns and not is_raised(block.stop)


cdef inline void pack_eta(
    double* panel, const Column* columns, const double* eta, Py_ssize_t size
) noexcept nogil:
    cdef Column four[4]
    cdef quad values[4]
    cdef Py_ssize_t first, u, i
    for first in range(0, WIDTH, 4):
        for i in range(4):
            four[i] = columns[first + i]
        for u in range(0, size, 4):
            for i in range(4):
                values[i] = quad_mul(
                    quad_load(eta + four[i].high + u), quad_load(eta + four[i].low + u)
                )
            quad_store_transposed(panel + u * WIDTH + first, WIDTH, values)


cdef inline void unpack_eta(
    const double* panel, const Column* columns, const double* eta, double* adjoint, Py_ssize_t size
) noexcept nogil:
    """The adjoint of pack_eta."""
    cdef Column four[4]
    cdef quad values[4]
    cdef Py_ssize_t first, u, i, high, low
    for first in range(0, WIDTH, 4):
        for i in range(4):
            four[i] = columns[first + i]
        for u in range(0, size, 4):
            quad_load_transposed(panel + u * WIDTH + first, WIDTH, values)
            for i in range(4):
                high, low = four[i].high + u, four[i].low + u
                add_product(adjoint + high, values[i], eta + low)
                add_product(adjoint + low, values[i], eta + high)


cdef inline void pack_targets(double* panel, const Column* columns, Py_ssize_t size) noexcept nogil:
    cdef const double* targets[4]
    cdef Py_ssize_t first, i
    for first in range(0, WIDTH, 4):
        for i in range(4):
            targets[i] = columns[first + i].target
        pack_four(panel + first, targets, size)


cdef inline void add_to_targets(
    const double* panel, const Column* columns, Py_ssize_t size
) noexcept nogil:
    cdef double* targets[4]
    cdef quad values[4]
    cdef Py_ssize_t first, s, i
    for first in range(0, WIDTH, 4):
        for i in range(4):
            targets[i] = columns[first + i].target
        for s in range(0, size, 4):
            quad_load_transposed(panel + s * WIDTH + first, WIDTH, values)
            for i in range(4):
                quad_store(targets[i] + s, quad_add(values[i], quad_load(targets[i] + s)))


cdef inline void push_columns(
    Dense* dense, const double* H, int owner, int n_owners
) noexcept nogil:
    """Eq. 24: add the steps that leave the block to the H of one owner's targets."""
    cdef Column columns[WIDTH]
    cdef Cursor cursor = first_column(dense, owner, n_owners)
    cdef double* panel = dense.panels.eta
    build_eta(dense, H)
    while next_panel(dense, &cursor, columns):
        pack_eta(panel, columns, dense.eta, dense.block.size)
        push_panel(dense.pairs, panel)
        add_to_targets(panel, columns, dense.block.size)


cdef inline void pull_columns(Dense* dense) noexcept nogil:
    """Sum the steps that leave the block into D's adjoint and, for the read-out, the marginals."""
    cdef Column columns[MAX_PANELS][WIDTH]
    cdef Cursor cursor = first_column(dense, 0, 1)
    cdef Panels* panels = dense.panels
    cdef bint reads_out = dense.block.marginals != NULL
    cdef Py_ssize_t i, n_panels = MAX_PANELS, stride = panels.stride, size = dense.block.size
    build_eta(dense, NULL)
    cdef Py_ssize_t n_lines = high_start(dense) + (1 << (dense.block.n_free - dense.low_bits))
    if reads_out:
        memset(dense.adjoint, 0, 8 * n_lines * size)
    while n_panels == MAX_PANELS:
        n_panels = 0
        while n_panels < MAX_PANELS and next_panel(dense, &cursor, columns[n_panels]):
            pack_eta(panels.eta + n_panels * stride, columns[n_panels], dense.eta, size)
            pack_targets(panels.R + n_panels * stride, columns[n_panels], size)
            n_panels += 1
        if n_panels:
            dot_panels(dense.pairs, panels, n_panels)
        for i in range(n_panels if reads_out else 0):
            pull_panel(dense.pairs, panels.R + i * stride)
            unpack_eta(panels.R + i * stride, columns[i], dense.eta, dense.adjoint, size)
    if reads_out:
        marginalise_eta(dense)


cdef inline void marginalise_half(
    Dense* dense, Py_ssize_t start, const int* variables, int n_variables
) noexcept nogil:
    """Run the doubling backwards, which yields every variable's share in one sweep."""
    cdef Py_ssize_t i, line, u, lower, upper, size = dense.block.size
    cdef const double* eta = dense.eta
    cdef double* adjoint = dense.adjoint
    cdef const double* factors
    cdef double* marginals
    cdef quad value
    for i in range(n_variables - 1, -1, -1):
        factors = dense.factors + variables[i] * size
        marginals = dense.block.marginals + variables[i] * dense.block.line
        for line in range(start, start + (1 << i)):
            lower, upper = line * size, (line + (1 << i)) * size
            for u in range(0, size, 4):
                value = quad_load(adjoint + upper + u)
                add_product(marginals + u, value, eta + upper + u)
                add_product(adjoint + lower + u, value, factors + u)


cdef inline void marginalise_eta(Dense* dense) noexcept nogil:
    """Eq. 32: each free or forced variable's line gets the terms whose T holds it."""
    cdef const Block* block = dense.block
    cdef Py_ssize_t i, high = high_start(dense), size = block.size
    marginalise_half(dense, 1, block.free, dense.low_bits)
    marginalise_half(dense, high, block.free + dense.low_bits, block.n_free - dense.low_bits)
    for i in range(block.n_forced):
        multiply_lines(
            block.marginals + block.forced[i] * block.line, dense.adjoint + high * size,
            dense.eta + high * size, 1, size,
        )
