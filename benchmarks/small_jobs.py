"""Small jobs, from local scores to edges, beside another copy of bnexact and sumu's exact solver.

python benchmarks/small_jobs.py --baseline FOLDER
"""

import warnings
from functools import partial

from measure import (
    add_baseline,
    against_baseline,
    arguments,
    copies,
    print_machine,
    side_by_side,
    take_turns,
)

import bnexact as bn
from bnexact.experiments.rivals import has_sumu, sumu_edges

CALLS = {5: 20, 8: 20, 11: 20, 14: 5, 17: 2}  # in a row, as a loop over resamples makes them
SUMU_UP_TO = 14


def edges(data: object, **options: int) -> None:
    bn.posterior(data, **options).edges  # noqa: B018


def main() -> None:
    parser = arguments(__doc__, rounds=7)
    add_baseline(parser)
    parser.add_argument("-k", "--max-parents", type=int, default=4)
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", bn.ModelWarning)
    print_machine()
    with copies(args.baseline) as running:
        for n, calls in CALLS.items():
            for n_rows in (30, 1000):
                table = bn.examples.synthetic(n, n_rows)
                scores = bn.local_scores(table, max_parents=args.max_parents)
                runs = take_turns(running, scores, args.rounds, calls, n_threads=args.threads)
                line = f"{n:2} variables, {n_rows:4} rows: {runs[0].seconds * 1e3:6.2f} ms"
                if has_sumu() and n <= SUMU_UP_TO:
                    theirs = min(sumu_edges(scores).seconds for _ in range(1 + calls // 5))
                    line += f"; sumu {theirs * 1e3:.3g} ms"
                print(line + against_baseline(runs), flush=True)
    iris = side_by_side({0: partial(edges, bn.examples.iris(), max_parents=4)}, 200)[0]
    print(f"\nIris, from the table: {iris * 1e3:.2f} ms")


if __name__ == "__main__":
    main()
