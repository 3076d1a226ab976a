/* Vectors of four doubles (quad) and four 32-bit integers (iquad): AVX2, or else plain C. */
#ifndef BNEXACT_QUADS_H
#define BNEXACT_QUADS_H

#include "machine.h"

#ifdef __AVX2__

typedef __m256d quad;
typedef __m128i iquad;
typedef __m256i Shuffle;

#define quad_load _mm256_loadu_pd
#define quad_store _mm256_storeu_pd
#define quad_splat _mm256_set1_pd
#define quad_add _mm256_add_pd
#define quad_mul _mm256_mul_pd
#define quad_fma _mm256_fmadd_pd
#define iquad_load(from) _mm_loadu_si128((const __m128i *)(from))
#define iquad_store(to, x) _mm_storeu_si128((__m128i *)(to), x)
#define iquad_splat _mm_set1_epi32
#define iquad_of _mm_setr_epi32
#define iquad_add _mm_add_epi32
#define iquad_sub _mm_sub_epi32
#define iquad_max _mm_max_epi32

static inline quad quad_sums(quad a, quad b, quad c, quad d) {
    quad ab = _mm256_add_pd(_mm256_shuffle_pd(a, b, 0x5), _mm256_blend_pd(a, b, 0xA));
    quad cd = _mm256_add_pd(_mm256_shuffle_pd(c, d, 0x5), _mm256_blend_pd(c, d, 0xA));
    return _mm256_add_pd(_mm256_permute2f128_pd(ab, cd, 0x21), _mm256_blend_pd(ab, cd, 0xC));
}
static inline quad quad_load_once(const double *from) {
    quad x = quad_load(from);
#ifdef __GNUC__
    __asm__("" : "+x"(x)); /* or GCC loads it again for each use */
#endif
    return x;
}
static inline void quad_transpose(quad *x) {
    quad a = _mm256_unpacklo_pd(x[0], x[1]), b = _mm256_unpackhi_pd(x[0], x[1]);
    quad c = _mm256_unpacklo_pd(x[2], x[3]), d = _mm256_unpackhi_pd(x[2], x[3]);
    x[0] = _mm256_permute2f128_pd(a, c, 0x20), x[2] = _mm256_permute2f128_pd(a, c, 0x31);
    x[1] = _mm256_permute2f128_pd(b, d, 0x20), x[3] = _mm256_permute2f128_pd(b, d, 0x31);
}
static inline quad quad_power(iquad exponents) {
    iquad biased = iquad_max(iquad_add(exponents, iquad_splat(1023)), _mm_setzero_si128());
    return _mm256_castsi256_pd(_mm256_slli_epi64(_mm256_cvtepu32_epi64(biased), 52));
}
static inline int iquad_positive_lanes(iquad x) {
    return _mm_movemask_ps(_mm_castsi128_ps(_mm_cmpgt_epi32(x, _mm_setzero_si128())));
}
static inline iquad iquad_if_positive(iquad test, iquad x, iquad otherwise) {
    return _mm_blendv_epi8(otherwise, x, _mm_cmpgt_epi32(test, _mm_setzero_si128()));
}
#define SHUFFLE_LENGTH 8
#define SHUFFLE(a, b, c, d) {2 * a, 2 * a + 1, 2 * b, 2 * b + 1, 2 * c, 2 * c + 1, 2 * d, 2 * d + 1}
#define shuffle_load(from) _mm256_loadu_si256((const __m256i *)(from))
static inline quad quad_shuffle(quad x, Shuffle from) {
    return _mm256_castps_pd(_mm256_permutevar8x32_ps(_mm256_castpd_ps(x), from));
}

#else

typedef struct { double at[4]; } quad;
typedef struct { int32_t at[4]; } iquad;
typedef iquad Shuffle;

#define LANES(type, value) type q; for (int i = 0; i < 4; i++) q.at[i] = (value); return q

static inline quad quad_load(const double *from) { LANES(quad, from[i]); }
#define quad_load_once quad_load
static inline void quad_store(double *to, quad x) { for (int i = 0; i < 4; i++) to[i] = x.at[i]; }
static inline quad quad_splat(double x) { LANES(quad, x); }
static inline quad quad_add(quad a, quad b) { LANES(quad, a.at[i] + b.at[i]); }
static inline quad quad_mul(quad a, quad b) { LANES(quad, a.at[i] * b.at[i]); }
static inline quad quad_fma(quad a, quad b, quad c) { LANES(quad, a.at[i] * b.at[i] + c.at[i]); }
static inline iquad iquad_load(const int32_t *from) { LANES(iquad, from[i]); }
static inline void iquad_store(int32_t *to, iquad x) { for (int i = 0; i < 4; i++) to[i] = x.at[i]; }
static inline iquad iquad_splat(int32_t x) { LANES(iquad, x); }
static inline iquad iquad_add(iquad a, iquad b) { LANES(iquad, a.at[i] + b.at[i]); }
static inline iquad iquad_sub(iquad a, iquad b) { LANES(iquad, a.at[i] - b.at[i]); }
static inline iquad iquad_max(iquad a, iquad b) { LANES(iquad, a.at[i] > b.at[i] ? a.at[i] : b.at[i]); }

