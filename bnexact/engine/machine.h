/* The few things that Cython cannot say: four-lane vectors, bit counts and CPU state. */
#ifndef BNEXACT_MACHINE_H
#define BNEXACT_MACHINE_H

#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) || defined(_M_X64)
#define BNEXACT_X86_64
#include <immintrin.h>
#endif
#ifdef _MSC_VER
#include <intrin.h>
#endif

#ifdef __AVX2__
typedef __m256d quad;
#define quad_load _mm256_loadu_pd
#define quad_store _mm256_storeu_pd
#define quad_splat _mm256_set1_pd
#define quad_mul _mm256_mul_pd
#define quad_fma _mm256_fmadd_pd
/* The sums of the lanes of four vectors, as one vector. */
static inline quad quad_sums(quad a, quad b, quad c, quad d) {
    quad ab = _mm256_hadd_pd(a, b), cd = _mm256_hadd_pd(c, d);
    return _mm256_add_pd(_mm256_permute2f128_pd(ab, cd, 0x21), _mm256_blend_pd(ab, cd, 0xC));
}
#else
typedef struct { double lane[4]; } quad;
#define EACH_LANE(value) quad q; for (int i = 0; i < 4; i++) q.lane[i] = (value); return q
static inline quad quad_load(const double *from) { EACH_LANE(from[i]); }
static inline void quad_store(double *to, quad q) { for (int i = 0; i < 4; i++) to[i] = q.lane[i]; }
static inline quad quad_splat(double x) { EACH_LANE(x); }
static inline quad quad_mul(quad a, quad b) { EACH_LANE(a.lane[i] * b.lane[i]); }
static inline quad quad_fma(quad a, quad b, quad c) { EACH_LANE(a.lane[i] * b.lane[i] + c.lane[i]); }
static inline double lane_sum(quad a) { return (a.lane[0] + a.lane[1]) + (a.lane[2] + a.lane[3]); }
static inline quad quad_sums(quad a, quad b, quad c, quad d) {
    quad q = {{lane_sum(a), lane_sum(b), lane_sum(c), lane_sum(d)}};
    return q;
}
#endif

static inline double double_from_bits(uint64_t bits) { double x; memcpy(&x, &bits, 8); return x; }
static inline uint64_t bits_of_double(double x) { uint64_t bits; memcpy(&bits, &x, 8); return bits; }

#ifdef _MSC_VER
static inline int lowest_bit(uint64_t x) { unsigned long i; _BitScanForward64(&i, x); return i; }
static inline int highest_bit(uint64_t x) { unsigned long i; _BitScanReverse64(&i, x); return i; }
static inline int count_bits(uint64_t x) { int n = 0; for (; x; x &= x - 1) n++; return n; }
#else
static inline int lowest_bit(uint64_t x) { return __builtin_ctzll(x); }
static inline int highest_bit(uint64_t x) { return 63 - __builtin_clzll(x); }
static inline int count_bits(uint64_t x) { return __builtin_popcountll(x); }
#endif

/* Denormal numbers are slow on x86, and always negligible beside a gauged sum. */
#ifdef BNEXACT_X86_64
static inline unsigned flush_denormals(void) {
    unsigned saved = _mm_getcsr();
    _mm_setcsr(saved | 0x8040);
    return saved;
}
static inline void restore_denormals(unsigned saved) { _mm_setcsr(saved); }
#else
static inline unsigned flush_denormals(void) { return 0; }
static inline void restore_denormals(unsigned saved) { (void)saved; }
#endif

static inline int cpu_has_avx2(void) {
#if !defined(BNEXACT_X86_64)
    return 0;
#elif defined(_MSC_VER)
    const int fma_and_os_saves_state = 1 << 12 | 1 << 27;
    int basic[4], extended[4];
    __cpuid(basic, 1);
    __cpuidex(extended, 7, 0);
    return (basic[2] & fma_and_os_saves_state) == fma_and_os_saves_state
        && (_xgetbv(0) & 6) == 6 && (extended[1] >> 5 & 1);
#else
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#endif
}

/* Another thread sets the flag, so it must be read afresh each time. */
static inline int is_raised(const uint8_t *flag) { return *(const volatile uint8_t *)flag; }

#endif
