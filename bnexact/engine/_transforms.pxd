# The two Moebius transforms of one child's listed parent sets, a block at a time:
#
#     A(U)     = sum of B(W) over the listed W inside U        (Eq. 11)
#     Gamma(W) = sum of a given term over the U that hold W    (Eq. 35)
#
# A block is all the U that share their high bits. A Walk fixes those bits one by one from the
# top, folding the list each time: a clear bit drops the sets that have it, and a set bit merges
# them with the sets that lack it. Neighbouring blocks share all but their last few folds, and
# nothing of size 2**n is stored. The order of additions never depends on the route taken, so
# every visit to a block sees the same mantissas.

from libc.stdint cimport int32_t, uint64_t
from libc.stdlib cimport calloc, free, malloc

from bnexact.engine._machine cimport highest_bit
from bnexact.engine._wide cimport (
    ZERO_EXPONENT,
    Wide,
    wide_add,
    wide_add_one,
    wide_clear,
    wide_copy,
    wide_fill,
    wide_from,
    wide_normalise,
    wide_view,
)


cdef struct SetList:
    uint64_t* masks  # ascending
    Wide values
    Py_ssize_t size


cdef struct Walk:
    int n_bits
    int block_bits
    int folded_to  # lists[r] is current for every r >= folded_to
    uint64_t position
    SetList lists[65]  # lists[r] is over the lowest r bits
    Py_ssize_t scratch_used[65]
    SetList scratch


cdef inline Walk* open_walks(table, mantissas, exponents, int block_bits) except NULL:
    """A Walk for each child of a WeightTable. The caller keeps the arrays alive."""
    cdef const uint64_t[::1] mask_view = table.masks
    cdef Wide values = as_wide(mantissas, exponents)
    cdef int child, n = table.n
    cdef Py_ssize_t start, room
    cdef list starts = table.starts.tolist(), rooms = table.fold_room
    cdef Walk* walk
    cdef Walk* walks = <Walk*>calloc(n, sizeof(Walk))
    if walks == NULL:
        raise MemoryError()
    for child in range(n):
        walk, start, room = &walks[child], starts[child], rooms[child] + 1
        walk.n_bits, walk.folded_to, walk.block_bits = n, n, block_bits
        walk.lists[n].masks = <uint64_t*>&mask_view[start]
        walk.lists[n].values = wide_from(values, start)
        walk.lists[n].size = starts[child + 1] - start
        walk.scratch.masks = <uint64_t*>malloc(room * 8)
        walk.scratch.values = wide_view(<double*>malloc(room * 8), <int32_t*>malloc(room * 4))
        if not (
            walk.scratch.masks and walk.scratch.values.mantissa and walk.scratch.values.exponent
        ):
            close_walks(walks, n)
            raise MemoryError()
    return walks


cdef inline Wide as_wide(const double[::1] mantissas, const int32_t[::1] exponents) noexcept:
    return wide_view(&mantissas[0], &exponents[0])


cdef inline void close_walks(Walk* walks, int n) noexcept nogil:
    cdef int child
    if walks != NULL:
        for child in range(n):
            free(walks[child].scratch.masks)
            free(walks[child].scratch.values.mantissa)
            free(walks[child].scratch.values.exponent)
        free(walks)


cdef inline SetList tail(SetList sets, Py_ssize_t start) noexcept nogil:
    sets.masks += start
    sets.values = wide_from(sets.values, start)
    sets.size -= start
    return sets


cdef inline Py_ssize_t count_without(SetList sets, uint64_t bit) noexcept nogil:
    """How many sets lack ``bit``, the highest in which they differ. They come first."""
    cdef Py_ssize_t low = 0, high = sets.size, middle
    while low < high:
        middle = (low + high) >> 1
        if sets.masks[middle] & bit:
            high = middle
        else:
            low = middle + 1
    return low


cdef inline Py_ssize_t merge_halves(
    SetList sets, Py_ssize_t split, uint64_t bit, SetList merged, bint add_values
) noexcept nogil:
    """Strip ``bit`` from the sets past ``split`` and merge them with those before it."""
    cdef Py_ssize_t low = 0, high = split, size = 0, source
    cdef uint64_t without, stripped, past_end = ~<uint64_t>0
    while low < split or high < sets.size:
        without = sets.masks[low] if low < split else past_end
        stripped = sets.masks[high] ^ bit if high < sets.size else past_end
        merged.masks[size] = without if without < stripped else stripped
        if add_values:
            source = low if without <= stripped else high
            merged.values.mantissa[size] = sets.values.mantissa[source]
            merged.values.exponent[size] = sets.values.exponent[source]
            if without == stripped:
                wide_add_one(
                    merged.values, size, sets.values.mantissa[high], sets.values.exponent[high]
                )
        low += without <= stripped
        high += stripped <= without
        size += 1
    if not add_values:
        wide_clear(merged.values, size)
    return size