static inline double lane_sum(quad x) { return (x.at[0] + x.at[1]) + (x.at[2] + x.at[3]); }
static inline quad quad_sums(quad a, quad b, quad c, quad d) {
    quad sums = {{lane_sum(a), lane_sum(b), lane_sum(c), lane_sum(d)}};
    return sums;
}
static inline void quad_transpose(quad *x) {
    const quad given[4] = {x[0], x[1], x[2], x[3]};
    for (int i = 0; i < 4; i++) for (int j = 0; j < 4; j++) x[i].at[j] = given[j].at[i];
}
static inline quad quad_power(iquad x) {
    LANES(quad, double_from_bits((uint64_t)(x.at[i] > -1023 ? x.at[i] + 1023 : 0) << 52));
}
static inline int iquad_positive_lanes(iquad x) {
    return (x.at[0] > 0) | (x.at[1] > 0) << 1 | (x.at[2] > 0) << 2 | (x.at[3] > 0) << 3;
}
static inline iquad iquad_if_positive(iquad test, iquad x, iquad otherwise) {
    LANES(iquad, test.at[i] > 0 ? x.at[i] : otherwise.at[i]);
}
static inline iquad iquad_of(int32_t a, int32_t b, int32_t c, int32_t d) {
    iquad x = {{a, b, c, d}};
    return x;
}
#define SHUFFLE_LENGTH 4
#define SHUFFLE(a, b, c, d) {a, b, c, d}
#define shuffle_load iquad_load
static inline quad quad_shuffle(quad x, Shuffle from) { LANES(quad, x.at[from.at[i]]); }

#endif

static inline Shuffle shuffle_of(int a, int b, int c, int d) {
    const int32_t lanes[SHUFFLE_LENGTH] = SHUFFLE(a, b, c, d);
    return shuffle_load(lanes);
}

/* Four neighbouring subsets differ in two variables. A loop visits those in which the `fixed`
 * ones are set and the `free` ones vary. It loads or stores all four lanes, and packs the visited
 * ones into a run. Unpacking gives the other lanes a copy of a visited one. */
static inline int run_length(int free) { return 1 << ((free & 1) + (free >> 1)); }

static inline Shuffle packing(int fixed, int free) {
    static const int32_t lanes[4][4][SHUFFLE_LENGTH] = {
        {SHUFFLE(0, 0, 0, 0), SHUFFLE(0, 1, 0, 0), SHUFFLE(0, 2, 0, 0), SHUFFLE(0, 1, 2, 3)},
        {SHUFFLE(1, 0, 0, 0), SHUFFLE(0, 0, 0, 0), SHUFFLE(1, 3, 0, 0), SHUFFLE(0, 0, 0, 0)},
        {SHUFFLE(2, 0, 0, 0), SHUFFLE(2, 3, 0, 0), SHUFFLE(0, 0, 0, 0), SHUFFLE(0, 0, 0, 0)},
        {SHUFFLE(3, 0, 0, 0), SHUFFLE(0, 0, 0, 0), SHUFFLE(0, 0, 0, 0), SHUFFLE(0, 0, 0, 0)},
    };
    return shuffle_load(lanes[fixed][free]);
}

static inline Shuffle unpacking(int free) {
    static const int32_t lanes[4][SHUFFLE_LENGTH] = {
        SHUFFLE(0, 0, 0, 0), SHUFFLE(0, 1, 0, 1), SHUFFLE(0, 0, 1, 1), SHUFFLE(0, 1, 2, 3),
    };
    return shuffle_load(lanes[free]);
}

/* A full run needs no shuffle, and compilers lift the test out of the loop. */
static inline quad quad_repack(quad x, Shuffle from, int run) {
    return run == 4 ? x : quad_shuffle(x, from);
}

/* 1 in the lanes visited when nothing is fixed, and 0 in the others. */
static inline int visited_mask(int free) { return 0xF531 >> 4 * free & 15; }
static inline quad visited_lanes(int free) {
    static const double lanes[4][4] = {{1, 0, 0, 0}, {1, 1, 0, 0}, {1, 0, 1, 0}, {1, 1, 1, 1}};
    return quad_load(lanes[free]);
}

#endif
