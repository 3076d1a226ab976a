"""Random weights, tables, priors and features, each with a plain definition to check against."""

import math
from collections import Counter
from functools import lru_cache
from itertools import combinations, permutations

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy.stats import chisquare

import bnexact as bn
from bnexact import reference


def parent_sets(variables, child, max_parents=None):
    others = [variable for variable in variables if variable != child]
    largest = len(others) if max_parents is None else min(max_parents, len(others))
    return [parents for size in range(largest + 1) for parents in combinations(others, size)]


def random_weights(n, max_parents, spread, seed, zeros=0.0):
    """Log weights in the form of LocalScores.from_dict. Some DAG always has a weight."""
    rng = np.random.default_rng(seed)
    weights, order = {}, rng.permutation(n).tolist()
    for child in range(n):
        sets = parent_sets(range(n), child, max_parents)
        earlier = [each for each in sets if set(each) <= set(order[: order.index(child)])]
        spared = earlier[rng.integers(len(earlier))]
        # Two scales, so that near ties and huge gaps meet in one model.
        logs = spread * rng.integers(-1, 1, len(sets)) + rng.normal(size=len(sets)) * min(spread, 3)
        if seed % 2:
            logs = spread * rng.uniform(-1, 0, len(sets))
        weights[child] = {
            parents: log
            for parents, log in zip(sets, logs.tolist(), strict=True)
            if parents == spared or rng.random() >= zeros
        }
    return weights


seeds = st.integers(0, 2**32)


def weights(min_n=1, max_n=5, spreads=(0, 1, 10, 300, 2000, 1e5)):
    return st.builds(
        random_weights,
        st.sampled_from(range(max_n, min_n - 1, -1)),
        st.sampled_from([None, 2, 1, 3, 0]),
        st.sampled_from(spreads),
        seeds,
        st.sampled_from([0, 0.3, 0.7]),
    )


def size_weights(n, by_size):
    logs = [math.log(weight) for weight in by_size]
    return bn.LocalScores.from_dict(
        {
            child: {each: logs[len(each)] for each in parent_sets(range(n), child, len(logs) - 1)}
            for child in range(n)
        }
    )


def solve(log_weights, **options):
    return bn.posterior(bn.LocalScores.from_dict(log_weights), **options)


def random_table(n, n_rows, seed, continuous=False):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n_rows, n)) @ np.triu(rng.normal(size=(n, n)))
    if not continuous:
        values = np.floor(values).astype(int) % rng.integers(1, 4, n)
    return pd.DataFrame(values, columns=list("abcdefghijklmnopqrstuvwxyz"[:n]))


def tables(min_n=1, max_n=5, continuous=False):
    sizes = st.sampled_from(range(max_n, min_n - 1, -1))
    return st.builds(
        random_table, sizes, st.sampled_from([30, 1, 5, 400]), seeds, st.just(continuous)
    )


@st.composite
def priors(draw, variables):
    """A prior, and the log weight that it should give to (child, parents)."""
    pairs, n = list(permutations(variables, 2)), len(variables)
    some_edges = st.lists(st.sampled_from(pairs), max_size=2, unique=True) if pairs else st.just([])
    kind = draw(st.sampled_from(["constraints", "product", "size", "edges", "custom", "uniform"]))
    if kind == "size":
        return bn.SizeUniform(), lambda child, parents: -math.log(math.comb(n - 1, len(parents)))
    if kind == "edges":
        w = {edge: draw(st.sampled_from([0, 0.01, 7])) for edge in draw(some_edges)}
        logs = {edge: math.log(value) if value else -math.inf for edge, value in w.items()}
        return bn.EdgeWeights(w), lambda child, parents: sum(
            logs.get((u, child), 0) for u in parents
        )
    if kind == "custom":

        def f(child, parents):
            is_ruled_out = child == variables[0] and len(parents) == 1
            return -math.inf if is_ruled_out else -1.5 * len(parents) ** 2

        return bn.CustomPrior(f), f
    if kind == "constraints":
        required, forbidden = draw(some_edges)[:1], draw(some_edges)
        tier = {each: draw(st.sampled_from([None, 0, 1, 2])) for each in variables}
        tiers = [[each for each in variables if tier[each] == level] for level in range(3)]

        def is_allowed(u, v):
            is_backward = None not in (tier[u], tier[v]) and tier[u] > tier[v]
            return (u, v) not in forbidden and not is_backward

        def log_weight(child, parents):
            has_required = all(u in parents for u, v in required if v == child)
            return 0 if has_required and all(is_allowed(u, child) for u in parents) else -math.inf

        return bn.Constraints(required, forbidden, tiers), log_weight
    if kind == "product":
        (p, log_p), (q, log_q) = draw(priors(variables)), draw(priors(variables))
        return p * q, lambda child, parents: log_p(child, parents) + log_q(child, parents)
    return bn.Uniform(), lambda child, parents: 0


