"""Estimates against exact answers, and what they say of themselves."""

import copy
import math
import pickle
from functools import cache
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bnexact as bn
from bnexact import report
from bnexact.chains import chain, crew, ladder, lessons, run, starts
from tests.models import random_table, random_weights

TABLE = bn.examples.synthetic(7, 80, max_parents=2).set_axis(list("abcdefg"), axis=1)
QUICK = {"max_parents": 2, "max_block": 3, "precision": 0.02, "rng": 0}


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch):
    monkeypatch.setattr(ladder, "_SHORTEST_ROUND", 1e6)
    monkeypatch.setattr(starts, "_POWERS", (0.1, 0.3, 1.0, 1.0))


@cache
def pair():
    return bn.estimate(TABLE, **QUICK), bn.posterior(TABLE, max_parents=2)


def worst_z(est, edges):
    return ((est.edges - edges).abs() / (est.standard_errors + 1e-3)).max(axis=None)


def test_it_is_within_its_standard_errors_of_the_exact_answer():
    est, post = pair()
    assert est.converged
    assert 0 < est.standard_errors.max(axis=None) <= 0.02
    assert worst_z(est, post.edges) < 4
    np.testing.assert_allclose(est.chain_edges.mean(axis=0), est.edges, atol=1e-9)
    assert worst_z(est, bn.posterior(TABLE, max_parents=2, prior=bn.OrderModular()).edges) > 8


def test_it_answers_what_a_posterior_does():
    est, post = pair()
    for name in ("ancestors", "markov_blankets"):
        np.testing.assert_allclose(getattr(est, name), getattr(post, name), atol=0.05)
    np.testing.assert_allclose(est.cpdag_edges(rng=0), post.cpdag_edges(rng=0), atol=0.05)
    np.testing.assert_allclose(est.sample(5000, rng=0).mean(axis=0), post.edges, atol=0.05)
    np.testing.assert_allclose(est.prior_edges, post.prior_edges, atol=1e-12)
    assert (est.parent_sets("c") - post.parent_sets("c")).abs().max() < 0.03
    assert est.probability(bn.Edge("a", "b")) == pytest.approx(est.edges.loc["a", "b"])
    for feature in (bn.InMarkovBlanket("a", "b"), ~bn.Edge("c", "d") & bn.Adjacent("e", "f")):
        assert est.probability(feature) == pytest.approx(post.probability(feature), abs=0.04)
    assert est.log_probability(~bn.Edge("a", "b")) == pytest.approx(
        math.log(1 - est.edges.loc["a", "b"])
    )
    with pytest.warns(bn.AccuracyWarning, match="cannot tell"):
        est.log_probability(bn.Edge("a", "b") & bn.Edge("b", "a"))
    best = est.best_dag()
    exactly_it = [bn.Parents(v, [u for u, w in best.edges if w == v]) for v in est.variables]
    found = post.log_probability(np.bitwise_and.reduce(exactly_it))
    assert math.isnan(best.probability)
    assert found > post.best_dag().log_probability - 1
    with pytest.raises(AttributeError, match="only posterior"):
        est.log_evidence  # noqa: B018


def test_everything_that_it_prints_says_that_it_is_an_estimate():
    def printed(result):
        texts = [
            *(repr(result), result._repr_html_(), result.to_dot(), result.to_networkx().name),
            *(report.edge_table(result.edges), report.ancestor_table(result.ancestors)),
            *(report.to_csv(result.edges), result.plot().get_title()),
            *(result.plot_graph().get_title(), repr(result.effect("a", "b", size=20, rng=0))),
        ]
        plt.close("all")
        return {"estimate" in text.lower() for text in texts}

    est, post = pair()
    assert (printed(est), printed(post)) == ({True}, {False})
    figure = est.plot_diagnostics()
    assert "Estimate" in figure.get_suptitle()
    assert len(figure.axes[0].lines) == len(figure.axes[1].collections) == 4
    plt.close(figure)


MIXED = random_table(5, 60, 1, continuous=True).assign(e=lambda t: (t.e > 0).astype(str))
JOBS = {
    "K2, interventions": (TABLE, {"score": bn.K2(), "interventions": {"c": np.arange(80) < 30}}),
    "BGe, counts": (MIXED.iloc[:, :4], {"counts": np.arange(60) % 3, "prior": bn.SizeUniform()}),
    "Mixed": (MIXED, {"prior": bn.EdgeWeights({("a", "b"): 9, ("c", "d"): 0})}),
    "required edges": (TABLE, {"prior": bn.Constraints([("g", "a"), ("a", "d")], [("b", "c")])}),
    "custom": (TABLE, {"prior": bn.CustomPrior(lambda _, each: -np.inf if len(each) == 1 else 0)}),
    "scores": (bn.LocalScores.from_dict(random_weights(6, 2, 2, seed=1, zeros=0.3)), {}),
}


