# One child's row of the table: a number for every set U of the n - 1 other variables.
#
# U never holds the child, so in U's *slot* the bits above the child's move down by one. A row has
# at least four slots. The row of A is in wide numbers. A child's weights are *narrow* if the empty
# set's is so near the largest that plain doubles can hold every sum, which is three times as fast.

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from bnexact.engine.numerics._arrays cimport doubles, int32s, int64s
from bnexact.engine.numerics._block_sums cimport transform_plain
from bnexact.engine.numerics._limits cimport MAX_TABULATED
from bnexact.engine.numerics._machine cimport (
    flush_denormals,
    highest_bit,
    lowest_bit,
    restore_denormals,
)
from bnexact.engine.numerics._moebius cimport as_wide
from bnexact.engine.numerics._quads cimport (
    iquad,
    iquad_add,
    iquad_load,
    iquad_shuffle,
    iquad_sub,
    quad,
    quad_add,
    quad_fma,
    quad_load,
    quad_power,
    quad_shuffle,
    quad_splat,
    quad_store,
)
from bnexact.engine.numerics._wide cimport (
    ZERO_EXPONENT,
    Wide,
    power_of_two_32,
    slot_of,
    wide_add,
    wide_add_four,
    wide_add_one,
    wide_add_products,
    wide_clear,
    wide_fill,
    wide_from,
    wide_normalise,
    wide_view,
)


cdef enum:
    CHUNK = 256  # parent sets whose weights are computed together
    CACHED = 1024  # slots that stay in the fastest cache
    NARROW_ORDERS = 900  # binary orders

cdef double LN2 = 0.6931471805599453
cdef double ROUNDER = 6755399441055744.0  # adding 1.5 * 2**52 rounds to a whole number


cdef void split_weights(
    const double* logs, Py_ssize_t size, double log_scale, Wide weights
) noexcept nogil:
    """exp(logs - log_scale) for up to CHUNK sets, by a Taylor series that is exact to 2**-57."""
    cdef double rests[CHUNK]
    cdef double terms[14]
    cdef double log2, whole
    cdef quad total
    cdef Py_ssize_t i
    cdef int k
    terms[0] = 1
    for k in range(1, 14):
        terms[k] = terms[k - 1] / k
    memset(rests + (size - 1 & ~3), 0, 32)
    for i in range(size):
        log2 = max((logs[i] - log_scale) / LN2, ZERO_EXPONENT - 64.0)
        whole = log2 + ROUNDER - ROUNDER
        rests[i], weights.exponent[i] = (log2 - whole) * LN2, <int32_t>whole
    for i in range(0, size, 4):
        total = quad_splat(terms[13])
        for k in range(12, -1, -1):
            total = quad_fma(total, quad_load(rests + i), quad_splat(terms[k]))
        quad_store(weights.mantissa + i, total)


cdef void add_wide_subsets(Wide row, Py_ssize_t size) noexcept nogil:
    """The fast Moebius transform: each slot becomes the sum over its subsets."""
    cdef int32_t[4] odd = [ZERO_EXPONENT, 0, ZERO_EXPONENT, 0]  # silences the other lanes
    cdef int32_t[4] upper = [ZERO_EXPONENT, ZERO_EXPONENT, 0, 0]
    cdef Py_ssize_t i, lower, run = 4, half = size >> 1
    cdef iquad exponents
    if size > CACHED:
        add_wide_subsets(row, half)
        add_wide_subsets(wide_from(row, half), half)
        wide_add(wide_from(row, half), row, half)
        return
    for i in range(0, size, 4):
        exponents = iquad_shuffle(iquad_load(row.exponent + i), 0, 0, 2, 2)
        exponents = iquad_add(exponents, iquad_load(odd))
        wide_add_four(row, i, quad_shuffle(quad_load(row.mantissa + i), 0, 0, 2, 2), exponents)
    for i in range(0, size, 4):
        exponents = iquad_shuffle(iquad_load(row.exponent + i), 0, 1, 0, 1)
        exponents = iquad_add(exponents, iquad_load(upper))
        wide_add_four(row, i, quad_shuffle(quad_load(row.mantissa + i), 0, 1, 0, 1), exponents)
    while run < size:
        for i in range(0, half, 4):
            lower = i + (i & -run)
            wide_add_four(
                row, lower + run, quad_load(row.mantissa + lower), iquad_load(row.exponent + lower)
            )
        run *= 2


