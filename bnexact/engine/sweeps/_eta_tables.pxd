# The AA/eta product tables (Eqs. 19 and 33) are built by doubling: each variable adds a copy of
# earlier lines, times its factors. A line has an entry for each U, padded to a multiple of four.

from bnexact.engine.numerics._quads cimport quad, quad_fma, quad_load, quad_mul, quad_store


cdef inline void multiply_lines(
    double* target, const double* source, const double* factors, int n_lines, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t _line, k
    for _line in range(n_lines):
        for k in range(0, width, 4):
            quad_store(target + k, quad_mul(quad_load(source + k), quad_load(factors + k)))
        source, target = source + width, target + width


cdef inline void unmultiply_lines(
    const double* target, const double* adjoint, double* source_adjoint, const double* factors,
    int n_lines, Py_ssize_t width, double* share,
) noexcept nogil:
    """The adjoint of multiply_lines. ``share`` gathers the terms that hold the factor."""
    cdef Py_ssize_t _line, k
    cdef quad y
    for _line in range(n_lines):
        for k in range(0, width, 4):
            y = quad_load(adjoint + k)
            quad_store(share + k, quad_fma(y, quad_load(target + k), quad_load(share + k)))
            y = quad_fma(y, quad_load(factors + k), quad_load(source_adjoint + k))
            quad_store(source_adjoint + k, y)
        target, adjoint, source_adjoint = target + width, adjoint + width, source_adjoint + width
