"""How fast `estimate` converges, and whether its standard errors can be believed.

python benchmarks/estimates.py FILE ...                   # the time, and how two seeds agree
python benchmarks/estimates.py --calibrate 5 FILE[:N] ... # 5 runs each against the exact answer

FILE:N is a file's last N columns. Without files, tables are simulated. With --baseline, the other
copy of bnexact then runs the same jobs.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import add_baseline, print_machine, read_last_columns
from timed import peak_memory

import bnexact as bn


def tables(args: argparse.Namespace) -> Iterator[tuple[str, pd.DataFrame]]:
    for name in args.files:
        if args.gaps:
            yield Path(name).name, bn.read_table(name, missing="keep", missing_values=[args.gaps])
        else:
            yield Path(name).name, read_last_columns(name)
    if not args.files:
        for n in (17, 20) if args.calibrate else (40,):
            yield f"synthetic {n}", bn.examples.synthetic(n, 1000)


def timed(table: pd.DataFrame, **options: Any) -> tuple[bn.Estimate, str]:
    start, cpu_start = time.perf_counter(), time.process_time()
    est = bn.estimate(table, progress=False, **options)
    state = "converged" if est.converged else "NOT converged"
    seconds = (
        f"{time.perf_counter() - start:.1f} s ({time.process_time() - cpu_start:.1f} s of CPU)"
    )
    error = est.standard_errors.max(axis=None)
    line = f"  seed {options['rng']}: {state} in {seconds}, standard error {error:.3f}"
    if not est.converged:
        spread = np.ptp(est.chain_edges, axis=0)
        line += f", chains over 0.1 apart on {(spread > 0.1).sum()} edges"
        line += f" and over 0.5 on {(spread > 0.5).sum()}"
    return est, line + "; the check of the starts was waived" * ("WAIVED" in repr(est))


def time_to_converge(table: pd.DataFrame, seeds: int, options: dict[str, Any]) -> None:
    found, start = [], time.perf_counter()
    for seed in range(seeds):
        est, line = timed(table, rng=seed, **options)
        print(f"{line}; peak so far {peak_memory() / 1e9:.2f} GB", flush=True)
        found.append(est.edges)
    if differences := [(a - b).abs().max(axis=None) for a, b in combinations(found, 2)]:
        seconds = (time.perf_counter() - start) / seeds
        print(f"  {seconds:.1f} s on average; the seeds differ by at most {max(differences):.3f}")


def calibrate(table: pd.DataFrame, seeds: int, options: dict[str, Any]) -> list[np.ndarray]:
    """For each converged run: its largest error, its uncertain edges, and how many are covered."""
    model = {name: options[name] for name in ("score", "prior", "max_parents")}
    exact = bn.posterior(table, **model, tol=1e-5, progress=False).edges
    is_uncertain = ((exact > 0.05) & (exact < 0.95)).to_numpy()
    options = options | {"max_block": options["max_block"] or int(0.6 * table.shape[1])}
    rows = []
    for seed in range(seeds):
        est, line = timed(table, rng=seed, **options)
        errors = (est.edges - exact).abs().to_numpy()
        is_covered = (errors <= 2 * est.standard_errors.to_numpy())[is_uncertain]
        print(
            f"{line}; off by {errors.max():.3f}; {is_covered.sum()} of {is_covered.size} covered",
            flush=True,
        )
        if est.converged:
            rows.append(np.array([errors.max(), is_covered.size, is_covered.sum()]))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("files", nargs="*")
    parser.add_argument("-k", "--max-parents", type=int)
    parser.add_argument("--linear", action="store_true", help="use Linear(), not the default score")
    parser.add_argument("--size-uniform", action="store_true", help="use that prior")
    parser.add_argument("--max-block", type=int, help="to calibrate, 60%% of the columns")
    parser.add_argument("--max-seconds", type=float, default=600)
    parser.add_argument(
        "--gaps", metavar="TEXT", help="impute the cells spelt so; by default a gap is a level"
    )
    parser.add_argument("--threads", type=int, dest="n_threads")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--calibrate", type=int, metavar="SEEDS")
    add_baseline(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print_machine()
    names = ("max_parents", "max_block", "max_seconds", "n_threads")
    options, runs = {name: getattr(args, name) for name in names}, []
    options["score"] = bn.Linear() if args.linear else None
    options["prior"] = bn.SizeUniform() if args.size_uniform else None
    for name, table in tables(args):
        print(f"{name}: {table.shape[1]} variables, {len(table):,} rows", flush=True)
        if args.calibrate:
            runs += calibrate(table, args.calibrate, options)
        else:
            time_to_converge(table, args.seeds, options)
    if runs:
        worst, (_, uncertain, covered) = np.max(runs, axis=0)[0], np.sum(runs, axis=0)
        print(
            f"\n{len(runs)} converged runs: no edge is off by more than {worst:.3f}, and "
            f"{covered / uncertain:.1%} of {uncertain:.0f} uncertain edges lie within two standard "
            "errors"
        )
        if worst > 0.05:
            raise SystemExit("A run was called converged, and is wrong.")
    if args.baseline and not Path(bn.__file__).is_relative_to(args.baseline.resolve()):
        print(flush=True)
        environment = os.environ | {"PYTHONPATH": str(args.baseline.resolve())}
        subprocess.run([sys.executable, *sys.argv], env=environment, check=True)


if __name__ == "__main__":
    main()
