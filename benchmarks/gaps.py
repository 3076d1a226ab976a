"""Three ways to treat gaps: how far each leaves the links from those of the whole table.

python benchmarks/gaps.py            # a discrete, a Gaussian and a mixed table of the package's own
python benchmarks/gaps.py FILE ...

The distance is the sum, over pairs of variables, of the difference in the probability of a link.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bnexact as bn
from bnexact.data import continuous_columns


def own_tables() -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(0)
    slopes = np.triu(rng.uniform(0.3, 1, (10, 10)) * (rng.random((10, 10)) < 0.25), 1)
    gaussian = pd.DataFrame(rng.normal(size=(500, 10)) @ np.linalg.inv(np.eye(10) - slopes))
    mixed = gaussian.copy()
    for label in mixed.columns[::2]:
        mixed[label] = np.where(mixed[label] > 0, "high", "low")
    return {
        "discrete": bn.examples.greenhouse().sample(1000, rng=0),
        "Gaussian": gaussian,
        "mixed": mixed,
    }


def filled(table: pd.DataFrame) -> pd.DataFrame:
    """A level of their own; a continuous column can have none, and gets its mean."""
    continuous = continuous_columns(table)
    return pd.DataFrame(
        {
            label: column.fillna(column.mean())
            if label in continuous
            else column.astype(object).fillna("gap").astype(str)
            for label, column in table.items()
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--share", type=float, default=0.15, help="of the cells to remove")
    parser.add_argument("--precision", type=float, default=0.02)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    tables = {path.name: bn.read_table(path) for path in args.files} or own_tables()
    print("table              complete rows   dropped   filled   estimate")
    for name, table in tables.items():
        holed = table.mask(np.random.default_rng(0).random(table.shape) < args.share)
        est = bn.estimate(holed, max_parents=3, precision=args.precision, rng=0, progress=False)
        whole, *others = (
            bn.posterior(each, max_parents=3).edges
            for each in (table, holed.dropna(), filled(holed))
        )
        distances = [
            ((edges - whole) + (edges - whole).T).abs().to_numpy().sum() / 2
            for edges in (*others, est.edges)
        ]
        figures = "".join(f"{distance:10.1f}" for distance in distances)
        note = "" if est.converged else "  (not converged)"
        print(f"{name:18} {len(holed.dropna()):13}{figures}{note}", flush=True)


if __name__ == "__main__":
    main()
