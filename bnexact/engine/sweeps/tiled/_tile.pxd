# One tile of the inclusion-exclusion sums (Eqs. 20, 24 and 32), as matrix products.
#
# A step goes from U to U + T with weight -prod(-A_j(U) for j in T). The tile of a set P holds the
# steps from its rows U to P + T1 + T2, where T1 and T2 are subsets of two halves of the free
# variables. The AA/eta table of each half (Eqs. 19 and 33) is built by doubling, and a step's
# weight is the product of one entry from each.
#
# H and R are stored divided by 2**gauge, and A_j(U) is divided by 2**(exponent of A_j(P)), so
# that no factor is large and whatever underflows is negligible.

from libc.stdint cimport int32_t, int64_t

from bnexact.engine.sweeps._eta_tables cimport multiply_lines, unmultiply_lines
from bnexact.engine.sweeps.tiled._tile_products cimport combine_lines, inner_products
from bnexact.engine.numerics._quads cimport (
    Shuffle,
    iquad,
    iquad_add,
    iquad_load,
    iquad_of,
    iquad_splat,
    iquad_sub,
    packing,
    quad,
    quad_fma,
    quad_load,
    quad_mul,
    quad_power,
    quad_repack,
    quad_splat,
    quad_store,
    run_length,
    unpacking,
)
from bnexact.engine.sweeps.tiled._tile_rows cimport MAX_ROWS, MAX_VARIABLES, Block, Rows, add_by_row, gather_factors
from bnexact.engine.numerics._wide cimport ZERO_EXPONENT, power_of_two


cdef struct Column:
    int64_t offset  # of P + T from P, in the target arrays
    int32_t exponent  # sum over j in T of the exponent of A_j(P)
    int32_t cardinality
    int32_t parent


cdef struct Half:
    # The column sets T, as a tree: column 0 is empty, and those in first[i] .. first[i + 1] are
    # an earlier column, their parent, plus variables[i]. The first n_lane_variables are not in
    # the tree: each column stands for a run of lines, one for each subset of them.
    int n_variables
    int n_lane_variables
    int n_columns
    int n_lines
    int variables[MAX_VARIABLES]
    int first[MAX_VARIABLES + 1]
    Column* columns
    double* factors  # [i, row]: -A_j(U) for j = variables[i]
    double* table  # [line, row]: the product of the factors in T
    double* adjoint  # [line, row]: what the backward sum multiplies that product by


cdef struct Tile:
    const Block* block
    Rows rows
    const int32_t* forward_gauge  # from P on
    const int32_t* backward_gauge
    const int64_t* subset_floors  # from |P| on: at or below them, a bound is negligible
    int64_t step_floor
    const int64_t* strides  # by variable, in the target arrays
    int lane_bits  # the offset bits that lie within one vector: 3, or 0 if the arrays are tiny
    int free_lanes  # those of them that T2 may set
    Half high
    Half low
    double* matrix  # [T1, T2]: forward C, backward W
    int stride
    int64_t blas_from  # the number of steps from which dgemm is the faster


cdef inline int32_t exponent_at_P(const Tile* tile, int variable) noexcept nogil:
    return tile.block.A.exponent[variable * tile.block.line + tile.rows.pattern]


cdef inline bint column_matters(
    const Tile* tile, int64_t offset, int64_t exponent, int cardinality
) noexcept nogil:
    """Whether the bounds on the step from P to P + T, and on P + T itself, both clear a floor."""
    cdef int64_t onward = tile.backward_gauge[offset]
    return (tile.forward_gauge[0] + exponent + onward > tile.step_floor) & (
        tile.forward_gauge[offset] + onward > tile.subset_floors[cardinality]
    )


cdef inline void list_columns(
    const Tile* tile, Half* half, const int* variables, int n_variables, int n_lane_variables,
    bint keeps_all,
) noexcept nogil:
    cdef int i, size = 1, parent, n_parents
    cdef Column* columns = half.columns
    cdef Column column
    cdef int64_t stride
    cdef int32_t exponent
    for i in range(n_variables):
        half.variables[i], half.first[i], n_parents = variables[i], size, size
        if i < n_lane_variables:
            continue
        stride, exponent = tile.strides[variables[i]], exponent_at_P(tile, variables[i])
        for parent in range(n_parents):
            column = columns[parent]
            column.offset += stride
            column.exponent += exponent
            column.cardinality += 1
            column.parent = parent
            columns[size] = column
            if keeps_all or column_matters(
                tile, column.offset, column.exponent, column.cardinality
            ):
                size += 1
    half.first[n_variables] = half.n_columns = size
    half.n_variables, half.n_lane_variables = n_variables, n_lane_variables
    half.n_lines = size << n_lane_variables


