# The three matrix products of a tile. Tables are row-major, one line for each column set T,
# and their width (the tile's rows u, padded with zeros) is a multiple of four.

from scipy.linalg.cython_blas cimport dgemm

from bnexact.engine._machine cimport quad, quad_fma, quad_load, quad_splat, quad_store, quad_sums


cdef inline void inner_products(
    const double* a, int n_a, const double* b, int n_b, int width, double* C, bint use_blas
) noexcept nogil:
    """C[i, j] = a[i] . b[j]. May read three lines past b, and write three numbers past C."""
    cdef double one = 1, zero = 0
    cdef Py_ssize_t i, j, k
    cdef const double* line
    cdef quad x, sum0, sum1, sum2, sum3
    if use_blas:  # column-major, so C's transpose is computed
        dgemm(
            b"T", b"N", &n_b, &n_a, &width,
            &one, <double*>b, &width, <double*>a, &width, &zero, C, &n_b,
        )
        return
    for i in range(n_a):
        for j in range(0, n_b, 4):
            sum0 = sum1 = sum2 = sum3 = quad_splat(0)
            for k in range(0, width, 4):
                x, line = quad_load(a + i * width + k), b + j * width + k
                sum0 = quad_fma(x, quad_load(line), sum0)
                sum1 = quad_fma(x, quad_load(line + width), sum1)
                sum2 = quad_fma(x, quad_load(line + 2 * width), sum2)
                sum3 = quad_fma(x, quad_load(line + 3 * width), sum3)
            quad_store(C + i * n_b + j, quad_sums(sum0, sum1, sum2, sum3))


cdef inline void combine_lines(
    const double* W, bint transposed, int n_out, int n_in,
    const double* table, int width, double* Y, bint use_blas,
) noexcept nogil:
    """Y[i] = sum over j of W[i, j] table[j], or of W[j, i] table[j] if transposed.

    May write three lines past Y.
    """
    cdef double one = 1, zero = 0
    cdef int leading = n_out if transposed else n_in
    cdef Py_ssize_t out_step = 1 if transposed else n_in, in_step = n_out if transposed else 1
    cdef Py_ssize_t i, j, k
    cdef const double* w
    cdef quad x, sum0, sum1, sum2, sum3
    if use_blas:
        dgemm(
            b"N", b"T" if transposed else b"N", &width, &n_out, &n_in,
            &one, <double*>table, &width, <double*>W, &leading, &zero, Y, &width,
        )
        return
    for i in range(0, n_out, 4):
        for k in range(0, width, 4):
            sum0 = sum1 = sum2 = sum3 = quad_splat(0)
            for j in range(n_in):
                x, w = quad_load(table + j * width + k), W + i * out_step + j * in_step
                sum0 = quad_fma(x, quad_splat(w[0]), sum0)
                sum1 = quad_fma(x, quad_splat(w[out_step]), sum1)
                sum2 = quad_fma(x, quad_splat(w[2 * out_step]), sum2)
                sum3 = quad_fma(x, quad_splat(w[3 * out_step]), sum3)
            quad_store(Y + i * width + k, sum0)
            quad_store(Y + (i + 1) * width + k, sum1)
            quad_store(Y + (i + 2) * width + k, sum2)
            quad_store(Y + (i + 3) * width + k, sum3)
