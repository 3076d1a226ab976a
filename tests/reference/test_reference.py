"""The oracles against each other, against known counts and against a case worked by hand."""

import decimal
import math
from itertools import combinations, permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bnexact.errors import NoDagError, TooLargeError
from bnexact.reference import by_size, enumerate_dags, feature_probability, figure3

DAG_COUNTS = {1: 1, 2: 3, 3: 25, 4: 543, 5: 29281}
both_methods = pytest.mark.parametrize("method", [figure3, enumerate_dags])


def weights_of(n, log_weight, max_parents=None):
    sizes = range(n if max_parents is None else max_parents + 1)
    return {
        child: {
            parents: log_weight(parents)
            for size in sizes
            for parents in combinations([v for v in range(n) if v != child], size)
        }
        for child in range(n)
    }


def random_weights(n, seed, spread=3.0, zeros=0.0, max_parents=None):
    rng = np.random.default_rng(seed)

    def draw(parents):
        # A few widely spaced levels, so that several DAGs still compete.
        return -math.inf if rng.random() < zeros else spread * rng.integers(3) + rng.normal()

    return weights_of(n, draw, max_parents)


def assert_same_answer(first, second):
    # Relative all the way down: both methods promise tiny probabilities too.
    close = {"rtol": 1e-11, "atol": 1e-300}
    assert first.variables == second.variables
    assert first.log_total == pytest.approx(second.log_total, rel=1e-14, abs=1e-13)
    assert_allclose(first.edges, second.edges, **close)
    assert_allclose(first.ancestors, second.ancestors, **close)
    for child, sets in first.parent_sets.items():
        assert sets.keys() == second.parent_sets[child].keys()
        assert_allclose([second.parent_sets[child][s] for s in sets], list(sets.values()), **close)


@both_methods
def test_a_case_worked_by_hand(method):
    # Four DAGs: empty (1), a -> b (2), b -> c (3), a -> b -> c (6).
    answer = method(
        {"a": {(): 0.0}, "b": {(): 0.0, ("a",): math.log(2)}, "c": {(): 0.0, ("b",): math.log(3)}}
    )
    assert answer.variables == ("a", "b", "c")
    assert answer.log_total == pytest.approx(math.log(12))
    assert_allclose(answer.edges * 12, [[0, 8, 0], [0, 0, 9], [0, 0, 0]])
    assert_allclose(answer.ancestors * 12, [[0, 8, 6], [0, 0, 9], [0, 0, 0]])
    assert answer.parent_sets["c"] == pytest.approx({frozenset(): 0.25, frozenset("b"): 0.75})


@pytest.mark.parametrize(("n", "count"), DAG_COUNTS.items())
def test_unit_weights_count_the_dags(n, count):
    weights = weights_of(n, lambda parents: 0.0)
    dags = enumerate_dags(weights).dags
    assert len(dags) == len({tuple(dag.values()) for dag, _ in dags}) == count
    assert math.exp(figure3(weights).log_total) == pytest.approx(count, rel=1e-13)
    assert math.exp(by_size(n, [1] * n).log_total) == pytest.approx(count, rel=1e-13)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    n=st.integers(1, 5),
    seed=st.integers(0, 2**32),
    spread=st.sampled_from([0.0, 3.0, 200.0, 1e5]),
    zeros=st.sampled_from([0.0, 0.3, 0.7]),
    max_parents=st.integers(0, 4),
)
def test_figure3_and_theorem1_equal_enumeration(n, seed, spread, zeros, max_parents):
    weights = random_weights(n, seed, spread, zeros, max_parents)
    try:
        enumerated = enumerate_dags(weights)
    except NoDagError:
        with pytest.raises(NoDagError):
            figure3(weights)
        return
    assert_same_answer(figure3(weights), enumerated)
    feature = {0: lambda parents: len(parents) != 1, n - 1: lambda parents: 1 not in parents}
    expected = enumerated.probability(lambda dag: all(f(dag[v]) for v, f in feature.items()))
    assert feature_probability(weights, feature) == pytest.approx(expected, rel=1e-11, abs=1e-300)


