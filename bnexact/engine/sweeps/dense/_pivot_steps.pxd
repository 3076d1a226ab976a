# The pivot part of a dense block's steps: D[u, s] = prod(-A_j(u) for j in s - u), for all pivot
# patterns u inside s.
#
# A group is four patterns that differ in the two lowest pivots. Between two groups, D has nine
# entries, which one line holds. The lines of a source group are a product table over the higher
# pivots that it lacks.

from libc.stdint cimport int32_t
from libc.string cimport memset

from bnexact.engine.sweeps._eta_tables cimport multiply_lines, unmultiply_lines
from bnexact.engine.numerics._machine cimport count_bits
from bnexact.engine.numerics._quads cimport (
    quad,
    quad_add,
    quad_fma,
    quad_load,
    quad_shuffle,
    quad_splat,
    quad_store,
    shuffle_of,
)
from bnexact.engine.sweeps.tiled._tile_rows cimport MAX_RUNS


cdef enum:
    LINE = 12  # nine entries, padded with zeros
    MAX_PAIRS = 729  # 3**(MAX_PIVOTS - 2)


cdef struct Pair:
    int32_t source  # groups
    int32_t target
    int32_t line  # where it starts in D


cdef struct PairList:
    Pair pairs[MAX_PAIRS]
    int first[MAX_RUNS + 1]  # by group


cdef struct Pairs:
    int pivot_bits
    int n_groups
    PairList by_source  # in the order of D's lines
    PairList by_target
    Pair nested[MAX_PAIRS]  # so that neighbours in the list share their groups
    double* D
    double* adjoint  # what the backward sum multiplies each entry by
    const double* factors  # [pivot, u]: -A_j(u), or 1 where u holds j


cdef inline int entry_of(int u, int s) noexcept nogil:
    """Each pivot is a ternary digit: in neither pattern, in s alone, or in both."""
    return (u & 1) + (s & 1) + 3 * ((u >> 1) + (s >> 1))


cdef inline void spread_sources(quad by_pattern, quad* by_entry) noexcept nogil:
    by_entry[0] = quad_shuffle(by_pattern, shuffle_of(0, 0, 1, 0))
    by_entry[1] = quad_shuffle(by_pattern, shuffle_of(0, 1, 2, 2))
    by_entry[2] = quad_shuffle(by_pattern, shuffle_of(3, 3, 3, 3))


cdef inline void spread_targets(quad by_pattern, quad* by_entry) noexcept nogil:
    by_entry[0] = quad_shuffle(by_pattern, shuffle_of(0, 1, 1, 2))
    by_entry[1] = quad_shuffle(by_pattern, shuffle_of(3, 3, 2, 3))
    by_entry[2] = quad_shuffle(by_pattern, shuffle_of(3, 3, 3, 3))


cdef inline void list_pairs(Pairs* pairs, int pivot_bits) noexcept nogil:
    cdef int lines[MAX_RUNS][MAX_RUNS]
    cdef int source, target, i, bit = 1, n_groups = 1 << (pivot_bits - 2), size = 0
    cdef Pair pair
    pairs.pivot_bits, pairs.n_groups = pivot_bits, n_groups
    for source in range(n_groups):
        for target in range(source, n_groups):
            if source & ~target == 0:
                lines[source][target] = size * LINE
                pairs.by_source.pairs[size] = Pair(source, target, size * LINE)
                size += 1
        pairs.by_source.first[source + 1] = size
    size = 0
    for target in range(n_groups):
        for source in range(target + 1):
            if source & ~target == 0:
                pairs.by_target.pairs[size] = Pair(source, target, lines[source][target])
                size += 1
        pairs.by_target.first[target + 1] = size
    pairs.nested[0], size = Pair(0, 0, 0), 1
    while bit < n_groups:
        for i in range(2 * size):
            pair = pairs.nested[i % size]
            source, target = pair.source | bit * (i >= size), pair.target | bit
            pairs.nested[size + i] = Pair(source, target, lines[source][target])
        bit, size = 2 * bit, 3 * size


cdef inline int count_pairs(const Pairs* pairs) noexcept nogil:
    return pairs.by_source.first[pairs.n_groups]


cdef inline const double* factors_at(const Pairs* pairs, int pivot, int group) noexcept nogil:
    return pairs.factors + (pivot << pairs.pivot_bits) + 4 * group


cdef inline void factor_line(const Pairs* pairs, int pivot, int group, double* line) noexcept nogil:
    cdef quad by_entry[3]
    cdef int k
    spread_sources(quad_load(factors_at(pairs, pivot, group)), by_entry)
    for k in range(3):
        quad_store(line + 4 * k, by_entry[k])


