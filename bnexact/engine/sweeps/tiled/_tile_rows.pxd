# The rows of a tile: the subsets U of its set P that lack only pivots (and forced variables).
#
# They are handled in runs that differ in the two lowest pivots, one vector for each run. A row
# of a run that is negligible stays in the tile, with weight zero.

from libc.stdint cimport int32_t, uint8_t

from bnexact.engine.numerics._machine cimport count_bits, lowest_bit
from bnexact.engine.numerics._quads cimport (
    Shuffle,
    iquad,
    iquad_add,
    iquad_if_positive,
    iquad_load,
    iquad_max,
    iquad_positive_lanes,
    iquad_splat,
    iquad_sub,
    packing,
    quad,
    quad_add,
    quad_fma,
    quad_load,
    quad_mul,
    quad_power,
    quad_repack,
    quad_splat,
    quad_store,
    run_length,
    unpacking,
    visited_lanes,
    visited_mask,
)
from bnexact.engine.numerics._wide cimport ZERO_EXPONENT, Wide


cdef enum:
    MAX_PIVOTS = 8
    MAX_ROWS = 256
    MAX_RUNS = 64
    MAX_VARIABLES = 40


cdef struct Block:
    # The subsets that differ only in their pivots. Arrays are by pivot pattern.
    double sums[MAX_ROWS]  # H(U) or R(U)
    int32_t slack[MAX_ROWS]  # the forward gauge of U, less the floor for steps from it
    int32_t gauge[MAX_ROWS]  # forward: that of U; backward: minus that of U
    int32_t target_forward[MAX_ROWS]  # the gauges of P
    int32_t target_backward[MAX_ROWS]
    uint8_t matters[MAX_ROWS]  # whether P does
    uint8_t live_lanes[MAX_RUNS]  # which U of a run do
    Py_ssize_t index
    int cardinality  # of P, less its pivots
    int line  # the length of one variable's line in A and marginals
    Wide A  # where U holds j, A_j(U) reads -1, so that it drops out of prod(-A)
    double* marginals  # [v, u]: the part of the backward sum whose T holds v; NULL if unwanted
    int n_free
    int free[MAX_VARIABLES]  # the variables that its tiles may add
    int n_forced
    int forced[MAX_VARIABLES]  # those that all its steps add


cdef struct Rows:
    int pattern  # the pivots in P
    int n_added
    Py_ssize_t added[MAX_VARIABLES]  # the lines of the variables of P that a row may lack
    int run  # rows in a run
    int n_runs
    int starts[MAX_RUNS]
    int n_kept  # rows that are not negligible
    int width  # all rows, padded to a multiple of four
    double weights[MAX_ROWS + 8]


cdef inline void list_added(Rows* rows, const Block* block, int s) noexcept nogil:
    cdef int j, n_added = block.n_forced
    for j in range(n_added):
        rows.added[j] = block.forced[j] * block.line
    rows.pattern, rows.run = s, run_length(s & 3)
    while s:
        rows.added[n_added] = lowest_bit(s) * block.line
        n_added, s = n_added + 1, s & (s - 1)
    rows.n_added = n_added


