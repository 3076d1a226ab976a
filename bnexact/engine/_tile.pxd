# One tile of the inclusion-exclusion sums (Eqs. 20, 24 and 32), as matrix products.
#
# A step goes from U to U + T with weight -prod(-A_j(U) for j in T). The tile of a set P holds the
# steps from its rows U (P less some pivots) to P + T1 + T2, where T1 and T2 are subsets of two
# halves of the free variables. The AA/eta table of each half (Eqs. 19 and 33) is built by
# doubling, and the step's weight is the product of one entry from each.
#
# H and R are stored divided by 2**gauge, and A_j(U) is divided by 2**(exponent of A_j(P)), so
# that no factor is large and whatever underflows is negligible.

from libc.stdint cimport int32_t, int64_t

from bnexact.engine._machine cimport quad, quad_fma, quad_load, quad_mul, quad_store
from bnexact.engine._products cimport combine_lines, inner_products
from bnexact.engine._wide cimport Wide, power_of_two


cdef enum:
    MAX_PIVOTS = 9
    MAX_ROWS = 512
    MAX_VARIABLES = 40


cdef struct Half:
    # The column sets T, as a tree: column 0 is empty, and those in first[i] .. first[i + 1] are
    # an earlier column, their parent, plus variables[i].
    int n_variables
    int size
    int variables[MAX_VARIABLES]
    int first[MAX_VARIABLES + 1]
    int32_t* parent
    int32_t* cardinality
    int64_t* offset  # of P + T from P, in the target arrays
    int64_t* exponent  # sum over j in T of the exponent of A_j(P)
    double* factors  # [i, row]: -A_j(U) for j = variables[i]
    double* table  # [column, row]: the product of the factors in T
    double* adjoint  # [column, row]: what the backward sum multiplies that product by


cdef struct Tile:
    int pivot_bits
    int pattern  # the pivots in P
    int cardinality  # of P
    Wide A  # [variable, pivot pattern] for this block
    const int32_t* forward_gauge  # from P on
    const int32_t* backward_gauge
    const int64_t* subset_floors  # by cardinality: at or below them, a bound is negligible
    const int64_t* step_floors
    int n_rows
    int width  # n_rows, padded to a multiple of four
    int rows[MAX_ROWS]  # the pivots in each U
    double row_weights[MAX_ROWS]
    Half halves[2]
    double* matrix  # [T1, T2]: forward C, backward W
    int64_t blas_from  # below this many steps, a call to dgemm costs more than the products


cdef inline int32_t exponent_at_P(const Tile* tile, int variable) noexcept nogil:
    return tile.A.exponent[(variable << tile.pivot_bits) + tile.pattern]


cdef inline bint column_matters(
    const Tile* tile, int64_t offset, int64_t exponent, int cardinality
) noexcept nogil:
    """Whether the bounds on the step from P to P + T, and on P + T itself, both clear a floor."""
    cdef int64_t onward = tile.backward_gauge[offset]
    return (tile.forward_gauge[0] + exponent + onward > tile.step_floors[tile.cardinality]) & (
        tile.forward_gauge[offset] + onward > tile.subset_floors[tile.cardinality + cardinality]
    )


cdef inline void list_columns(
    const Tile* tile, Half* half, const int* variables, int n_variables, const int64_t* strides
) noexcept nogil:
    cdef int i, size = 1, parent
    cdef int32_t cardinality
    cdef int64_t stride, own_exponent, offset, exponent
    half.n_variables = n_variables
    for i in range(n_variables):
        half.variables[i], half.first[i] = variables[i], size
        stride, own_exponent = strides[variables[i]], exponent_at_P(tile, variables[i])
        for parent in range(half.first[i]):
            offset, exponent = half.offset[parent] + stride, half.exponent[parent] + own_exponent
            cardinality = half.cardinality[parent] + 1
            half.parent[size], half.cardinality[size] = parent, cardinality
            half.offset[size], half.exponent[size] = offset, exponent
            size += column_matters(tile, offset, exponent, cardinality)
    half.first[n_variables] = half.size = size


cdef inline void build_table(const Tile* tile, Half* half) noexcept nogil:
    """Eq. 33, for all rows at once. The line of the empty set is already there."""
    cdef Py_ssize_t i, k, column, width = tile.width
    cdef const double* mantissas
    cdef const int32_t* exponents
    cdef const double* source
    cdef double* factors
    cdef double* target
    cdef int64_t scale
    for i in range(half.n_variables):
        mantissas = tile.A.mantissa + (half.variables[i] << tile.pivot_bits)
        exponents = tile.A.exponent + (half.variables[i] << tile.pivot_bits)
        factors, scale = half.factors + i * width, exponents[tile.pattern]
        for k in range(width):
            factors[k] = -mantissas[tile.rows[k]] * power_of_two(exponents[tile.rows[k]] - scale)
    for i in range(half.n_variables):
        factors = half.factors + i * width
        for column in range(half.first[i], half.first[i + 1]):
            source, target = half.table + half.parent[column] * width, half.table + column * width
            for k in range(0, width, 4):
                quad_store(target + k, quad_mul(quad_load(source + k), quad_load(factors + k)))