def tabulate_A(masks, logs, int child, A_mantissas, A_exponents):
    """Eq. 11: fill a row with A over the largest weight, and return the log of that weight.

    The sets may come in any order, and more than once.
    """
    cdef const int64_t* sets = int64s(masks)
    cdef const double* values = doubles(logs)
    cdef Py_ssize_t first, i, slot, n_sets = len(masks), size = len(A_mantissas)
    cdef double mantissas[CHUNK]
    cdef int32_t exponents[CHUNK]
    cdef Wide A = as_wide(A_mantissas, A_exponents), B = wide_view(mantissas, exponents)
    cdef double log_scale = -INFINITY
    cdef bint is_narrow
    cdef unsigned saved
    with nogil:
        saved = flush_denormals()
        for i in range(n_sets):
            log_scale = max(log_scale, values[i])
        is_narrow = sets[0] == 0 and log_scale - values[0] < NARROW_ORDERS * LN2
        wide_fill(A, size, 0, 0 if is_narrow else ZERO_EXPONENT)
        for first in range(0, n_sets, 256):
            split_weights(values + first, min(n_sets - first, <Py_ssize_t>CHUNK), log_scale, B)
            for i in range(min(n_sets - first, <Py_ssize_t>CHUNK)):
                slot = slot_of(sets[first + i], child)
                if is_narrow:
                    A.mantissa[slot] += mantissas[i] * power_of_two_32(exponents[i])
                else:
                    wide_add_one(A, slot, mantissas[i], exponents[i])
        if is_narrow:
            transform_plain(A.mantissa, size, True)
        else:
            add_wide_subsets(A, size)
        wide_normalise(A, size)
        restore_denormals(saved)
    return log_scale


cdef inline void add_scaled_four(
    Wide row, Py_ssize_t i, quad mantissas, iquad exponents
) noexcept nogil:
    cdef quad scale = quad_power(iquad_sub(iquad_load(row.exponent + i), exponents))
    quad_store(row.mantissa + i, quad_fma(mantissas, scale, quad_load(row.mantissa + i)))


cdef void add_scaled_supersets(Wide row, Py_ssize_t size) noexcept nogil:
    """add_wide_subsets run backward, on numbers that stand for mantissa / 2**exponent."""
    cdef int32_t[4] even = [0, -ZERO_EXPONENT, 0, -ZERO_EXPONENT]  # silences the other lanes
    cdef int32_t[4] lower = [0, 0, -ZERO_EXPONENT, -ZERO_EXPONENT]
    cdef Py_ssize_t i, upper, half = size >> 1, run = half
    cdef iquad exponents
    while run >= 4:
        for i in range(0, half, 4):
            upper = i + (i & -run) + run
            add_scaled_four(
                row, upper - run, quad_load(row.mantissa + upper), iquad_load(row.exponent + upper)
            )
        if size > CACHED:
            add_scaled_supersets(row, half)
            add_scaled_supersets(wide_from(row, half), half)
            return
        run >>= 1
    for i in range(0, size, 4):
        exponents = iquad_shuffle(iquad_load(row.exponent + i), 2, 3, 2, 3)
        exponents = iquad_add(exponents, iquad_load(lower))
        add_scaled_four(row, i, quad_shuffle(quad_load(row.mantissa + i), 2, 3, 2, 3), exponents)
    for i in range(0, size, 4):
        exponents = iquad_shuffle(iquad_load(row.exponent + i), 1, 1, 3, 3)
        exponents = iquad_add(exponents, iquad_load(even))
        add_scaled_four(row, i, quad_shuffle(quad_load(row.mantissa + i), 1, 1, 3, 3), exponents)


def compute_Gamma(masses, A_mantissas, A_exponents):
    """Eq. 35: turn a row of masses H(U) A(U) K(U) into Gamma(W), times 2**A_exponents[W]."""
    cdef Wide A = as_wide(A_mantissas, A_exponents), Gamma = as_wide(masses, A_exponents)
    cdef Py_ssize_t U, size = len(masses)
    cdef unsigned saved
    with nogil:
        saved = flush_denormals()
        for U in range(size):
            Gamma.mantissa[U] /= max(A.mantissa[U], 0.5)  # where A is 0, so is the mass
        add_scaled_supersets(Gamma, size)
        restore_denormals(saved)


