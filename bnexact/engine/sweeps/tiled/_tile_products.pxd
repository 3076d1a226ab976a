# The three matrix products of a tile. Tables are row-major, one line for each column set T,
# and their width (the tile's rows u, padded with zeros) is a multiple of four.
#
# dgemm repacks its operands on every call, which takes longer than a small product itself.
# Small tiles therefore use the register-blocked loops below, which work on whole blocks: they
# read and write up to three lines past the end of each array.

from scipy.linalg.cython_blas cimport dgemm

from bnexact.engine.numerics._quads cimport quad, quad_fma, quad_load, quad_splat, quad_store, quad_sums


cdef inline void inner_products(
    const double* a, int n_a, const double* b, int n_b, int width, double* C, int stride,
    bint use_blas,
) noexcept nogil:
    """C[i, j] = a[i] . b[j]; the lines of C are ``stride`` apart, a multiple of four."""
    cdef double one = 1, zero = 0
    cdef Py_ssize_t i, j
    if use_blas:  # column-major, so C's transpose is computed
        dgemm(
            b"T", b"N", &n_b, &n_a, &width,
            &one, <double*>b, &width, <double*>a, &width, &zero, C, &stride,
        )
        return
    for i in range(0, n_a, 2):
        for j in range(0, n_b, 4):
            dot_two_by_four(a + i * width, b + j * width, width, C + i * stride + j, stride)


cdef inline void dot_two_by_four(
    const double* a, const double* b, Py_ssize_t width, double* C, Py_ssize_t stride
) noexcept nogil:
    cdef quad upper[4]
    cdef quad lower[4]
    cdef quad x, y, z
    cdef Py_ssize_t j, k
    for j in range(4):
        upper[j] = lower[j] = quad_splat(0)
    for k in range(0, width, 4):
        x, y = quad_load(a + k), quad_load(a + width + k)
        for j in range(4):
            z = quad_load(b + j * width + k)
            upper[j], lower[j] = quad_fma(x, z, upper[j]), quad_fma(y, z, lower[j])
    quad_store(C, quad_sums(upper[0], upper[1], upper[2], upper[3]))
    quad_store(C + stride, quad_sums(lower[0], lower[1], lower[2], lower[3]))


cdef inline void combine_lines(
    const double* W, int stride, bint transposed, int n_out, int n_in,
    const double* table, int width, double* Y, bint use_blas,
) noexcept nogil:
    """Y[i] = sum over j of W[i, j] table[j], or of W[j, i] table[j] if transposed."""
    cdef double one = 1, zero = 0
    cdef Py_ssize_t out_step = 1 if transposed else stride, in_step = stride if transposed else 1
    cdef Py_ssize_t i, k
    if use_blas:
        dgemm(
            b"N", b"T" if transposed else b"N", &width, &n_out, &n_in,
            &one, <double*>table, &width, <double*>W, &stride, &zero, Y, &width,
        )
        return
    for k in range(0, width - 7, 8):
        for i in range(0, n_out, 4):
            combine_four(
                W + i * out_step, out_step, in_step, n_in, table + k, width, Y + i * width + k, 2
            )
    if width & 4:
        k = width - 4
        for i in range(0, n_out, 4):
            combine_four(
                W + i * out_step, out_step, in_step, n_in, table + k, width, Y + i * width + k, 1
            )


cdef inline void combine_four(
    const double* W, Py_ssize_t out_step, Py_ssize_t in_step, Py_ssize_t n_in,
    const double* table, Py_ssize_t width, double* Y, int n_quads,
) noexcept nogil:
    """Four lines of Y, ``n_quads`` (a constant, 1 or 2) vectors wide."""
    cdef quad sums[4][2]
    cdef quad weight
    cdef Py_ssize_t i, j, k
    for i in range(4):
        sums[i][0] = sums[i][1] = quad_splat(0)
    for j in range(n_in):
        for i in range(4):
            weight = quad_splat(W[i * out_step + j * in_step])
            for k in range(n_quads):
                sums[i][k] = quad_fma(weight, quad_load(table + j * width + 4 * k), sums[i][k])
    for i in range(4):
        for k in range(n_quads):
            quad_store(Y + i * width + 4 * k, sums[i][k])
