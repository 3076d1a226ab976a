"""`estimate` beside FLOP (Wienoebst and others), on simulated linear networks.

pip install flopsearch
python benchmarks/flop.py        # 100 variables of mean degree 6, and 500 of mean degree 4
python benchmarks/flop.py 200:8  # VARIABLES:DEGREE

FLOP runs with five restarts. `estimate` then gets nine tenths of FLOP's time as its max_seconds.
"""

import argparse
import time
import warnings

import flopsearch
import numpy as np
from measure import print_machine
from timed import peak_memory

import bnexact as bn


def simulate(n: int, degree: float, n_rows: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Standardised rows, and the true links. The columns are in random order."""
    rng = np.random.default_rng(seed)
    dag = np.triu(rng.random((n, n)) < degree / (n - 1), 1)
    slopes = dag * rng.uniform(0.25, 1, (n, n)) * rng.choice([-1, 1], (n, n))
    noise = rng.normal(size=(n_rows, n)) * np.sqrt(rng.uniform(0.5, 2, n))
    order = rng.permutation(n)
    rows = (noise @ np.linalg.inv(np.eye(n) - slopes))[:, order]
    return (rows - rows.mean(axis=0)) / rows.std(axis=0), (dag | dag.T)[np.ix_(order, order)]


def report(name: str, seconds: float, links: np.ndarray, truth: np.ndarray) -> None:
    missed, extra = (truth & ~links).sum() // 2, (links & ~truth).sum() // 2
    print(f"  {name:9}{seconds:6.1f} s, {missed} links missed and {extra} extra", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("shapes", nargs="*", default=["100:6", "500:4"])
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=1)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print_machine()
    for shape in args.shapes:
        for seed in range(args.seeds):
            n, degree = shape.split(":")
            rows, truth = simulate(int(n), float(degree), args.rows, seed)
            print(f"{n} variables, {truth.sum() // 2:,} edges, {args.rows:,} rows")
            start = time.perf_counter()
            found = flopsearch.flop(rows, 2.0, restarts=5) > 0
            seconds = time.perf_counter() - start
            report("FLOP", seconds, found | found.T, truth)

            start = time.perf_counter()
            options = {"max_seconds": 0.9 * seconds, "rng": 0, "progress": False}
            est = bn.estimate(rows, score=bn.Linear(), prior=bn.SizeUniform(), **options)
            edges = est.edges.to_numpy()
            report("estimate", time.perf_counter() - start, edges + edges.T > 0.5, truth)
            print(f"  converged: {est.converged}; peak so far {peak_memory() / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
