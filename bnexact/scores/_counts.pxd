from libc.stdint cimport int32_t, int64_t, uint64_t


cdef class Cells:
    # The current set's table.
    cdef const int32_t* of_row
    cdef Py_ssize_t n_rows, n_cells, room  # there are never more cells than room
    cdef int64_t[::1] counts

    cdef const int32_t[:, ::1] codes, by_level
    cdef const int64_t[::1] arities, weights
    cdef int32_t[:, ::1] prefix_cells
    cdef int64_t[::1] prefix_n_cells
    cdef int32_t[::1] latest
    cdef int[::1] members
    cdef int size

    cdef bint move_to(self, const uint64_t* words, Py_ssize_t n_words, int first) noexcept nogil