cdef inline void weigh_rows(Rows* rows, const Block* block, int s, bint forward) noexcept nogil:
    """List the rows of pattern s, each with prod(-A_j(U)) over P - U, and forward times H(U)."""
    list_added(rows, block, s)
    cdef Py_ssize_t j, u = 0, high = s & ~3, run = rows.run, n_added = rows.n_added, n_runs = 0
    cdef int n_kept = 0, kept, visited = visited_mask(s & 3)
    cdef Wide A = block.A
    cdef Shuffle pack = packing(0, s & 3)
    cdef quad sign = quad_splat(-1 if n_added & 1 else 1), product
    cdef iquad zero = iquad_splat(ZERO_EXPONENT), onward = iquad_splat(block.target_backward[s])
    cdef iquad scale = iquad_splat(-block.target_forward[s]) if forward else onward
    cdef iquad exponents, margin
    while True:  # over the subsets u of the high pivots, ascending
        if block.live_lanes[u >> 2] & visited:
            product = quad_mul(sign, quad_load(block.sums + u)) if forward else sign
            exponents = iquad_splat(0)
            for j in range(n_added):
                product = quad_mul(product, quad_load(A.mantissa + u + rows.added[j]))
                exponents = iquad_add(exponents, iquad_load(A.exponent + u + rows.added[j]))
                exponents = iquad_max(exponents, zero)
            margin = iquad_add(iquad_add(exponents, onward), iquad_load(block.slack + u))
            kept = iquad_positive_lanes(margin) & visited
            if kept:
                exponents = iquad_add(iquad_add(exponents, scale), iquad_load(block.gauge + u))
                product = quad_mul(product, quad_power(iquad_if_positive(margin, exponents, zero)))
                quad_store(rows.weights + n_runs * run, quad_repack(product, pack, run))
                rows.starts[n_runs] = u
                n_runs, n_kept = n_runs + 1, n_kept + count_bits(kept)
        if u == high:
            break
        u = (u - high) & high
    quad_store(rows.weights + n_runs * run, quad_splat(0))
    rows.n_runs, rows.n_kept, rows.width = n_runs, n_kept, (n_runs * run + 3) & ~3


cdef inline void gather_factors(
    const Rows* rows, const Block* block, int variable, double* factors
) noexcept nogil:
    """-A_j(U) for each row, over 2**(the exponent of A_j(P))."""
    cdef const double* mantissas = block.A.mantissa + variable * block.line
    cdef const int32_t* exponents = block.A.exponent + variable * block.line
    cdef iquad scale = iquad_splat(exponents[rows.pattern])
    cdef Shuffle pack = packing(0, rows.pattern & 3)
    cdef Py_ssize_t i, u, run = rows.run, n_runs = rows.n_runs
    cdef quad factor
    for i in range(n_runs):
        u = rows.starts[i]
        factor = quad_mul(quad_load(mantissas + u), quad_splat(-1))
        factor = quad_mul(factor, quad_power(iquad_sub(iquad_load(exponents + u), scale)))
        quad_store(factors + i * run, quad_repack(factor, pack, run))
    quad_store(factors + n_runs * run, quad_splat(0))


cdef inline void add_by_row(
    const Rows* rows, const double* values, double* by_pattern
) noexcept nogil:
    cdef quad visited = visited_lanes(rows.pattern & 3)
    cdef Shuffle unpack = unpacking(rows.pattern & 3)
    cdef Py_ssize_t i, run = rows.run, n_runs = rows.n_runs
    cdef double* target
    cdef quad value
    for i in range(n_runs):
        target = by_pattern + rows.starts[i]
        value = quad_repack(quad_load(values + i * run), unpack, run)
        quad_store(target, quad_fma(value, visited, quad_load(target)))


cdef inline void complete_rows(const Rows* rows, Block* block, const double* terms) noexcept nogil:
    """Take each row's term off R(U), and add it to the marginals of the variables in P - U."""
    cdef quad visited = visited_lanes(rows.pattern & 3), value
    cdef Shuffle unpack = unpacking(rows.pattern & 3)
    cdef double* marginals = block.marginals
    cdef Py_ssize_t i, j, u, run = rows.run, n_added = rows.n_added if marginals != NULL else 0
    cdef double* target
    for i in range(rows.n_runs):
        u, value = rows.starts[i], quad_repack(quad_load(terms + i * run), unpack, run)
        value = quad_mul(value, visited)
        quad_store(block.sums + u, quad_fma(value, quad_splat(-1), quad_load(block.sums + u)))
        for j in range(n_added):  # where U holds the variable, the read-out ignores this
            target = marginals + u + rows.added[j]
            quad_store(target, quad_add(value, quad_load(target)))
