"""Predictions: their log loss on held-out rows, and the time that many of them take.

python benchmarks/predictions.py loss FILE:TARGET ...    # the heart data are always included
python benchmarks/predictions.py speed [FILE:TARGET ...]

A target is a column's name, or its place from 0. Rows with gaps are dropped.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler

import bnexact as bn

MOST_ROWS = 5000  # of a table whose loss is measured
N_PREDICTED = 100_000
MOST_UNBOUNDED, BOUND = 12, 4  # with more columns, BDeu and Mixed get this bound on the parents


def read(arguments: list[str]) -> dict[str, tuple[pd.DataFrame, Any]]:
    tables = {"heart": (bn.examples.heart(), "chd")}
    for path, _, target in (argument.rpartition(":") for argument in arguments):
        table = bn.read_table(path, missing="drop")
        label = target if target in table else table.columns[int(target)]
        tables[Path(path).name.split(".")[0]] = table, label
    return tables


def methods(table: pd.DataFrame) -> dict[str, Callable[..., Any]]:
    """Each takes a table, and perhaps a prior."""
    has_numbers = (table.select_dtypes("number").nunique() > 10).any()
    name, score = ("Mixed", bn.Mixed()) if has_numbers else ("BDeu", bn.BDeu())
    bound = None if table.shape[1] <= MOST_UNBOUNDED else BOUND
    return {
        "analyze": partial(bn.analyze, rng=0),
        "Linear": partial(bn.posterior, score=bn.Linear()),
        name: partial(bn.posterior, score=score, max_parents=bound),
    }


def log_loss(chances: pd.DataFrame, truth: pd.Series) -> float:
    return float(-np.log(chances.to_numpy()[pd.get_dummies(truth)[chances.columns]]).mean())


def logistic(train: pd.DataFrame, test: pd.DataFrame, target: Any) -> pd.DataFrame:
    """scikit-learn's defaults, on standardised numbers and an indicator for each level."""
    both = pd.concat([train, test]).drop(columns=target)
    if numbers := list(both.select_dtypes("number")):
        both[numbers] = (
            StandardScaler().fit(train[numbers].to_numpy()).transform(both[numbers].to_numpy())
        )
    X, y = pd.get_dummies(both).to_numpy(float), train[target].cat.codes
    model = LogisticRegression(max_iter=2000).fit(X[: len(train)], y)
    return pd.DataFrame(model.predict_proba(X[len(train) :]), columns=train[target].cat.categories)


def loss(tables: dict[str, tuple[pd.DataFrame, Any]], n_folds: int) -> None:
    print(f"The log loss in {n_folds}-fold cross-validation")
    print(
        "| table | method | predict | logistic regression | the best DAG |\n|---|---|--:|--:|--:|"
    )
    ratios: dict[str, list[np.ndarray]] = {}
    for name, (table, target) in tables.items():
        table = table.sample(min(len(table), MOST_ROWS), random_state=0)
        table = table.astype(
            dict.fromkeys([target, *table.select_dtypes(exclude="number")], "category")
        )
        folds = StratifiedKFold(n_folds).split(table, table[target].cat.codes)
        splits = [(table.iloc[train], table.iloc[test]) for train, test in folds]
        plain = np.mean([log_loss(logistic(*split, target), split[1][target]) for split in splits])
        for method, learn in methods(table).items():
            losses = []
            for train, test in splits:
                post = learn(train)
                edges = post.best_dag().edges
                best = learn(train, prior=bn.Constraints(edges, allowed=edges))
                losses.append(
                    [
                        log_loss(each.predict(target, test, rng=0), test[target])
                        for each in (post, best)
                    ]
                )
            averaged, single = np.mean(losses, axis=0)
            print(
                f"| {name} | {method} | {averaged:.4f} | {plain:.4f} | {single:.4f} |", flush=True
            )
            kind = "Mixed or BDeu" if method in ("Mixed", "BDeu") else method
            ratios.setdefault(kind, []).append(averaged / np.array([plain, single]))
    for kind, each in ratios.items():
        to_plain, to_single = np.mean(each, axis=0)
        print(
            f"{kind}: on average {to_plain:.3f} times "
            f"logistic regression's loss, and {to_single:.3f} times the best DAG's"
        )


def speed(tables: dict[str, tuple[pd.DataFrame, Any]]) -> None:
    print(f"Seconds to predict {N_PREDICTED:,} rows, simulated from the fitted network")
    print("| table | result | whole rows | a fifth of the cells missing |\n|---|---|--:|--:|")
    for name, (table, target) in tables.items():
        results = {method: learn(table) for method, learn in methods(table).items()}
        whole = results["Linear"].network().sample(N_PREDICTED, rng=0)
        holed = whole.mask(np.random.default_rng(0).random(whole.shape) < 0.2)
        for method, result in results.items():
            seconds = []
            for rows in whole, holed:
                start = time.perf_counter()
                result.predict(target, rows, rng=0)
                seconds.append(time.perf_counter() - start)
            print(f"| {name} | {method} | {seconds[0]:.1f} | {seconds[1]:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=["loss", "speed"])
    parser.add_argument("tables", nargs="*", metavar="FILE:TARGET")
    parser.add_argument("--folds", type=int, default=5)
    args = parser.parse_args()
    warnings.simplefilter(
        "ignore", UserWarning
    )  # of rare levels that a fold lacks, for the most part
    loss(read(args.tables), args.folds) if args.part == "loss" else speed(read(args.tables))
