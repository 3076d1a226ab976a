# Between one block and the rows of a tabulated A, or of its masses (tables/_rows.pxi).
#
# A block is a run of slots in a row. In a pivot's own row the run is half as long, since the
# patterns that hold that pivot have no slot.

from libc.stdint cimport int32_t

from bnexact.engine.numerics._quads cimport (
    iquad_load,
    iquad_splat,
    iquad_store,
    quad_load,
    quad_minus_mul,
    quad_mul,
    quad_power,
    quad_splat,
    quad_store,
)
from bnexact.engine.numerics._wide cimport Wide, power_of_two_32, slot_of, wide_from
from bnexact.engine.sweeps._block cimport A_of, Block


cdef inline void copy_A(const Block* block, int child, Wide row, bint is_plain) noexcept nogil:
    cdef Wide A = A_of(block, child)
    cdef bint is_pivot = child < block.pivot_bits
    cdef Py_ssize_t i, u, bit = <Py_ssize_t>1 << child, n_slots = 1 << block.pivot_bits - is_pivot
    cdef int32_t exponent
    row = wide_from(row, slot_of(block.start, child))
    if min(bit, n_slots) < 4:
        for i in range(n_slots):
            u, exponent = i + (i & -bit), row.exponent[i]
            A.mantissa[u] = row.mantissa[i] * (power_of_two_32(exponent) if is_plain else 1)
            A.exponent[u] = exponent
            if is_pivot:
                A.mantissa[u + bit], A.exponent[u + bit] = -1, 0
        return
    for i in range(0, n_slots, 4):
        u = i + (i & -bit)
        if is_plain:
            quad_store(
                A.mantissa + u,
                quad_mul(quad_load(row.mantissa + i), quad_power(iquad_load(row.exponent + i))),
            )
        else:
            quad_store(A.mantissa + u, quad_load(row.mantissa + i))
            iquad_store(A.exponent + u, iquad_load(row.exponent + i))
        if is_pivot:
            quad_store(A.mantissa + u + bit, quad_splat(-1))
            iquad_store(A.exponent + u + bit, iquad_splat(0))


cdef inline void store_masses(
    const Block* block, int child, const double* H, double* row
) noexcept nogil:
    """H(U) A_v(U) K_v(U) is the weight of the DAGs in which v's non-descendants are U."""
    cdef const double* marginals = block.marginals + child * block.line
    cdef Py_ssize_t i, u, bit = <Py_ssize_t>1 << child
    cdef Py_ssize_t n_slots = 1 << block.pivot_bits - (child < block.pivot_bits)
    row += slot_of(block.start, child)
    if min(bit, n_slots) < 4:
        for i in range(n_slots):
            u = i + (i & -bit)
            row[i] = -marginals[u] * H[u]
        return
    for i in range(0, n_slots, 4):
        u = i + (i & -bit)
        quad_store(row + i, quad_minus_mul(quad_load(marginals + u), quad_load(H + u)))
