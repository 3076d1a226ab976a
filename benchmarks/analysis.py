"""How far `analyze` can be trusted, and how long it takes.

known      FOLDER has NAME.csv.gz for each table in its orders.json, which gives tiers of columns in
           order of time; and NAME_graph.csv, as [parent, child], beside each table of known graph
halves     of the tables in FOLDER's orders.json: sure arrows that the other half of the rows doubts
shuffled   each FILE with every column shuffled on its own, so that no link is real
chains     each FILE by short chains, beside exact sums of the same resamples
simulated  the Brier score on mixed and on discrete networks, beside `posterior`
speed      each FILE with no option, in a new process: its time and memory
"""

import argparse
import json
import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from mixed import simulate
from scipy.stats import mannwhitneyu
from timed import peak_memory

import bnexact as bn
from bnexact.analysis import choices
from bnexact.data import as_frame
from bnexact.experiments import bootstrap_hill_climbing

SURE = 0.9
Method = Callable[[pd.DataFrame], pd.DataFrame]


def methods(args: argparse.Namespace) -> dict[str, Method]:
    """Each gives a table's edges. `posterior` takes whole numbers as measurements, as advised."""
    running = {"n_threads": args.threads, "progress": False}

    def climb(table: pd.DataFrame) -> pd.DataFrame:
        measured = [
            name for name, column in table.select_dtypes("number").items() if column.nunique() > 5
        ]
        binned = bn.discretize(table, 3, columns=measured)
        return bootstrap_hill_climbing(binned, n_resamples=args.climbs, rng=args.seed)

    every: dict[str, Method] = {
        "analyze": lambda table: bn.analyze(table, rng=args.seed, **running).edges,
        "linear": lambda table: (
            bn.posterior(table, score=bn.Linear(), prior=bn.SizeUniform(), **running).edges
        ),
        "three-parents": lambda table: (
            bn.posterior(table, score=bn.Mixed(), max_parents=3, **running).edges
        ),
        "pgmpy": climb,
    }
    return {name: every[name] for name in args.methods}


def ordered_tables(folder: Path) -> Iterator[tuple[str, pd.DataFrame, list[list[str]]]]:
    for name, tiers in json.loads((folder / "orders.json").read_text()).items():
        yield name, pd.read_csv(folder / f"{name}.csv.gz"), tiers


def sure_arrows(edges: pd.DataFrame) -> list[tuple[str, str]]:
    return [(edges.index[u], edges.columns[v]) for u, v in np.argwhere(edges.to_numpy() > SURE)]


def known(args: argparse.Namespace) -> None:
    [folder] = args.paths
    for label, method in methods(args).items():
        print(
            f"\n{label}\n| table | sure arrows with the order | against it | |\n|---|--:|--:|---|"
        )
        totals = np.zeros(2, int)
        for name, table, tiers in ordered_tables(folder):
            tier = {column: place for place, columns in enumerate(tiers) for column in columns}
            arrows = [(u, v) for u, v in sure_arrows(method(table)) if u in tier and v in tier]
            wrong = [f"{u} → {v}" for u, v in arrows if tier[u] > tier[v]]
            counts = sum(tier[u] < tier[v] for u, v in arrows), len(wrong)
            totals += counts
            print(f"| {name} | {counts[0]} | {counts[1]} | {', '.join(wrong)} |", flush=True)
        print(f"| all | {totals[0]} | {totals[1]} | |")
        for path in sorted(folder.glob("*_graph.csv")):
            name = path.name.removesuffix("_graph.csv")
            [file] = folder.glob(f"{name}.csv*")
            edges, graph = method(pd.read_csv(file)), pd.read_csv(path, index_col=0)
            print(f"{name}: {against_graph(edges, graph)}")


def against_graph(edges: pd.DataFrame, graph: pd.DataFrame) -> str:
    p = edges.reindex(graph.index, columns=graph.index, fill_value=0).to_numpy()
    is_edge = graph[graph.index].to_numpy(bool)
    is_other = ~is_edge & ~np.eye(len(p), dtype=bool)
    auc = mannwhitneyu(p[is_edge], p[is_other]).statistic / is_edge.sum() / is_other.sum()
    distance = (1 - p[is_edge]).sum() + p[~is_edge & ~is_edge.T].sum()
    return (
        f"AUC {auc:.3f}; {(p[is_edge] > SURE).sum()} of {(p > SURE).sum()} sure arrows are true; "
        f"expected SHD {distance:.1f}"
    )


