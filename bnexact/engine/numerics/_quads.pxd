from libc.stdint cimport int32_t


cdef extern from "quads.h" nogil:
    ctypedef struct quad:
        pass
    ctypedef struct iquad:
        pass
    ctypedef struct Shuffle:
        pass

    quad quad_load(const double* source)
    quad quad_load_once(const double* source)  # into a register, for several uses
    void quad_store(double* target, quad value)
    quad quad_splat(double value)
    quad quad_add(quad a, quad b)
    quad quad_mul(quad a, quad b)
    quad quad_fma(quad a, quad b, quad addend)
    quad quad_sums(quad a, quad b, quad c, quad d)  # each argument's lanes, added up
    void quad_transpose(quad* four)
    quad quad_power(iquad exponents)  # of two; 0 below the normal range

    iquad iquad_load(const int32_t* source)
    void iquad_store(int32_t* target, iquad value)
    iquad iquad_splat(int32_t value)
    iquad iquad_of(int32_t a, int32_t b, int32_t c, int32_t d)
    iquad iquad_add(iquad a, iquad b)
    iquad iquad_sub(iquad a, iquad b)
    iquad iquad_max(iquad a, iquad b)
    int iquad_positive_lanes(iquad value)  # as a bit mask
    iquad iquad_if_positive(iquad test, iquad value, iquad otherwise)

    Shuffle shuffle_of(int a, int b, int c, int d)  # the lane that each lane is taken from
    quad quad_shuffle(quad value, Shuffle shuffle)

    int run_length(int free)
    Shuffle packing(int fixed, int free)
    Shuffle unpacking(int free)
    quad visited_lanes(int free)
    int visited_mask(int free)
    quad quad_repack(quad value, Shuffle shuffle, int run)