cdef inline void fold_down(Walk* walk, uint64_t position, bint add_values) noexcept nogil:
    cdef int r
    cdef uint64_t bit
    cdef Py_ssize_t split
    for r in range(walk.folded_to - 1, walk.block_bits - 1, -1):
        bit = <uint64_t>1 << r
        split = count_without(walk.lists[r + 1], bit)
        walk.scratch_used[r] = walk.scratch_used[r + 1]
        if position & bit and split < walk.lists[r + 1].size:
            walk.lists[r] = tail(walk.scratch, walk.scratch_used[r])
            walk.lists[r].size = merge_halves(
                walk.lists[r + 1], split, bit, walk.lists[r], add_values
            )
            walk.scratch_used[r] += walk.lists[r].size
        else:
            walk.lists[r] = walk.lists[r + 1]
            walk.lists[r].size = split
    walk.folded_to, walk.position = walk.block_bits, position


cdef inline void unfold_to(Walk* walk, int level) noexcept nogil:
    """The adjoint of fold_down: hand each merged set's sum back to the sets it came from."""
    cdef int r
    cdef Py_ssize_t i, place
    cdef uint64_t below
    cdef SetList merged, sets
    for r in range(walk.folded_to, level):
        if walk.scratch_used[r] == walk.scratch_used[r + 1]:
            continue  # no merge here: the two lists share their storage
        merged, sets, below = walk.lists[r], walk.lists[r + 1], (<uint64_t>1 << r) - 1
        place = 0
        for i in range(sets.size):
            if merged.masks[place] > sets.masks[i] & below:
                place = 0  # the sets with the bit begin
            while merged.masks[place] != sets.masks[i] & below:
                place += 1
            wide_add_one(
                sets.values, i, merged.values.mantissa[place], merged.values.exponent[place]
            )
    walk.folded_to = level


cdef inline int shared_level(Walk* walk, uint64_t position) noexcept nogil:
    """The lowest of the walk's lists that also serves ``position``."""
    if position == walk.position:
        return walk.folded_to
    return max(walk.folded_to, highest_bit(position ^ walk.position) + 1)


cdef inline void sum_subsets_of_eight(SetList sets, Wide sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef int u, mask
    cdef int32_t exponent
    cdef double mantissas[8]
    cdef int32_t exponents[8]
    cdef Wide local = wide_view(mantissas, exponents)
    wide_clear(local, 8)
    for i in range(sets.size):
        mask = sets.masks[i] & 7
        for u in range(8):
            exponent = sets.values.exponent[i]
            exponent = exponent if u & mask == mask else ZERO_EXPONENT - 1024
            wide_add_one(local, u, sets.values.mantissa[i], exponent)
    wide_copy(sums, local, 8)


cdef inline void sum_subsets(SetList sets, int bits, Wide sums) noexcept nogil:
    """sums[u] = the sum of the sets inside u, on the lowest ``bits`` bits."""
    cdef Py_ssize_t size = <Py_ssize_t>1 << bits, half = size >> 1
    cdef SetList with_bit
    if sets.size == 0:
        wide_clear(sums, size)
    elif sets.size == 1 and sets.masks[0] & (size - 1) == 0:
        wide_fill(sums, size, sets.values.mantissa[0], sets.values.exponent[0])
    elif bits == 3:
        sum_subsets_of_eight(sets, sums)
    else:
        with_bit = tail(sets, count_without(sets, half))
        sets.size -= with_bit.size
        sum_subsets(sets, bits - 1, sums)
        if with_bit.size:
            sum_subsets(with_bit, bits - 1, wide_from(sums, half))
            wide_add(wide_from(sums, half), sums, half)
        else:
            wide_copy(wide_from(sums, half), sums, half)


cdef inline void sum_supersets(SetList sets, int bits, Wide terms) noexcept nogil:
    """Add to each set the terms of its supersets, on the lowest ``bits`` bits. Spoils terms."""
    cdef Py_ssize_t half = (<Py_ssize_t>1 << bits) >> 1
    cdef SetList with_bit
    if bits == 0:
        wide_add_one(sets.values, 0, terms.mantissa[0], terms.exponent[0])
        return
    with_bit = tail(sets, count_without(sets, half))
    sets.size -= with_bit.size
    if sets.size:
        wide_add(terms, wide_from(terms, half), half)
        sum_supersets(sets, bits - 1, terms)
    if with_bit.size:
        sum_supersets(with_bit, bits - 1, wide_from(terms, half))


cdef inline void compute_A(Walk* walk, uint64_t block_start, Wide A) noexcept nogil:
    walk.folded_to = shared_level(walk, block_start)
    fold_down(walk, block_start, True)
    sum_subsets(walk.lists[walk.block_bits], walk.block_bits, A)
    wide_normalise(A, <Py_ssize_t>1 << walk.block_bits)


cdef inline void add_to_Gamma(Walk* walk, uint64_t block_start, Wide terms) noexcept nogil:
    """Take in one block's terms. Gamma is complete after unfold_to(walk, walk.n_bits)."""
    unfold_to(walk, shared_level(walk, block_start))
    fold_down(walk, block_start, False)
    if walk.lists[walk.block_bits].size:
        sum_supersets(walk.lists[walk.block_bits], walk.block_bits, terms)
