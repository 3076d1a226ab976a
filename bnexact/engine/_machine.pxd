from libc.stdint cimport uint8_t, uint64_t


cdef extern from "machine.h" nogil:
    ctypedef struct quad:
        pass

    quad quad_load(const double* source)
    void quad_store(double* target, quad value)
    quad quad_splat(double value)
    quad quad_mul(quad a, quad b)
    quad quad_fma(quad a, quad b, quad addend)
    quad quad_sums(quad a, quad b, quad c, quad d)

    double double_from_bits(uint64_t bits)
    uint64_t bits_of_double(double value)
    int lowest_bit(uint64_t mask)
    int highest_bit(uint64_t mask)
    int count_bits(uint64_t mask)

    unsigned flush_denormals()
    void restore_denormals(unsigned saved)
    bint cpu_has_avx2()
    bint is_raised(const uint8_t* flag)
