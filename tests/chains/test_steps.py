"""Each kind of step leaves the enumerated posterior unchanged."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache, partial
from itertools import combinations, permutations, product
from unittest import mock

import numpy as np
import pytest
from scipy.stats import chisquare

import bnexact as bn
from bnexact import reference
from bnexact.chains import ladder, schedule
from bnexact.chains.chain import Chain, Stage, Walk, scout
from bnexact.chains.ladder import Rung
from bnexact.chains.lists import ParentLists
from bnexact.chains.routes import Routes
from bnexact.networks.paths import ancestry
from bnexact.runtime.team import Team
from tests.models import random_weights

FLAT = {"4 flat": (4, 2, 0.3, 2, 0.1)}  # its DAGs differ much in how many orders they fit
MODELS = {"4 free": (4, 2, 1, 2, 0.25), "4 sparse": (4, None, 3, 5, 0.5), "5": (5, 2, 1, 6, 0.6)}


@cache
def target(name):
    """The stage, in which about half the sets are cold, and each DAG's probability."""
    log_weights = random_weights(*(MODELS | FLAT)[name])
    scores = bn.LocalScores.from_dict(log_weights)
    lists = ParentLists.of(list(zip(scores.masks, scores.values, strict=True)))
    n, rng = lists.n, np.random.default_rng(0)
    is_hot = rng.random(lists.starts[-1]) < 0.5
    is_hot[lists.starts[:-1]] = True
    plan = schedule.plan(
        lists, np.ones(n, bool), 3, 0.0, rng.random((n, n)), schedule.HotSets(1.0 * is_hot)
    )
    position = [
        {frozenset(each): lists.starts[v] + i for i, (each, _) in enumerate(scores.families(v))}
        for v in range(n)
    ]
    dags = reference.enumerate_dags(log_weights).dags
    return Stage(lists, plan), {tuple(position[v][g[v]] for v in range(n)): p for g, p in dags}


def walk_from(stage, dag, seed=0):
    walk = Walk(Team(), stage, Chain(np.array(dag), np.random.default_rng(seed)))
    walk.weigh()
    return walk


@cache
def is_acyclic(parents):
    placed = 0
    for _ in parents:
        placed |= sum(1 << j for j, mask in enumerate(parents) if not mask & ~placed)
    return placed == 2 ** len(parents) - 1


def routes_of(block):
    """Three orders of three members, or of four a few more, which leave some DAGs out."""
    subsets = {3: [0, 1, 3, 4, 5, 7], 4: [0, 1, 3, 4, 5, 7, 8, 12, 13, 15]}[len(block)]
    return Routes.through(np.array(block), np.array(subsets, np.uint64))


@cache
def count_routes(folds):
    subsets, count = set(routes_of(range(len(folds))).subsets.tolist()), 0
    for order in permutations(range(len(folds))):
        before = [sum(1 << j for j in order[:place]) for place in range(len(order))]
        count += all(U in subsets and not folds[j] & ~U for j, U in zip(order, before, strict=True))
    return count


def gibbs(dag, weights, folds):
    total = sum(weights.values())
    return {new: weight / total for new, weight in weights.items()}


def one_try(dag, weights, folds, is_corrected=True):
    counts = {new: count_routes(folds[new]) for new in weights}
    leads = {}
    if counts[dag]:
        proposals = gibbs(dag, {new: weights[new] * c for new, c in counts.items() if c}, folds)
        for new, q in proposals.items():
            leads[new] = q * min(1, counts[dag] / counts[new] if is_corrected else 1)
    return leads | {dag: leads.get(dag, 0) + 1 - sum(leads.values())}