def halves(args: argparse.Namespace) -> None:
    [folder] = args.paths
    for label, method in methods(args).items():
        n_sure = n_doubted = 0
        for _, table, _ in ordered_tables(folder):
            rows = np.random.default_rng(args.seed).permutation(len(table))
            first, second = (method(table.iloc[half]) for half in np.array_split(rows, 2))
            for one, other in (first, second), (second, first):
                other = other.reindex(one.index, columns=one.index, fill_value=0)
                n_sure += len(arrows := sure_arrows(one))
                n_doubted += sum(other.loc[arrow] < 0.5 for arrow in arrows)
        print(f"{label}: {n_doubted} of {n_sure} sure arrows are under 0.5 in the other half")


def shuffled(args: argparse.Namespace) -> None:
    print("| table | the most probable link |\n|---|--:|")
    for path in args.paths:
        table, rng = as_frame(path, keep_gaps=True), np.random.default_rng(args.seed)
        table = pd.DataFrame({k: x.array[rng.permutation(len(x))] for k, x in table.items()})
        edges = methods(args)["analyze"](table).to_numpy()
        print(f"| {path.name} | {(edges + edges.T).max():.2f} |", flush=True)


def chains(args: argparse.Namespace) -> None:
    print(
        "| table | variables | the worst edge is off by | sure arrows: exact, chains |\n"
        "|---|--:|--:|--:|"
    )
    for path in args.paths:
        found = []
        for quick_seconds in (float("inf"), 0):
            with mock.patch.object(choices, "_QUICK_SECONDS", quick_seconds):
                found.append(methods(args)["analyze"](as_frame(path, keep_gaps=True)))
        exact, sampled = found
        gap, sure = (exact - sampled).abs().max(axis=None), [len(sure_arrows(e)) for e in found]
        print(f"| {path.name} | {len(exact)} | {gap:.2f} | {sure[0]}, {sure[1]} |", flush=True)


def simulated(args: argparse.Namespace, n_networks: int = 30) -> None:
    def discrete(n_rows: int, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
        network = bn.examples.random_network(10, max_parents=3, levels=3, rng=seed)
        return network.sample(n_rows, rng=seed), network.adjacency.to_numpy()

    kinds = {
        "mixed, normal noise": (bn.Linear(), lambda rows, seed: simulate(10, rows, "normal", seed)),
        "mixed, skewed noise": (bn.Linear(), lambda rows, seed: simulate(10, rows, "skewed", seed)),
        "categories": (bn.BDeu(), discrete),
    }
    print(
        "| networks | rows | `analyze` | `posterior` | with `SizeUniform` | standard error |\n"
        "|---|--:|--:|--:|--:|--:|"
    )
    running = {"n_threads": args.threads, "progress": False}
    for name, (score, make) in kinds.items():
        for n_rows in (200, 2000):
            briers = []
            for seed in range(n_networks):
                table, dag = make(n_rows, seed)
                results = [
                    bn.analyze(table, score=score, rng=seed, **running),
                    *(
                        bn.posterior(table, score=score, prior=p, **running)
                        for p in (None, bn.SizeUniform())
                    ),
                ]
                every = [
                    r.edges.reindex(table.columns, columns=table.columns, fill_value=0)
                    for r in results
                ]
                briers.append(
                    [((e.to_numpy() - dag) ** 2).sum() / (dag.size - len(dag)) for e in every]
                )
            cells = " | ".join(f"{each:.4f}" for each in np.mean(briers, axis=0))
            error = (
                np.std(np.diff(briers)[:, 0], ddof=1) / n_networks**0.5
            )  # of the first two's gap
            print(f"| {name} | {n_rows:,} | {cells} | {error:.4f} |", flush=True)


def time_one(path: Path, threads: int | None) -> str:
    warnings.simplefilter("ignore")
    start = time.perf_counter()
    result = bn.analyze(path, rng=0, n_threads=threads, progress=False)
    seconds, summary = time.perf_counter() - start, result._summary
    method = "exact" if any("summed exactly" in each for each in result.decisions) else "chains"
    return (
        f"| {path.name} | {summary['variables']} | {summary['rows']} | "
        f"{summary['score'].partition('(')[0]}, {summary['max parents']}, {method} | "
        f"{seconds:.1f} s | {peak_memory() / 1e9:.2f} GB |"
    )


def speed(args: argparse.Namespace) -> None:
    print("| table | variables | rows | chosen | time | memory |\n|---|--:|--:|---|--:|--:|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for path in args.paths:
            print(pool.apply(time_one, (path, args.threads)), flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (known, halves, shuffled, chains, simulated, speed)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("paths", type=Path, nargs="*", metavar="FOLDER | FILE")
    every_method = ["analyze", "linear", "three-parents", "pgmpy"]
    parser.add_argument("--methods", nargs="+", choices=every_method, default=every_method)
    parser.add_argument("--climbs", type=int, default=20, help="pgmpy's resamples")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_intermixed_args()
    warnings.simplefilter("ignore")
    parts[arguments.part](arguments)
