"""From a table to its edges under BDeu, beside sumu's APS solver where that is installed.

python benchmarks/speed.py                     # the project's own data sets
python benchmarks/speed.py a.csv b.csv:20 -k 3 # a.csv and the last 20 columns of b.csv
"""

import argparse
from contextlib import suppress
from statistics import geometric_mean

import numpy as np
import pandas as pd
from measure import (
    add_baseline,
    against_baseline,
    arguments,
    print_machine,
    read_last_columns,
    run_alone,
    side_by_side,
)

import bnexact as bn
from bnexact.experiments.rivals import has_sumu, sumu_edges

# sumu sums in logarithms, and its own rounding reaches 5e-9 at 20 variables.
AGREEMENT = {False: 1e-9, True: 1e-8}


def default_tables() -> dict[str, pd.DataFrame]:
    tables = {"Tic-Tac-Toe": bn.examples.tictactoe()}
    with suppress(ImportError):  # Zoo comes with the "examples" extra
        tables["Zoo"] = bn.examples.zoo()
    tables["synthetic 20"] = bn.examples.synthetic(20, 1000)
    return tables


def compare_with_sumu(table: pd.DataFrame, max_parents: int, seconds: float) -> None:
    scores = bn.local_scores(table, max_parents=max_parents)
    theirs, ours = sumu_edges(scores), bn.posterior(scores, progress=False)
    difference = np.abs(theirs.edges - ours.edges).max(axis=None)
    print(
        f"  sumu's solve   {theirs.seconds:9.3f} s   ratio {theirs.seconds / seconds:,.0f}; "
        f"edges differ by {difference:.0e}"
    )
    totals_agree = abs(theirs.log_total - ours.log_total) < 1e-6
    if not (totals_agree and difference < AGREEMENT[table.shape[1] > 17]):
        raise SystemExit("The two solvers disagree.")


def report(name: str, table: pd.DataFrame, args: argparse.Namespace) -> float:
    """Returns how many times as long any baseline takes."""
    n, k = table.shape[1], args.max_parents
    print(f"{name}: {n} variables, {len(table):,} rows, k = {k}")
    scoring = side_by_side({0: lambda: bn.local_scores(table, max_parents=k, progress=False)}, 2)
    print(f"  scores         {scoring[0]:9.3f} s")
    runs = run_alone(table, args.baseline, args.rounds, max_parents=k)
    run = runs[0]
    print(
        f"  edges          {run.seconds:9.3f} s   peak {run.peak_bytes / 1e9:.2f} GB; error "
        f"{run.error:.0e}; kept {run.subsets_kept:,} subsets ({run.subsets_kept / 2**n:.2%}) and "
        f"{run.steps_kept / (3**n - 2**n):.3%} of the steps{against_baseline(runs)}",
        flush=True,
    )
    if args.order_modular:
        prior = bn.OrderModular(bn.SizeUniform())
        seconds = run_alone(table, None, args.rounds, max_parents=k, prior=prior)[0].seconds
        print(f"  order-modular  {seconds:9.3f} s")
    if has_sumu() and n <= args.sumu_up_to:
        compare_with_sumu(table, k, run.seconds)
    return runs[-1].seconds / run.seconds


def main() -> None:
    parser = arguments(__doc__, rounds=7)
    add_baseline(parser)
    parser.add_argument("files", nargs="*", help="a missing cell counts as a level")
    parser.add_argument("--order-modular", action="store_true", help="time that prior as well")
    parser.add_argument("-k", "--max-parents", type=int, default=4)
    parser.add_argument(
        "--sumu-up-to",
        type=int,
        default=17,
        metavar="N",
        help="variables; 20 takes a quarter of an hour or more",
    )
    args = parser.parse_args()
    print_machine()
    if not has_sumu():
        print("sumu is not installed (pip install sumu), so there is nothing to compare with.\n")
    tables = {name: read_last_columns(name) for name in args.files} or default_tables()
    ratios = [report(name, table, args) for name, table in tables.items()]
    if args.baseline:
        print(f"\nThe baseline takes {geometric_mean(ratios):.2f} times as long (geometric mean).")


if __name__ == "__main__":
    main()