cdef inline int64_t choose_columns(Tile* tile) noexcept nogil:
    """Returns the number of steps in the tile that go beyond P."""
    cdef int kept[MAX_VARIABLES]
    cdef int i, j, n_kept = 0, n_low, n_lane_variables = 0
    cdef int64_t offset = 0, exponent = 0
    for i in range(tile.block.n_free):
        j = tile.block.free[i]
        offset, exponent = offset + tile.strides[j], exponent + exponent_at_P(tile, j)
    # If even the longest step matters, testing the others would only cost time.
    cdef bint keeps_all = column_matters(tile, offset, exponent, tile.block.n_free)
    for i in range(tile.block.n_free):
        j = kept[n_kept] = tile.block.free[i]
        n_kept += keeps_all or column_matters(tile, tile.strides[j], exponent_at_P(tile, j), 1)
    if n_kept == 0 or tile.rows.n_runs == 0:
        return 0
    # T2 takes the low variables: it is the inner loop, and their targets lie close together.
    n_low, tile.free_lanes = max((n_kept + 1) // 2, min(n_kept, 2)), 0
    for i in range(min(n_low, 2)):
        if tile.strides[kept[i]] & tile.lane_bits:
            tile.free_lanes |= tile.strides[kept[i]]
            n_lane_variables += 1
    list_columns(tile, &tile.high, kept + n_low, n_kept - n_low, 0, keeps_all)
    list_columns(tile, &tile.low, kept, n_low, n_lane_variables, keeps_all)
    tile.stride = (tile.low.n_lines + 3) & ~3
    return tile.rows.n_kept * (<int64_t>tile.high.n_lines * tile.low.n_lines - 1)


cdef inline void build_table(const Tile* tile, Half* half) noexcept nogil:
    """Eq. 33, for all rows at once. The line of the empty set is already there."""
    cdef Py_ssize_t i, column, width = tile.rows.width, span = width << half.n_lane_variables
    cdef double* table = half.table
    cdef double* factors
    for i in range(half.n_variables):
        gather_factors(&tile.rows, tile.block, half.variables[i], half.factors + i * width)
    for i in range(half.n_variables):
        factors = half.factors + i * width
        if i < half.n_lane_variables:
            multiply_lines(table + (width << i), table, factors, 1 << i, width)
        for column in range(half.first[i], half.first[i + 1]):
            multiply_lines(
                table + column * span, table + half.columns[column].parent * span,
                factors, 1 << half.n_lane_variables, width,
            )


cdef inline void build_tables(Tile* tile, double sign) noexcept nogil:
    """The high half's table also carries the rows' weights, times ``sign``."""
    cdef quad weights
    cdef Py_ssize_t k
    for k in range(0, tile.rows.width, 4):
        weights = quad_mul(quad_load(tile.rows.weights + k), quad_splat(sign))
        quad_store(tile.high.table + k, weights)
        quad_store(tile.low.table + k, quad_splat(1))
    build_table(tile, &tile.high)
    build_table(tile, &tile.low)


cdef inline bint wants_blas(const Tile* tile) noexcept nogil:
    return <int64_t>tile.rows.width * tile.high.n_lines * tile.low.n_lines >= tile.blas_from


cdef inline iquad lane_exponents(const Tile* tile) noexcept nogil:
    """For each of four neighbouring targets, the exponents of the lane variables that it adds."""
    cdef int32_t first = 0, second = 0, absent = 4 * ZERO_EXPONENT
    cdef int free = tile.free_lanes, fixed = tile.block.index & 3
    if free:
        first = exponent_at_P(tile, tile.low.variables[0])
    if free == 3:
        second = exponent_at_P(tile, tile.low.variables[1])
        return iquad_of(0, first, second, first + second)
    if free == 1:
        return iquad_of(absent, absent, 0, first) if fixed else iquad_of(0, first, absent, absent)
    return iquad_of(absent, 0, absent, first) if fixed else iquad_of(0, absent, first, absent)


cdef inline void scatter(const Tile* tile, double* H) noexcept nogil:
    """H(P + T1 + T2) += C[T1, T2], from the tile's scale to each target's gauge."""
    cdef const Column* low = tile.low.columns
    cdef Py_ssize_t i, j, place, n_low = tile.low.n_columns, run = run_length(tile.free_lanes)
    cdef Py_ssize_t start, fixed = tile.block.index & 3 if run > 1 else 0
    cdef const int32_t* gauge = tile.forward_gauge
    cdef const double* C
    cdef Shuffle unpack = unpacking(tile.free_lanes)
    cdef iquad lanes = lane_exponents(tile), scales, shift
    cdef quad values
    cdef int32_t scale
    for i in range(tile.high.n_columns):
        C, start = tile.matrix + i * tile.stride, tile.high.columns[i].offset - fixed
        scale = gauge[0] + tile.high.columns[i].exponent
        if run == 1:
            for j in range(n_low):
                place = start + low[j].offset
                H[place] += C[j] * power_of_two(scale + low[j].exponent - gauge[place])
            continue
        scales = iquad_add(lanes, iquad_splat(scale))
        for j in range(n_low):
            place, values = start + low[j].offset, quad_repack(quad_load(C + j * run), unpack, run)
            shift = iquad_add(scales, iquad_splat(low[j].exponent))
            shift = iquad_sub(shift, iquad_load(gauge + place))
            quad_store(H + place, quad_fma(values, quad_power(shift), quad_load(H + place)))


cdef inline void gather(Tile* tile, const double* R) noexcept nogil:
    """W[T1, T2] = R(P + T1 + T2), from each target's gauge to the tile's scale."""
    cdef const Column* low = tile.low.columns
    cdef Py_ssize_t i, j, place, n_low = tile.low.n_columns, run = run_length(tile.free_lanes)
    cdef Py_ssize_t start, fixed = tile.block.index & 3 if run > 1 else 0
    cdef const int32_t* gauge = tile.backward_gauge
    cdef double* W
    cdef quad values
    cdef Shuffle pack = packing(fixed, tile.free_lanes)
    cdef iquad lanes = lane_exponents(tile), scales, shift
    cdef int32_t scale
    for i in range(tile.high.n_columns):
        W, start = tile.matrix + i * tile.stride, tile.high.columns[i].offset - fixed
        scale = tile.high.columns[i].exponent - gauge[0]
        if run == 1:
            for j in range(n_low):
                place = start + low[j].offset
                W[j] = R[place] * power_of_two(scale + low[j].exponent + gauge[place])
            continue
        scales = iquad_add(lanes, iquad_splat(scale))
        for j in range(n_low):
            place, shift = start + low[j].offset, iquad_add(scales, iquad_splat(low[j].exponent))
            shift = iquad_add(shift, iquad_load(gauge + place))
            values = quad_mul(quad_load(R + place), quad_power(shift))
            quad_store(W + j * run, quad_repack(values, pack, run))


cdef inline void push_forward(Tile* tile, double* H) noexcept nogil:
    """Eq. 24: add the steps that go beyond P to H, which is given from P on."""
    build_tables(tile, -1)
    inner_products(
        tile.high.table, tile.high.n_lines, tile.low.table, tile.low.n_lines, tile.rows.width,
        tile.matrix, tile.stride, wants_blas(tile),
    )
    tile.matrix[0] = 0
    scatter(tile, H)


cdef inline const double* pull_backward(Tile* tile, const double* R) noexcept nogil:
    """Eq. 20: for each row, the sum over T of prod(-A_j(U) for j in T) R(P + T), T not empty.

    The part whose T holds v, times the row's weight, is -A_v(U) K_v(U) by Eq. 32. It is added to
    the block's marginals.
    """
    cdef Half* high = &tile.high
    cdef Half* low = &tile.low
    cdef int width = tile.rows.width
    gather(tile, R)
    tile.matrix[0] = 0
    build_tables(tile, 1)
    combine_lines(
        tile.matrix, tile.stride, False, high.n_lines, low.n_lines,
        low.table, width, high.adjoint, wants_blas(tile),
    )
    marginalise(tile, high)
    if tile.block.marginals != NULL:
        combine_lines(
            tile.matrix, tile.stride, True, low.n_lines, high.n_lines,
            high.table, width, low.adjoint, wants_blas(tile),
        )
        marginalise(tile, low)
    return high.adjoint


cdef inline void marginalise(const Tile* tile, Half* half) noexcept nogil:
    """Run the doubling backwards, which yields every variable's share in one sweep."""
    cdef Py_ssize_t i, k, column, width = tile.rows.width, span = width << half.n_lane_variables
    cdef double share[MAX_ROWS + 4]
    cdef const double* table = half.table
    cdef double* adjoint = half.adjoint
    cdef const double* factors
    for i in range(half.n_variables - 1, -1, -1):
        factors = half.factors + i * width
        for k in range(0, width, 4):
            quad_store(share + k, quad_splat(0))
        for column in range(half.first[i], half.first[i + 1]):
            unmultiply_lines(
                table + column * span, adjoint + column * span,
                adjoint + half.columns[column].parent * span,
                factors, 1 << half.n_lane_variables, width, share,
            )
        if i < half.n_lane_variables:
            unmultiply_lines(
                table + (width << i), adjoint + (width << i), adjoint, factors, 1 << i, width, share
            )
        if tile.block.marginals != NULL:
            add_by_row(
                &tile.rows, share, tile.block.marginals + half.variables[i] * tile.block.line
            )
