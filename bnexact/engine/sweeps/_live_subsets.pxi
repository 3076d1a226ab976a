# The test of subsets: F(Q) Bk(Q) against the floor for the size of Q.

from libc.stdint cimport int32_t, int64_t, uint64_t

from bnexact.engine.numerics._arrays cimport int32s, int64s
from bnexact.engine.numerics._machine cimport count_bits, lowest_bit


def drop_subsets(
    F, Bk, floors, int fraction_bits, Py_ssize_t first, Py_ssize_t last, bitmap, counts
):
    """In some words of a slice's bitmap, clear the subsets that are at or below their floor.

    ``floors`` are in the units of the bounds, and never rise with the size. The other subsets are
    counted by the whole binary orders that they have to spare, up to the last count.
    """
    cdef const int32_t* before = int32s(F)
    cdef const int32_t* after = int32s(Bk)
    cdef const int32_t* floor = int32s(floors)
    cdef uint64_t* words = <uint64_t*>int64s(bitmap)
    cdef int64_t* by_margin = int64s(counts)
    cdef int64_t margin, widest = len(counts) - 1
    cdef Py_ssize_t word, subset, size = min(len(F), 64)
    cdef int32_t largest
    cdef uint64_t waiting
    with nogil:
        for word in range(first, last):
            waiting, words[word] = words[word], 0
            if not waiting:
                continue
            largest = before[64 * word] + after[64 * word]
            for subset in range(64 * word, 64 * word + size):
                largest = max(largest, before[subset] + after[subset])
            if largest <= floor[count_bits(64 * word + size - 1)]:
                continue
            while waiting:
                subset = 64 * word + lowest_bit(waiting)
                margin = <int64_t>(before[subset] + after[subset]) - floor[count_bits(subset)]
                if margin > 0:
                    words[word] |= <uint64_t>1 << (subset & 63)
                    by_margin[min((margin - 1) >> fraction_bits, widest)] += 1
                waiting &= waiting - 1