def transitions(stage, walk, dag, block, thinning=0, is_boosted=True, rule=gibbs):
    """Where a step leads, by brute force from the kernel's folded lists."""
    walk.dag[:] = stage.ranks[list(dag)]
    leads, runs = defaultdict(float), (np.arange(2**thinning) + 0.5) / 2**thinning
    for uniforms in product(runs, repeat=len(block)):
        starts, origins, folds, mantissas, exponents = walk.sampler.fold(
            np.array(block), thinning, np.array(uniforms)
        )
        used = slice(starts[-1])
        sets, folds = stage.schedule.order[origins[used]].tolist(), folds[used].tolist()
        weights = np.ldexp(mantissas[used], exponents[used])
        weights = (weights if is_boosted else np.exp(stage.lists.log_weights[sets])).tolist()
        found, folded = {}, {}
        for choice in product(*map(range, starts[:-1], starts[1:])):
            if is_acyclic(tuple(folds[i] for i in choice)):
                new = dict(enumerate(dag)) | {
                    v: sets[i] for v, i in zip(block, choice, strict=True)
                }
                found[tuple(new.values())] = math.prod(weights[i] for i in choice)
                folded[tuple(new.values())] = tuple(folds[i] for i in choice)
        for new, q in rule(dag, found, folded).items():
            leads[new] += q / len(runs) ** len(block)
    return leads


def drift(name, block_for, **options):
    """The total change in the posterior after one step."""
    stage, posterior = target(name)
    walk, after = walk_from(stage, next(iter(posterior))), defaultdict(float)
    for dag, p in posterior.items():
        for new, q in transitions(stage, walk, dag, block_for(dag), **options).items():
            after[new] += p * q
    return sum(abs(after[dag] - posterior.get(dag, 0)) for dag in {*after, *posterior})


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("block", [(2,), (3, 0), (1, 3, 2)])
def test_a_step_on_whole_lists_leaves_the_posterior(name, block):
    assert drift(name, lambda _: block) < 1e-12


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("block", "thinning"), [((0, 2), 1), ((1,), 2)])
def test_a_step_on_thinned_lists_leaves_the_posterior(name, block, thinning):
    assert drift(name, lambda _: block, thinning=thinning) < 1e-12


@pytest.mark.parametrize(("name", "thinning"), [("4 free", 0), ("4 sparse", 1), ("5", 0)])
def test_a_leap_leaves_the_posterior(name, thinning):
    assert drift(name, lambda _: (1, 3, 2), thinning=thinning, rule=one_try) < 1e-12


def test_control_leaps_that_accept_every_try_do_not():
    assert drift("5", lambda _: (1, 3, 2), rule=partial(one_try, is_corrected=False)) > 0.01


def test_control_blocks_chosen_from_the_current_graph_do_not():
    members = target("4 free")[0].lists.members

    def first_variable_and_a_parent(dag):
        return 0, min(members[dag[0], 0], 3)

    assert drift("4 free", first_variable_and_a_parent) > 0.01


def test_control_cold_sets_at_their_own_weight_do_not():
    assert drift("4 free", lambda _: (0, 2), thinning=1, is_boosted=False) > 0.01


def steps_of(size, thinning=0, routes=-1, n_tries=1):
    return np.array([(size, 0, 0, thinning, True, 200, routes, n_tries, -1)], schedule.STEP)


def with_leap(stage, block):
    leaps = {"routes": (routes_of(block),), "leaps": (Rung(len(block), 0, 1),)}
    return replace(stage, schedule=replace(stage.schedule, **leaps))


def p_value(seen, leads):
    size = seen.total()
    common = [new for new, q in leads.items() if q * size > 4]
    pairs = np.array([(seen[new], leads[new] * size) for new in common])
    return chisquare(*np.vstack([pairs, size + 1 - pairs.sum(axis=0)]).T).pvalue


def test_blocks_ignore_the_current_graph_and_can_be_any():
    stage, posterior = target("5")

    def next_block(walk):
        walk.take(steps_of(3), np.zeros((1, 5), np.int64))
        return tuple(walk.sampler.block[:3])

    blocks = {
        tuple(next_block(walk) for _ in range(100))
        for walk in (walk_from(stage, dag) for dag in list(posterior)[::25])
    }
    [blocks] = blocks
    assert set(map(frozenset, blocks)) == {frozenset({0, *e}) for e in combinations(range(1, 5), 2)}