def times_prior(log_scores, log_prior):
    return {
        child: {each: log + log_prior(child, frozenset(each)) for each, log in listed.items()}
        for child, listed in log_scores.items()
    }


def features(variables):
    """A feature on three or more variables, and a test for it on a DAG {child: parents}."""

    def adjacent(dag, u, v):
        return u in dag[v] or v in dag[u]

    def atoms(u, v, w):
        return [
            (bn.Edge(u, v), lambda dag: u in dag[v]),
            (bn.Adjacent(u, v), lambda dag: adjacent(dag, u, v)),
            (bn.Parents(v, [u]), lambda dag: dag[v] == {u}),
            (bn.Parents(v, []), lambda dag: not dag[v]),
            (bn.Subnetwork([(u, v), (v, w)]), lambda dag: u in dag[v] and v in dag[w]),
            (bn.VStructure(u, w, v), lambda dag: {u, v} <= dag[w] and not adjacent(dag, u, v)),
            (
                bn.InMarkovBlanket(u, v),
                lambda dag: adjacent(dag, u, v) or any({u, v} <= each for each in dag.values()),
            ),
            (
                bn.Modular({u: lambda parents: len(parents) < 2, v: lambda parents: w in parents}),
                lambda dag: len(dag[u]) < 2 and w in dag[v],
            ),
        ]

    def combine(parts):
        return st.one_of(
            st.builds(lambda a, b: (a[0] & b[0], lambda g: a[1](g) and b[1](g)), parts, parts),
            st.builds(lambda a, b: (a[0] | b[0], lambda g: a[1](g) or b[1](g)), parts, parts),
            parts.map(lambda a: (~a[0], lambda g: not a[1](g))),
        )

    leaves = st.permutations(variables).flatmap(lambda order: st.sampled_from(atoms(*order[:3])))
    return st.recursive(leaves, combine, max_leaves=4)


@lru_cache(maxsize=1)  # one result is often held against several oracles
def _parent_set_probabilities(post):
    found = {child: post.parent_sets(child) for child in post.variables}
    return {child: dict(zip(p.index, p.tolist(), strict=True)) for child, p in found.items()}


def deviation(post, answer, *, ancestors=True):
    """The largest difference in anything that both report."""
    differences = [post.log_total - answer.log_total, *(post.edges.to_numpy() - answer.edges).flat]
    if ancestors:
        differences += list((post.ancestors.to_numpy() - answer.ancestors).flat)
    for child, found in _parent_set_probabilities(post).items():
        assert found.keys() == answer.parent_sets[child].keys()
        differences += [found[each] - p for each, p in answer.parent_sets[child].items()]
    assert not np.isnan(differences).any()
    return np.abs(differences).max()


def enumerate_or_none(log_weights, **options):
    try:
        return reference.enumerate_dags(log_weights, **options)
    except bn.NoDagError:
        return None


def as_dag(matrix, variables):
    return {
        v: frozenset(variables[u] for u in np.flatnonzero(matrix[:, j]))
        for j, v in enumerate(variables)
    }


def assert_follow_the_posterior(draws, log_weights):
    """``draws`` are masks, as [draw, child]. The control is the order-modular posterior."""
    seen, size = Counter(map(tuple, draws.tolist())), len(draws)

    def p_value(answer):
        expected = {
            tuple(sum(1 << u for u in parents) for parents in dag.values()): p * size
            for dag, p in answer.dags
        }
        assert seen.keys() <= expected.keys()
        pairs = np.array([(seen[dag], count) for dag, count in expected.items() if count > 5])
        return chisquare(*np.vstack([pairs, size + 1 - pairs.sum(axis=0)]).T).pvalue

    assert p_value(reference.enumerate_dags(log_weights)) > 0.001
    assert p_value(reference.enumerate_dags(log_weights, order_modular=True)) < 1e-6