def test_order_modular_weights_are_a_sum_over_orders():
    weights = random_weights(4, seed=1, zeros=0.2)
    total, edges = 0.0, np.zeros((4, 4))
    for order in permutations(range(4)):
        allowed = {
            v: {ps: w for ps, w in weights[v].items() if set(ps) <= set(order[:place])}
            for place, v in sorted(enumerate(order), key=lambda pair: pair[1])
        }
        if all(max(listed.values()) > -math.inf for listed in allowed.values()):
            answer = figure3(allowed)
            total += math.exp(answer.log_total)
            edges += math.exp(answer.log_total) * answer.edges
    enumerated = enumerate_dags(weights, order_modular=True)
    assert enumerated.log_total == pytest.approx(math.log(total), rel=1e-13)
    assert_allclose(enumerated.edges, edges / total, rtol=1e-12)


def test_log_probability_reaches_below_the_smallest_float():
    enumerated = enumerate_dags({"a": {(): 0.0}, "b": {(): 0.0, ("a",): -5000.0}})
    assert enumerated.log_probability(lambda dag: "a" in dag["b"]) == pytest.approx(-5000)
    assert enumerated.log_probability(lambda dag: "b" in dag["a"]) == -math.inf
    assert enumerated.probability(lambda dag: True) == 1


@pytest.mark.parametrize("sizes", [[1], [1, 1e-9], [0.3, 0, 7.5], [1e-200, 1, 2, 3, 4, 5, 6, 7]])
@pytest.mark.parametrize("n", [2, 6])
def test_by_size_equals_figure3(n, sizes):
    logs = [math.log(weight) if weight else -math.inf for weight in sizes]
    expected = figure3(weights_of(n, lambda parents: logs[len(parents)], len(sizes) - 1))
    exact = by_size(n, sizes)
    assert exact.log_total == pytest.approx(expected.log_total, rel=1e-13)
    sets = [expected.parent_sets[n - 1].get(frozenset(range(k)), 0.0) for k in range(n)]
    assert_allclose(
        [exact.edge, exact.ancestor, *exact.parent_set],
        [expected.edges[0, 1], expected.ancestors[0, 1], *sets],
        rtol=1e-11,
    )


def test_by_size_counts_rooted_forests_at_22_variables():
    # Cayley: (n + 1)^(n − 1) forests, in which a given edge has probability 1 / (n + 1).
    exact = by_size(22, np.ones(2, dtype=int))
    assert exact.log_total == pytest.approx(21 * math.log(23), rel=1e-14)
    assert exact.edge == exact.parent_set[1] == 1 / 23


def test_the_callers_decimal_context_is_ignored():
    weights = random_weights(3, seed=2)
    with decimal.localcontext(prec=2, traps=[decimal.Inexact, decimal.FloatOperation]):
        assert_same_answer(figure3(weights), enumerate_dags(weights))


@both_methods
def test_bad_weights_are_refused(method):
    with pytest.raises(NoDagError):
        method({"a": {("b",): 0.0}, "b": {("a",): 0.0, (): -math.inf}})
    with pytest.raises(ValueError, match="too far from 0"):
        method({"a": {(): -1e300}})
    with pytest.raises(ValueError, match="nan"):
        method({"a": {(): math.nan}})
    with pytest.raises(ValueError, match="Unknown variable 'z'"):
        method({"a": {("z",): 0.0}})
    with pytest.raises(TooLargeError, match="30"):
        method(weights_of(30, lambda parents: 0.0, max_parents=2))


def test_other_bad_input_is_refused():
    with pytest.raises(ValueError, match="Unknown variable 'z'"):
        feature_probability({"a": {(): 0.0}}, {"z": bool})
    with pytest.raises(NoDagError):
        feature_probability({"a": {}}, {})
    with pytest.raises(TooLargeError, match="Orders"):
        enumerate_dags(weights_of(12, lambda parents: 0.0, max_parents=0), order_modular=True)
    with pytest.raises(NoDagError):
        by_size(3, [0, 1])
    with pytest.raises(ValueError, match=r"size_weights\[1\]"):
        by_size(3, [1, -1])
    with pytest.raises(ValueError, match="at least one"):
        by_size(0, [1])