@pytest.mark.parametrize("kind", ["whole", "thinned", "through the sweeps"])
def test_the_kernels_draw_from_those_transitions(kind):
    stage, posterior = target("4 free")
    appeals = np.array([[1.0, 0, 1, 1]])  # so the block is 0, 2 and 3
    stage = replace(stage, schedule=replace(stage.schedule, appeals=appeals))
    dag, thinning = max(posterior, key=posterior.get), int(kind == "thinned")
    walk, seen = walk_from(stage, dag), Counter()
    if kind == "through the sweeps":
        seen.update(map(tuple, stage.schedule.order[walk.redraw_large(np.array([3, 0, 2]), 4000)]))
    while seen.total() < 4000:
        walk.dag[:] = stage.ranks[list(dag)]
        walk.take(steps_of(3, thinning), np.zeros((1, 4), np.int64))
        seen[tuple(stage.schedule.order[walk.dag].tolist())] += 1

    leads = transitions(stage, walk, dag, (0, 2, 3), thinning)
    assert seen.keys() <= leads.keys()
    assert p_value(seen, leads) > 0.001
    assert p_value(seen, dict.fromkeys(leads, 1 / len(leads)) | {dag: 0.2}) < 1e-6
    if kind == "whole":  # every read-out was of the same transition
        positions, probabilities, _ = walk.averages()
        expected = [sum(q for new, q in leads.items() if each in new) for each in positions]
        np.testing.assert_allclose(probabilities, expected, atol=1e-12)


def leaps_from(stage, dag, thinning, n_tries):
    walk, seen = walk_from(stage, dag), Counter()
    for _ in range(4000):
        walk.dag[:] = stage.ranks[list(dag)]
        walk.take(steps_of(4, thinning, 0, n_tries), np.zeros((1, 4), np.int64))
        seen[tuple(stage.schedule.order[walk.dag].tolist())] += 1
    return walk, seen


@pytest.mark.parametrize("thinning", [0, 1])
def test_the_kernel_leaps_by_those_transitions(thinning):
    stage, posterior = target("4 flat")
    block = (0, 1, 2, 3)
    stage = with_leap(stage, block)

    def count(dag):
        members = stage.lists.members[list(dag)].tolist()
        return count_routes(tuple(sum(1 << u for u in each if u < 4) for each in members))

    stuck, dag = (max(posterior, key=lambda g: (count(g) == c, posterior[g])) for c in (0, 1))
    assert leaps_from(stage, stuck, thinning, 5)[1].keys() == {stuck}
    walk, seen = leaps_from(stage, dag, thinning, 1)
    rules = one_try, partial(one_try, is_corrected=False)
    leads, wrong = (transitions(stage, walk, dag, block, thinning, rule=each) for each in rules)
    assert seen.keys() <= leads.keys()
    assert p_value(seen, leads) > 0.001 > 1e-6 > p_value(seen, wrong)
    if not thinning:  # many tries forget where they began
        fitting = gibbs(dag, {new: p for new, p in posterior.items() if count(new)}, None)
        assert p_value(leaps_from(stage, dag, 0, 30)[1], fitting) > 0.001