cdef inline void build_D(Pairs* pairs) noexcept nogil:
    cdef double factors[LINE]
    cdef const double* first
    cdef const double* second
    cdef double* table
    cdef int group, pivot, n_lines, u, s
    for group in range(pairs.n_groups):
        table, n_lines = pairs.D + pairs.by_source.first[group] * LINE, 1
        first, second = factors_at(pairs, 0, group), factors_at(pairs, 1, group)
        for s in range(4):
            for u in range(4):
                if u & ~s == 0:
                    table[entry_of(u, s)] = (first[u] if s & 1 else 1) * (second[u] if s & 2 else 1)
        for pivot in range(2, pairs.pivot_bits):
            if not group >> (pivot - 2) & 1:
                factor_line(pairs, pivot, group, factors)
                multiply_lines(table + n_lines * LINE, table, factors, n_lines, LINE)
                n_lines *= 2


cdef inline void complete_H(const Pairs* pairs, double* H) noexcept nogil:
    """Eq. 24, for the steps that stay within the block."""
    cdef double terms[LINE]
    cdef quad sums[3]
    cdef quad sources[3]
    cdef const Pair* pair
    cdef const double* own
    cdef int group, i, k, u, s, last
    for group in range(pairs.n_groups):
        sums[0] = sums[1] = sums[2] = quad_splat(0)
        last = pairs.by_target.first[group + 1] - 1  # the group with itself
        for i in range(pairs.by_target.first[group], last):
            pair = &pairs.by_target.pairs[i]
            spread_sources(quad_load(H + 4 * pair.source), sources)
            for k in range(3):
                sums[k] = quad_fma(sources[k], quad_load(pairs.D + pair.line + 4 * k), sums[k])
        for k in range(3):
            quad_store(terms + 4 * k, sums[k])
        own = pairs.D + pairs.by_target.pairs[last].line
        for s in range(4):
            H[4 * group + s] -= terms[entry_of(s, s)]
            for u in range(s):
                if u & ~s == 0:
                    k = entry_of(u, s)
                    H[4 * group + s] -= terms[k] + own[k] * H[4 * group + u]


cdef inline void complete_R(
    Pairs* pairs, double* R, bint stays_within, double* marginals, Py_ssize_t marginal_line
) noexcept nogil:
    """Eq. 20: take the steps in the adjoint off R and, if steps can stay within the block, those.

    Each pivot's line of ``marginals`` gets the terms that add that pivot.
    """
    cdef const double* own
    cdef const double* adjoint
    cdef double term
    cdef int group, u, s
    for group in range(pairs.n_groups - 1, -1, -1):
        if stays_within:
            add_larger_groups(pairs, group, R)
        marginalise_pivots(pairs, group, marginals + 4 * group, marginal_line)
        own = pairs.D + pairs.by_source.first[group] * LINE
        adjoint = pairs.adjoint + pairs.by_source.first[group] * LINE
        for u in range(3, -1, -1):
            for s in range(u, 4):
                if u & ~s == 0:
                    term = R[4 * group + s] if stays_within and s != u else 0
                    term = own[entry_of(u, s)] * (adjoint[entry_of(u, s)] + term)
                    R[4 * group + u] -= term
                    if (s - u) & 1:
                        marginals[4 * group + u] += term
                    if (s - u) & 2:
                        marginals[marginal_line + 4 * group + u] += term


cdef inline void add_larger_groups(Pairs* pairs, int group, const double* R) noexcept nogil:
    cdef quad targets[3]
    cdef double* line
    cdef int i, k
    for i in range(pairs.by_source.first[group] + 1, pairs.by_source.first[group + 1]):
        spread_targets(quad_load(R + 4 * pairs.by_source.pairs[i].target), targets)
        line = pairs.adjoint + i * LINE
        for k in range(3):
            quad_store(line + 4 * k, quad_add(targets[k], quad_load(line + 4 * k)))


cdef inline void marginalise_pivots(
    Pairs* pairs, int group, double* marginals, Py_ssize_t marginal_line
) noexcept nogil:
    """Run a source group's doubling backwards, down to its first line."""
    cdef double factors[LINE]
    cdef double share[LINE]
    cdef const double* table = pairs.D + pairs.by_source.first[group] * LINE
    cdef double* adjoint = pairs.adjoint + pairs.by_source.first[group] * LINE
    cdef int pivot, u, s, n_lines = pairs.n_groups >> count_bits(group)
    for pivot in range(pairs.pivot_bits - 1, 1, -1):
        if not group >> (pivot - 2) & 1:
            n_lines >>= 1
            factor_line(pairs, pivot, group, factors)
            memset(share, 0, sizeof(share))
            unmultiply_lines(
                table + n_lines * LINE, adjoint + n_lines * LINE, adjoint, factors, n_lines, LINE,
                share,
            )
            for u in range(4):
                for s in range(4):
                    if u & ~s == 0:
                        marginals[pivot * marginal_line + u] += share[entry_of(u, s)]
