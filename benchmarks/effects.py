"""Causal effects: how often their intervals cover the truth, and the time that all of them take.

Usage: python benchmarks/effects.py [TABLE ...]    (the tables are timed too, with up to 3 parents)
"""

import sys
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bnexact as bn

N_VARIABLES, N_ROWS, ESS = 4, 50, 4.0


def discrete_network(dag: np.ndarray, rng: np.random.Generator) -> tuple[pd.DataFrame, float]:
    """Binary rows from BDeu's prior, and the effect of the first variable on the second."""
    states = np.array(list(product([0, 1], repeat=N_VARIABLES)))
    factors = []
    for v, parents in enumerate(dag.T):
        q = 2 ** parents.sum()
        table = rng.dirichlet(np.full(2, ESS / (2 * q)), q)
        factors.append(table[states[:, parents] @ 2 ** np.arange(parents.sum()), states[:, v]])
    effect = np.prod(factors[1:], axis=0) @ (states[:, 1] * (2 * states[:, 0] - 1))
    rows = states[rng.choice(len(states), N_ROWS, p=np.prod(factors, axis=0))]
    return pd.DataFrame(rows).astype(pd.CategoricalDtype([0, 1])), effect


def gaussian_network(dag: np.ndarray, rng: np.random.Generator) -> tuple[pd.DataFrame, float]:
    """The same from BGe's prior, in which each family has a normal-Wishart draw of its own."""
    slopes, noise = np.zeros(dag.shape), np.zeros((N_ROWS, N_VARIABLES))
    for v, parents in enumerate(dag.T):
        k = parents.sum() + 1
        precision = np.atleast_2d(stats.wishart.rvs(k + 2, 2 * np.eye(k), random_state=rng))
        slopes[parents, v] = -precision[:-1, -1] / precision[-1, -1]
        noise[:, v] = (rng.normal() + rng.normal(size=N_ROWS)) / np.sqrt(precision[-1, -1])
    totals = np.linalg.inv(np.eye(N_VARIABLES) - slopes)
    return pd.DataFrame(noise @ totals), totals[0, 1]


def coverage(n_networks: int = 400) -> None:
    """An interval that ends on the spike at zero holds over 90%, so ties are also broken by lot."""
    print(f"Of {n_networks} networks from the prior, the share whose effect is in its 90% interval")
    print("| score | in the interval | with ties at zero broken by lot |\n|---|--:|--:|")
    rng = np.random.default_rng(0)
    no_data = bn.posterior(np.zeros((1, N_VARIABLES), int))  # one level each: the uniform prior
    for score, network in (
        (bn.BDeu(ESS), discrete_network),
        (bn.BGe(prior_mean=0), gaussian_network),
    ):
        inside, central = 0, 0
        for dag in no_data.sample(n_networks, rng):
            table, truth = network(dag, rng)
            truth *= abs(truth) > 1e-13
            effect = bn.posterior(table, score=score).effect(0, 1, size=200, rng=rng)
            lower, upper = effect.interval(0.9)
            inside += lower <= truth <= upper
            rank = (effect.draws < truth).mean() + rng.random() * (effect.draws == truth).mean()
            central += 0.05 <= rank <= 0.95
        print(
            f"| {type(score).__name__} | {inside / n_networks:.3f} | {central / n_networks:.3f} |"
        )


def speed(paths: list[str]) -> None:
    rng = np.random.default_rng(0)
    dag = bn.examples.random_network(20, max_parents=3).adjacency.to_numpy()
    slopes = dag * rng.uniform(0.3, 1, dag.shape) * rng.choice([-1, 1], dag.shape)
    tables = {
        "20 Gaussian columns": rng.normal(size=(500, 20)) @ np.linalg.inv(np.eye(20) - slopes),
        "heart: 10 mixed columns": bn.examples.heart(),
        **{Path(path).name: bn.read_table(path) for path in paths},
    }
    print("effects(), with 2,000 draws and up to 3 parents\n| table | seconds |\n|---|--:|")
    for name, table in tables.items():
        post = bn.posterior(table, max_parents=3)
        start = time.perf_counter()
        post.effects(rng=0)
        print(f"| {name} | {time.perf_counter() - start:.1f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bn.ModelWarning)  # of the tiny tables
    speed(sys.argv[1:])
    coverage()