cdef inline int64_t build_tile(
    Tile* tile, const int* free, int n_free, const int64_t* strides
) noexcept nogil:
    """Choose the columns and build both tables. Returns the number of steps in the tile."""
    cdef int kept[MAX_VARIABLES]
    cdef int i, k, n_kept = 0, n_low
    for i in range(n_free):
        kept[n_kept] = free[i]
        n_kept += column_matters(tile, strides[free[i]], exponent_at_P(tile, free[i]), 1)
    if n_kept == 0 or tile.n_rows == 0:
        return 0
    # T2 takes the low variables: it is the inner loop, and their targets lie close together.
    n_low = (n_kept + 1) // 2
    list_columns(tile, &tile.halves[0], kept + n_low, n_kept - n_low, strides)
    list_columns(tile, &tile.halves[1], kept, n_low, strides)
    tile.width = (tile.n_rows + 3) & ~3
    for k in range(tile.n_rows, tile.width):
        tile.rows[k], tile.row_weights[k] = tile.pattern, 0
    for k in range(tile.width):
        tile.halves[0].table[k], tile.halves[1].table[k] = tile.row_weights[k], 1
    build_table(tile, &tile.halves[0])
    build_table(tile, &tile.halves[1])
    return tile.n_rows * (<int64_t>tile.halves[0].size * tile.halves[1].size - 1)


cdef inline bint wants_blas(const Tile* tile) noexcept nogil:
    return <int64_t>tile.width * tile.halves[0].size * tile.halves[1].size >= tile.blas_from


cdef inline void push_forward(Tile* tile, double* H) noexcept nogil:
    """Eq. 24: add the tile's steps to H, which is given from P on."""
    cdef Half* high = &tile.halves[0]
    cdef Half* low = &tile.halves[1]
    cdef Py_ssize_t i, j, n_low = low.size
    cdef const int64_t* offsets = low.offset
    cdef const int64_t* exponents = low.exponent
    cdef const int32_t* gauge
    cdef const double* C
    cdef double* targets
    cdef int64_t scale
    inner_products(
        high.table, high.size, low.table, low.size, tile.width, tile.matrix, wants_blas(tile)
    )
    tile.matrix[0] = 0  # the steps that end at P itself belong to the block
    for i in range(high.size):
        C, scale = tile.matrix + i * n_low, tile.forward_gauge[0] + high.exponent[i]
        targets, gauge = H + high.offset[i], tile.forward_gauge + high.offset[i]
        for j in range(n_low):
            targets[offsets[j]] -= C[j] * power_of_two(scale + exponents[j] - gauge[offsets[j]])


cdef inline void pull_backward(Tile* tile, const double* R, double* marginals) noexcept nogil:
    """Eq. 20: leave in row_weights each row's sum of prod(-A) R over the tile's columns.

    Unless ``marginals`` is NULL, also add to marginals[v, u] the part of that sum whose T holds
    v, which is -A_v(U) K_v(U) by Eq. 32.
    """
    cdef Half* high = &tile.halves[0]
    cdef Half* low = &tile.halves[1]
    cdef Py_ssize_t i, j, n_low = low.size
    cdef const int64_t* offsets = low.offset
    cdef const int64_t* exponents = low.exponent
    cdef const int32_t* gauge
    cdef const double* sources
    cdef double* W
    cdef int64_t scale
    cdef bint use_blas = wants_blas(tile)
    for i in range(high.size):
        W, scale = tile.matrix + i * n_low, high.exponent[i] - tile.backward_gauge[0]
        sources, gauge = R + high.offset[i], tile.backward_gauge + high.offset[i]
        for j in range(n_low):
            W[j] = sources[offsets[j]] * power_of_two(scale + exponents[j] + gauge[offsets[j]])
    tile.matrix[0] = 0
    combine_lines(
        tile.matrix, False, high.size, low.size, low.table, tile.width, high.adjoint, use_blas
    )
    marginalise(tile, high, marginals)
    if marginals != NULL:
        combine_lines(
            tile.matrix, True, low.size, high.size, high.table, tile.width, low.adjoint, use_blas
        )
        marginalise(tile, low, marginals)
    for j in range(tile.n_rows):
        tile.row_weights[j] *= high.adjoint[j]


cdef inline void marginalise(const Tile* tile, Half* half, double* marginals) noexcept nogil:
    """Run the doubling backwards, which yields every variable's share in one sweep."""
    cdef Py_ssize_t i, k, column, width = tile.width
    cdef double share[MAX_ROWS]
    cdef const double* factors
    cdef const double* table
    cdef const double* adjoint
    cdef double* parent
    cdef double* target
    cdef quad y
    for i in range(half.n_variables - 1, -1, -1):
        factors = half.factors + i * width
        for k in range(width):
            share[k] = 0
        for column in range(half.first[i], half.first[i + 1]):
            table, adjoint = half.table + column * width, half.adjoint + column * width
            parent = half.adjoint + half.parent[column] * width
            for k in range(0, width, 4):
                y = quad_load(adjoint + k)
                quad_store(share + k, quad_fma(y, quad_load(table + k), quad_load(share + k)))
                quad_store(parent + k, quad_fma(y, quad_load(factors + k), quad_load(parent + k)))
        if marginals != NULL:
            target = marginals + (half.variables[i] << tile.pivot_bits)
            for k in range(tile.n_rows):
                target[tile.rows[k]] += share[k]
