"""From a table of numbers to its edges with no bound on the parents, under BGe(standardize=True).

python benchmarks/unbounded.py                                    # a simulated table
python benchmarks/unbounded.py a.csv b.csv:20 --baseline FOLDER   # and b.csv's first 20 columns
"""

import numpy as np
import pandas as pd
from measure import add_baseline, against_baseline, arguments, print_machine, run_alone

import bnexact as bn


def read_first_columns(name: str) -> pd.DataFrame:
    path, _, count = name.rpartition(":")
    table = bn.read_table(path).iloc[:, : int(count)] if count.isdigit() else bn.read_table(name)
    return table.astype(float)


def simulated(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    slopes = np.triu(rng.uniform(0.3, 0.8, (n, n)) * (rng.random((n, n)) < 3 / n), 1)
    return pd.DataFrame(rng.normal(size=(1000, n)) @ np.linalg.inv(np.eye(n) - slopes))


def main() -> None:
    parser = arguments(__doc__, rounds=3, n=18)
    add_baseline(parser)
    parser.add_argument("files", nargs="*")
    args = parser.parse_args()
    print_machine()
    tables = {name: read_first_columns(name) for name in args.files}
    for name, table in (tables or {"simulated": simulated(args.n)}).items():
        n = table.shape[1]
        runs = run_alone(table, args.baseline, args.rounds, score=bn.BGe(standardize=True))
        run = runs[0]
        print(
            f"{name}: {n} variables, {len(table):,} rows\n  {run.seconds:.2f} s, peak "
            f"{run.peak_bytes / 1e9:.2f} GB; error {run.error:.0e}; kept "
            f"{run.steps_kept / (3**n - 2**n):.1%} of the steps{against_baseline(runs)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