def weigh_sets(masks, logs, double log_scale, slot_bits, Gamma, A_exponents, set_masses):
    """Eq. 34: fill ``set_masses`` with B(W) Gamma(W), never below 0, and return their sum.

    ``slot_bits[v]`` is what variable v adds to a slot.
    """
    cdef const int64_t* sets = int64s(masks)
    cdef const int64_t* bits = int64s(slot_bits)
    cdef const double* values = doubles(logs)
    cdef double* found = doubles(set_masses)
    cdef Py_ssize_t first, i, slot, n_sets = len(masks)
    cdef int v, octet, n = len(slot_bits)
    cdef int64_t slots[MAX_TABULATED >> 3][256]  # by octet of a set: what it adds to a slot
    cdef double mantissas[CHUNK]
    cdef int32_t exponents[CHUNK]
    cdef Wide row = as_wide(Gamma, A_exponents), B = wide_view(mantissas, exponents)
    cdef double mass, chunk_total, total = 0
    cdef unsigned saved
    with nogil:
        saved = flush_denormals()
        for v in range(n):
            slots[v >> 3][0] = 0
            for i in range(1 << (v & 7)):
                slots[v >> 3][(1 << (v & 7)) + i] = slots[v >> 3][i] + bits[v]
        for first in range(0, n_sets, 256):
            split_weights(values + first, min(n_sets - first, <Py_ssize_t>CHUNK), log_scale, B)
            chunk_total = 0
            for i in range(min(n_sets - first, <Py_ssize_t>CHUNK)):
                slot = 0
                for octet in range(n + 7 >> 3):
                    slot += slots[octet][sets[first + i] >> 8 * octet & 255]
                mass = mantissas[i] * row.mantissa[slot]
                mass *= power_of_two_32(exponents[i] - row.exponent[slot])
                found[first + i] = max(mass, 0)
                chunk_total += found[first + i]
            total += chunk_total
        restore_denormals(saved)
    return total


cdef double add_by_bit(const double* row, Py_ssize_t size, double* totals) noexcept nogil:
    """Add to totals[b] the entries whose slot has bit b. Returns the sum of all."""
    cdef double folded[CACHED]
    cdef double lanes[4]
    cdef double upper_total
    cdef Py_ssize_t i, half = size >> 1
    cdef quad upper, part
    if size > CACHED:
        upper_total = add_by_bit(row + half, half, totals)
        totals[highest_bit(half)] += upper_total
        return upper_total + add_by_bit(row, half, totals)
    while half >= 4:
        part = quad_splat(0)
        for i in range(0, half, 4):
            upper = quad_load(row + half + i)
            part = quad_add(part, upper)
            quad_store(folded + i, quad_add(upper, quad_load(row + i)))
        quad_store(lanes, part)
        totals[highest_bit(half)] += (lanes[0] + lanes[1]) + (lanes[2] + lanes[3])
        row, half = folded, half >> 1
    totals[1] += row[2] + row[3]
    totals[0] += row[1] + row[3]
    return (row[0] + row[1]) + (row[2] + row[3])


def sum_non_descendants(masses, int child, non_descendants):
    """For each variable, the sum of a row's masses over the U that hold it; for the child, all."""
    cdef const double* row = doubles(masses)
    cdef double* found = doubles(non_descendants)
    cdef Py_ssize_t v, size = len(masses), n = len(non_descendants)
    cdef double by_bit[MAX_TABULATED]
    with nogil:
        memset(by_bit, 0, sizeof(by_bit))
        found[child] = add_by_bit(row, size, by_bit)
        for v in range(n):
            if v != child:
                found[v] = by_bit[v - (v > child)]


def sum_tabulated_orders(table, bint forward, mantissas, exponents):
    """Fill an array over all subsets with F or Bk, which _orders.pxi defines.

    Each time a run of 2**j subsets is complete, variable j carries it to the run beside it.
    """
    cdef Wide sums = as_wide(mantissas, exponents)
    cdef Wide A[MAX_TABULATED]
    cdef Py_ssize_t complete, run, target, size = len(mantissas)
    cdef int j
    cdef unsigned saved
    for j in range(table.n):
        A[j] = as_wide(table.mantissas[j], table.exponents[j])
    with nogil:
        saved = flush_denormals()
        wide_clear(sums, size)
        wide_fill(wide_from(sums, 0 if forward else size - 1), 1, 0.5, 1)
        for complete in range(1, size):
            j, run = lowest_bit(complete), complete & -complete
            target = complete if forward else size - complete - run
            wide_add_products(
                wide_from(sums, target),
                wide_from(A[j], slot_of(target, j)),
                wide_from(sums, target ^ run),
                run,
            )
        wide_normalise(sums, size)
        restore_denormals(saved)
