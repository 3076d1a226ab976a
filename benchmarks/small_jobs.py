"""Small jobs, from local scores to edges, beside the bare C++ call of sumu's exact solver.

python benchmarks/small_jobs.py
"""

import warnings
from functools import partial

from measure import print_machine, side_by_side

import bnexact as bn
from bnexact.experiments.rivals import has_sumu, sumu_edges

ROUNDS = {5: 200, 8: 50, 11: 10, 14: 2}
CALLS = 10  # of ours, for each of sumu's


def edges(data: object, **options: int) -> None:
    bn.posterior(data, **options).edges  # noqa: B018


def main() -> None:
    warnings.simplefilter("ignore", bn.ModelWarning)
    print_machine()
    print("variables   rows   bnexact ms   sumu ms   ratio")
    for n, rounds in ROUNDS.items():
        for n_rows in (30, 1000):
            scores = bn.local_scores(bn.examples.synthetic(n, n_rows), max_parents=4)
            ours = theirs = float("inf")
            for _ in range(rounds):
                ours = min(ours, side_by_side({0: partial(edges, scores)}, CALLS)[0])
                theirs = min(theirs, sumu_edges(scores).seconds) if has_sumu() else float("nan")
            print(f"{n:9} {n_rows:6} {ours * 1e3:12.2f} {theirs * 1e3:9.2f} {theirs / ours:7.2f}")
    iris = side_by_side({0: partial(edges, bn.examples.iris(), max_parents=4)}, 200)[0]
    print(f"\nIris, from the table: {iris * 1e3:.2f} ms")


if __name__ == "__main__":
    main()