def test_a_leap_weighs_sets_far_below_a_double_s_range():
    """Each variable would gain 10,000 nats from a cycle."""
    scores = bn.LocalScores.from_dict(
        {
            0: {(): -1e4, (2,): 0.0},
            1: {(): -1e4 + 1, (0,): 0.0, (2,): -1e4},
            2: {(): -1e4 - 1, (1,): 0.0},
        }
    )
    lists = ParentLists.of(list(zip(scores.masks, scores.values, strict=True)))
    hot = schedule.HotSets(np.ones(7))
    plan = schedule.plan(lists, np.ones(3, bool), 3, 0.0, np.ones((3, 3)), hot)
    every_order = Routes.through(np.arange(3), np.arange(8, dtype=np.uint64))
    plan = replace(plan, routes=(every_order,), leaps=(Rung(3, 0, 1),))
    walk = walk_from(Stage(lists, plan), lists.best_dag_near(range(3)))
    steps, draws = steps_of(3, 0, 0, 5).repeat(4000), np.zeros((4000, 3), np.int64)
    steps["draw"] = range(4000)
    walk.take(steps, draws)
    edges = lists.graphs(plan.order[draws]).mean(axis=0)
    np.testing.assert_allclose(edges, bn.posterior(scores).edges, atol=0.03)


def test_routes_hold_an_order_of_each_dag_that_they_were_learnt_from():
    stage, posterior = target("5")
    dags, block = np.array(list(posterior)[::40][:6]), np.array([4, 0, 2, 1])
    routes = Routes.along(stage.lists, block, np.eye(5, k=1), dags)
    assert len(routes.subsets) < 16
    for paths in ancestry(stage.lists.graphs(dags)):
        needs, reached = paths[np.ix_(block, block)].T @ [1, 2, 4, 8], {0}
        for node, subset in enumerate(routes.subsets.tolist()):
            hops = range(*routes.first_hops[node : node + 2]) if node in reached else ()
            reached |= {routes.targets[h] for h in hops if not needs[routes.added[h]] & ~subset}
        assert len(routes.subsets) - 1 in reached


@pytest.mark.parametrize("explores", [True, False])
def test_a_round_finds_a_mode_that_needs_many_cold_sets_at_once(explores):
    """Six of twelve variables form a path one way or the other, and one way's sets are cold."""
    others = [each for size in range(1, 6) for each in combinations(range(6, 12), size)]
    log_weights = {v: {(): 0.0} for v in range(6, 12)}
    for v in range(6):
        log_weights[v] = {(u,): 0.0 for u in (v - 1, v + 1) if 0 <= u < 6}
        log_weights[v] |= {(*near, *each): -3e4 for near in log_weights[v] for each in others}
    log_weights[0][()], log_weights[5][()] = -1e4, -1e4 + 20
    scores = bn.LocalScores.from_dict(dict(sorted(log_weights.items())))
    lists = ParentLists.of(list(zip(scores.masks, scores.values, strict=True)))
    dag, is_hot = lists.best_dag_near(range(12)), np.zeros(lists.starts[-1])
    is_hot[dag] = 1
    hot, is_sampled = schedule.HotSets(is_hot), np.arange(12) < 6
    with mock.patch.multiple(ladder, _sum_cost=lambda _: 10, _SHORTEST_ROUND=0, LARGEST_READ_OUT=5):
        plan = schedule.plan(lists, is_sampled, 6, 0.0, np.ones((12, 12)), hot)
    rungs = [each for each in plan.ladder.rungs if explores or not each.explores]
    stage = Stage(lists, replace(plan, ladder=plan.ladder._replace(rungs=rungs)))
    graphs = lists.graphs(walk_from(stage, dag).round(math.inf).draws)
    assert graphs[-1, 3, 2] == explores


def test_a_scout_reports_its_draws_unless_the_time_is_up():
    stage, posterior = target("4 free")
    dags, p = np.array(list(posterior)), np.array(list(posterior.values()))
    start = Chain(dags[0], np.random.default_rng(0))
    rounds = scout(Team(), stage, start, np.arange(4), math.inf)
    expected = np.tensordot(p, stage.lists.graphs(dags), 1)
    np.testing.assert_allclose(np.mean([each.edges for each in rounds], 0), expected, atol=0.07)
    assert scout(Team(), stage, start, np.arange(4), -1) == []
