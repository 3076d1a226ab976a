"""Each kind of step leaves the enumerated posterior unchanged."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from scipy.stats import chisquare

import bnexact as bn
from bnexact import reference
from bnexact.chains import schedule
from bnexact.chains.chain import Chain, Stage, Walk
from bnexact.chains.lists import ParentLists
from bnexact.runtime.team import Team
from tests.models import random_weights

MODELS = {"4 free": (4, 2, 1, 2, 0.25), "4 sparse": (4, None, 3, 5, 0.5), "5": (5, 2, 1, 6, 0.6)}


@cache
def target(name):
    """The stage, in which about half the sets are cold, and each DAG's probability."""
    log_weights = random_weights(*MODELS[name])
    scores = bn.LocalScores.from_dict(log_weights)
    lists = ParentLists.of(list(zip(scores.masks, scores.values, strict=True)))
    n, rng = lists.n, np.random.default_rng(0)
    is_hot = rng.random(lists.starts[-1]) < 0.5
    is_hot[lists.starts[:-1]] = True
    plan = schedule.plan(lists, np.ones(n, bool), 3, 0.0, rng.random((n, n)), 1.0 * is_hot)
    position = [
        {frozenset(each): lists.starts[v] + i for i, (each, _) in enumerate(scores.families(v))}
        for v in range(n)
    ]
    dags = reference.enumerate_dags(log_weights).dags
    return Stage(lists, plan), {tuple(position[v][g[v]] for v in range(n)): p for g, p in dags}


def walk_from(stage, dag, seed=0):
    walk = Walk(Team(), stage, Chain(np.array([dag]), np.random.default_rng(seed)))
    walk.weigh()
    return walk


@cache
def is_acyclic(parents):
    placed = 0
    for _ in parents:
        placed |= sum(1 << j for j, mask in enumerate(parents) if not mask & ~placed)
    return placed == 2 ** len(parents) - 1


def transitions(stage, walk, dag, block, thinning=0, is_boosted=True):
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
        found = {}
        for choice in product(*map(range, starts[:-1], starts[1:])):
            if is_acyclic(tuple(folds[i] for i in choice)):
                new = dict(enumerate(dag)) | {
                    v: sets[i] for v, i in zip(block, choice, strict=True)
                }
                found[tuple(new.values())] = math.prod(weights[i] for i in choice)
        total = sum(found.values()) * len(runs) ** len(block)
        for new, weight in found.items():
            leads[new] += weight / total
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


def test_control_blocks_chosen_from_the_current_graph_do_not():
    members = target("4 free")[0].lists.members

    def first_variable_and_a_parent(dag):
        return 0, min(members[dag[0], 0], 3)

    assert drift("4 free", first_variable_and_a_parent) > 0.01


def test_control_cold_sets_at_their_own_weight_do_not():
    assert drift("4 free", lambda _: (0, 2), thinning=1, is_boosted=False) > 0.01


def steps_of(size, thinning=0):
    return np.array([(size, 0, 0, thinning, True, 200, -1)], schedule.STEP)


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
    dag, thinning = max(posterior, key=posterior.get), int(kind != "whole")
    walk, seen = walk_from(stage, dag), Counter()
    size = 200 if kind == "through the sweeps" else 4000
    for _ in range(size):
        walk.dag[:] = stage.ranks[list(dag)]
        if kind == "through the sweeps":
            walk.redraw_large(np.array([3, 0, 2]), thinning)
        else:
            walk.take(steps_of(3, thinning), np.zeros((1, 4), np.int64))
        seen[tuple(stage.schedule.order[walk.dag].tolist())] += 1

    def p_value(leads):
        common = [new for new, q in leads.items() if q * size > 4]
        pairs = np.array([(seen[new], leads[new] * size) for new in common])
        return chisquare(*np.vstack([pairs, size + 1 - pairs.sum(axis=0)]).T).pvalue

    leads = transitions(stage, walk, dag, (0, 2, 3), thinning)
    assert seen.keys() <= leads.keys()
    assert p_value(leads) > 0.001
    assert p_value(dict.fromkeys(leads, 1 / len(leads)) | {dag: 0.2}) < 1e-6
    if kind == "whole":  # every read-out was of the same transition
        positions, probabilities, _ = walk.averages()
        expected = [sum(q for new, q in leads.items() if each in new) for each in positions]
        np.testing.assert_allclose(probabilities, expected, atol=1e-12)


def test_tempering_leaves_the_posterior():
    """Start from exact draws at both powers, and offer one swap."""
    stage, posterior = target("4 sparse")
    stage = replace(stage, powers=(1.0, 0.2))
    dags, p = np.array(list(posterior)), np.array(list(posterior.values()))
    rng, log_p = np.random.default_rng(0), dict(zip(posterior, np.log(p), strict=True))

    def z_after_swaps(flatter):
        found = []
        for pair in zip(*(rng.choice(dags, 400, p=q / q.sum()) for q in (p, flatter)), strict=True):
            walk = Walk(Team(), stage, Chain(np.array(pair), np.random.default_rng(len(found))))
            walk.temper(steps_of(2), 0)
            found.append(log_p[tuple(stage.schedule.order[walk.dag].tolist())])
        return abs(np.mean(found) - p @ np.log(p)) / np.std(found) * 20

    assert z_after_swaps(p**0.2) < 3 < z_after_swaps(p**4)