@pytest.mark.parametrize("name", JOBS)
def test_every_score_and_prior(name):
    data, options = JOBS[name]
    est = bn.estimate(data, **options, **QUICK)
    post = bn.posterior(data, **options, max_parents=2)
    assert est.standard_errors.any(axis=None)
    assert worst_z(est, post.edges) < 4
    np.testing.assert_allclose(est.prior_edges, post.prior_edges, atol=1e-10)


def test_order_modular_is_refused():
    with pytest.raises(bn.UnsupportedError, match="OrderModular"):
        bn.estimate(TABLE, prior=bn.OrderModular())


def test_what_can_be_summed_is_exact():
    est, post = bn.estimate(TABLE, max_parents=2), pair()[1]
    feature = bn.VStructure("a", "b", "c")
    assert est.converged
    assert not est.standard_errors.any(axis=None)
    for name in ("edges", "ancestors", "markov_blankets"):
        np.testing.assert_allclose(getattr(est, name), getattr(post, name), atol=1e-10)
    assert est.probability(feature) == pytest.approx(post.probability(feature), abs=1e-10)
    assert est.best_dag().probability == pytest.approx(post.best_dag().probability)
    plt.close(est.plot_diagnostics())


def test_a_small_tier_is_summed_beside_a_sampled_one():
    prior = bn.Constraints(tiers=[list("ab"), list("cdefg")])
    est, post = (
        bn.estimate(TABLE, prior=prior, **QUICK),
        bn.posterior(TABLE, prior=prior, max_parents=2),
    )
    assert est.standard_errors.any().tolist() == [False] * 2 + [True] * 5
    np.testing.assert_allclose(est.edges[["a", "b"]], post.edges[["a", "b"]], atol=1e-10)
    np.testing.assert_allclose(est.ancestors, post.ancestors, atol=0.05)
    both = ~bn.Edge("a", "b") & ~bn.Edge("c", "d") & ~bn.Edge("b", "e")
    assert est.probability(both) == pytest.approx(post.probability(both), abs=0.04)


def test_more_than_64_variables():
    """Groups of five, spread over both words, so that the exact answer is at hand."""
    table = bn.examples.synthetic(70, 40, max_parents=1)
    groups = [table.columns[start::14] for start in range(14)]
    prior = bn.Constraints(allowed=[(u, v) for g in groups for u in g for v in g if u != v])
    est = bn.estimate(table, prior=prior, **QUICK | {"precision": 0.04})
    assert worst_z(est, bn.posterior(table, prior=prior, max_parents=2).edges) < 4.5
    assert est.standard_errors.iloc[:, 64:].any(axis=None)


def test_the_seed_fixes_the_result_for_any_thread_count():
    results = [bn.estimate(TABLE, **QUICK, n_threads=n_threads) for n_threads in (1, 3)]
    for est in results:
        np.testing.assert_array_equal(est.chain_edges, pair()[0].chain_edges)
        np.testing.assert_array_equal(est.sample(99, rng=1), pair()[0].sample(99, rng=1))
    assert not bn.estimate(TABLE, **QUICK | {"rng": 1}).edges.equals(pair()[0].edges)


def ticking_clock(monkeypatch):
    """A second passes with each round of each chain, however fast the machine."""
    clock = mock.Mock(now=0.0)
    clock.monotonic = lambda: clock.now

    def advance(*arguments):
        clock.now += 1
        return chain.advance(*arguments[:-1], math.inf)

    monkeypatch.setattr(crew, "advance", advance)
    for module in ("bnexact.chains.crew", "bnexact.estimation"):
        monkeypatch.setattr(f"{module}.time", clock)


def one_way_path(n, log_odds=0.0):
    """The variables form a path one way or the other. Only a move of them all can turn it."""
    path = {v: {(u,): 0.0 for u in (v - 1, v + 1) if 0 <= u < n} for v in range(n)}
    path[0][()], path[n - 1][()] = -1e4 + log_odds, -1e4  # so there is never a second root
    return bn.LocalScores.from_dict(path)


def test_leaps_weigh_modes_that_no_block_can_cross(monkeypatch):
    monkeypatch.setattr(ladder, "LARGEST_BLOCK", 5)
    monkeypatch.setattr(run.Run, "_scout", mock.Mock())  # no sum of 22 could turn the path
    est = bn.estimate(one_way_path(24, math.log(3)), precision=0.02, rng=0)
    assert est.converged
    assert est.edges.loc[11, 12] == pytest.approx(0.75, abs=0.06)


