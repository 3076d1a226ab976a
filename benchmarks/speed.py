"""From a table to its edges under BDeu, beside sumu's APS solver where that is installed.

python benchmarks/speed.py                     # the project's own data sets
python benchmarks/speed.py my.csv -k 3         # further files in their place
"""

import argparse
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from measure import print_machine, run_alone, side_by_side

import bnexact as bn
from bnexact.experiments.rivals import has_sumu, sumu_edges

# sumu sums in logarithms, and its own rounding reaches 5e-9 at 20 variables.
AGREEMENT = {False: 1e-9, True: 1e-8}


def default_tables() -> dict[str, pd.DataFrame]:
    tables = {"Tic-Tac-Toe": bn.examples.tictactoe()}
    with suppress(ImportError):  # Zoo comes with the "examples" extra
        tables["Zoo"] = bn.examples.zoo()
    tables["synthetic 17"] = bn.examples.synthetic(17, 100)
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


def report(name: str, table: pd.DataFrame, args: argparse.Namespace) -> None:
    n, k = table.shape[1], args.max_parents
    print(f"{name}: {n} variables, {len(table):,} rows, k = {k}")
    for bound in (k, None) if n <= 17 else (k,):
        job = {0: lambda bound=bound: bn.local_scores(table, max_parents=bound, progress=False)}
        print(f"  scores, k={bound!s:<5}{side_by_side(job, 3)[0]:9.3f} s")
    run = run_alone(table, max_parents=k)
    print(
        f"  edges          {run.seconds:9.3f} s   peak {run.peak_bytes / 1e9:.2f} GB; error "
        f"{run.error:.0e}; kept {run.subsets_kept:,} subsets ({run.subsets_kept / 2**n:.2%}) and "
        f"{run.steps_kept / (3**n - 2**n):.3%} of the steps"
    )
    ordered = run_alone(table, max_parents=k, prior=bn.OrderModular(bn.SizeUniform()))
    print(f"  order-modular  {ordered.seconds:9.3f} s")
    if has_sumu() and n <= args.sumu_up_to:
        compare_with_sumu(table, k, run.seconds)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("files", nargs="*", type=Path, help="a missing cell counts as a level")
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
    tables = {path.name: bn.read_table(path, missing="level") for path in args.files}
    for name, table in (tables or default_tables()).items():
        report(name, table, args)


if __name__ == "__main__":
    main()
