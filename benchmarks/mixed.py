"""The Mixed score: its edges against those from binning, and the time that scoring takes.

Usage: python benchmarks/mixed.py [accuracy] [speed]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import bnexact as bn
from bnexact.scores.mixed import Mixed


def simulate(n: int, n_rows: int, noise: str, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """A table with as many continuous as discrete columns, and its DAG as [parent, child].

    In a random order, each variable takes 0 to 3 earlier parents. A continuous one is a
    standardised linear function of them plus noise; a discrete one, of 2 or 3 levels, a softmax.
    """
    rng = np.random.default_rng(seed)
    is_discrete = rng.permutation(n) < n // 2
    dag, columns = np.zeros((n, n)), {}
    inputs: dict[int, np.ndarray] = {}  # what a variable gives its children, [row, feature]
    for child in rng.permutation(n):
        parents = rng.permutation(list(inputs))[: rng.integers(4)].astype(int)
        dag[parents, child] = 1
        features = np.hstack([np.zeros((n_rows, 0)), *(inputs[parent] for parent in parents)])
        shape = features.shape[1], rng.integers(2, 4) if is_discrete[child] else 1
        signal = features @ (rng.uniform(0.4, 1.2, shape) * rng.choice([-1, 1], shape))
        if is_discrete[child]:
            codes = (signal + rng.gumbel(size=signal.shape)).argmax(axis=1)
            columns[child], inputs[child] = pd.Categorical(codes), np.eye(shape[1])[codes]
        else:
            errors = rng.normal(size=n_rows)
            errors = np.exp(errors) if noise == "skewed" else errors
            values = signal[:, 0] + errors / errors.std()
            columns[child] = (values - values.mean()) / values.std()
            inputs[child] = columns[child][:, None]
    return pd.DataFrame({f"x{v}": columns[v] for v in range(n)}), dag


def accuracy(n_networks: int = 40) -> None:
    methods = {
        "Mixed()": lambda table: (table, Mixed()),
        'Mixed(transform="standardize")': lambda table: (table, Mixed(transform="standardize")),
        **{
            f"{bins} quantile bins, BDeu()": lambda table, b=bins: (bn.discretize(table, b), None)
            for bins in (2, 3, 5)
        },
    }
    print(f"Brier score of the edges: mean (standard error) over {n_networks} networks")
    print("| score | normal noise | skewed noise |\n|---|--:|--:|")
    for name, prepare in methods.items():
        cells = []
        for noise in ("normal", "skewed"):
            briers = []
            for seed in range(n_networks):
                table, dag = simulate(10, 500, noise, seed)
                table, score = prepare(table)
                edges = bn.posterior(table, score=score, max_parents=3).edges.to_numpy()
                briers.append(((edges - dag) ** 2).sum() / (dag.size - len(dag)))
            cells.append(f"{np.mean(briers):.3f} ({np.std(briers, ddof=1) / n_networks**0.5:.3f})")
        print(f"| {name} | {' | '.join(cells)} |")


def speed() -> None:
    print("Scoring 20 mixed columns with up to 3 parents: the best of 3 runs")
    print("| rows | seconds |\n|--:|--:|")
    for n_rows in (1_000, 10_000, 100_000):
        table, _ = simulate(20, n_rows, "normal", 0)
        seconds = []
        for _ in range(3):
            start = time.perf_counter()
            bn.local_scores(table, max_parents=3)
            seconds.append(time.perf_counter() - start)
        print(f"| {n_rows:,} | {min(seconds):.3f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # of bins that leave few rows a cell
    for part in sys.argv[1:] or ["accuracy", "speed"]:
        {"accuracy": accuracy, "speed": speed}[part]()