@pytest.mark.parametrize("may_scout", [True, False])
def test_a_scout_finds_a_mode_that_no_chain_has_visited(monkeypatch, may_scout):
    """Every start is put in one mode of a path of ten, and the path is taken to be slow."""

    def from_one_order(crew, rngs):
        dag = crew.lists.best_dag_near(range(11))
        return [chain.Chain(dag, rng) for rng in rngs], crew.lists

    monkeypatch.setattr(starts, "_from_orders", from_one_order)
    monkeypatch.setattr(starts, "_LARGEST_COOLED_BLOCK", 3)
    monkeypatch.setattr(ladder, "LARGEST_BLOCK", 3)
    monkeypatch.setattr(run, "_SHAKY", -1)
    monkeypatch.setattr(run, "_MOST_SEARCHES", 1)
    monkeypatch.setattr(lessons.Lessons, "wide_blocks", lambda *_: [np.arange(10)] * may_scout)
    path = one_way_path(10, math.log(3))
    weights = {v: dict(path.families(v)) for v in range(10)} | {10: {(): 0.0, (0,): 0.0}}
    weights[0] |= {frozenset({10}): -1e4 + math.log(3)}  # so that the eleven cannot be summed apart
    est = bn.estimate(bn.LocalScores.from_dict(weights), max_block=10, precision=0.02, rng=0)
    assert est.edges.loc[4, 5] == pytest.approx(9 / 11 if may_scout else 1, abs=0.06)


def test_it_searches_again_while_few_starts_found_the_answer(monkeypatch):
    def search(*arguments):
        rounds = original(*arguments)
        calls.append(None)
        elsewhere = [each._replace(edges=1 - each.edges) for each in rounds[2:]]
        return rounds[:2] + elsewhere if len(calls) == 1 else rounds

    original, calls = starts.search, []
    monkeypatch.setattr(starts, "search", search)
    est = bn.estimate(TABLE, **QUICK)
    assert len(calls) == 2
    assert est.converged
    assert worst_z(est, pair()[1].edges) < 4


@pytest.mark.parametrize("seed", range(2))
def test_chains_that_stay_in_different_modes_never_converge(monkeypatch, seed):
    ticking_clock(monkeypatch)
    scores = one_way_path(6)
    options = {"max_block": 2, "precision": 0.5, "max_seconds": 200, "n_threads": 1}
    with pytest.warns(bn.ConvergenceWarning, match=r"\d -> \d \(0.00 to 1.00\)"):
        est = bn.estimate(scores, **options, rng=seed)
    assert not est.converged
    assert "NOT CONVERGED" in est.to_dot()
    assert "do not rely" in repr(est)


@pytest.mark.parametrize("max_seconds", [0.5, 20, 40, 55, 75, 110])
def test_a_run_cut_short_answers_and_says_so(monkeypatch, max_seconds):
    ticking_clock(monkeypatch)
    with pytest.warns(bn.ConvergenceWarning, match="max_seconds"):
        est = bn.estimate(TABLE, **QUICK, max_seconds=max_seconds, n_threads=1)
    assert not est.converged
    np.testing.assert_allclose(est.edges, pair()[1].edges, atol=0.3)


def test_ctrl_c_stops_the_chains(ctrl_c, monkeypatch):
    calls = []

    def press_then_advance(*arguments):
        calls.append(ctrl_c() if len(calls) == 9 else None)
        return chain.advance(*arguments)

    monkeypatch.setattr(crew, "advance", press_then_advance)
    with pytest.raises(KeyboardInterrupt):
        bn.estimate(TABLE, **QUICK | {"precision": 1e-9})


def test_the_bar_shows_the_standard_error(capsys):
    est = bn.estimate(TABLE, **QUICK, progress=True)
    assert f"standard error {est.standard_errors.max(axis=None):.3f}" in capsys.readouterr().err


def test_copies_and_files_answer_alike(tmp_path):
    est = pair()[0]
    est.save(tmp_path / "estimate.npz")
    loaded = bn.load(tmp_path / "estimate.npz", data=TABLE)
    for other in (loaded, copy.deepcopy(est), pickle.loads(pickle.dumps(est))):
        assert (type(other), repr(other)) == (bn.Estimate, repr(est))
        for name in ("edges", "standard_errors", "ancestors", "prior_edges"):
            pd.testing.assert_frame_equal(getattr(other, name), getattr(est, name))
        assert other.best_dag().edges == est.best_dag().edges
        assert (
            other.effect("a", "b", size=50, rng=0).mean == est.effect("a", "b", size=50, rng=0).mean
        )


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"precision": 0}, ValueError),
        ({"precision": 1}, ValueError),
        ({"precision": "0.1"}, TypeError),
        ({"max_seconds": math.nan}, ValueError),
        ({"chains": 1}, ValueError),
        ({"chains": 10**6}, ValueError),
        ({"max_block": 1}, ValueError),
        ({"max_block": 2.5}, TypeError),
        ({"client": "here"}, TypeError),
        ({"memory_limit": 1000}, MemoryError),
    ],
)
def test_bad_options_are_named(options, error):
    with pytest.raises(error, match=next(iter(options))):
        bn.estimate(TABLE, **options)


@pytest.mark.parametrize("has_gaps", [False, True])
def test_too_many_parent_sets_are_refused_with_a_bound(has_gaps):
    table = bn.examples.synthetic(40, 10).astype(float)
    table.iloc[0, 0] = np.nan if has_gaps else 0
    with pytest.raises(bn.TooLargeError, match=f"max_parents={2 if has_gaps else 4}"):
        bn.estimate(table)
