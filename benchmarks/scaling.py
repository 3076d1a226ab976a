"""Time and peak memory by the number of variables, as a Markdown table, and two further jobs."""

import argparse

from measure import (
    add_baseline,
    against_baseline,
    arguments,
    print_machine,
    run_alone,
    side_by_side,
)

import bnexact as bn


def by_size(args: argparse.Namespace) -> None:
    print("| variables | 5,000 rows | steps kept | 30 rows | steps kept | peak memory |")
    print("|--:|--:|--:|--:|--:|--:|")
    for n in (15, *range(18, 31, 2)):
        cells, peaks = [], []
        for n_rows, largest in ((5000, args.informative), (30, args.small)):
            if n > largest:
                cells += ["", ""]
                continue
            runs = run_alone(
                bn.examples.synthetic(n, n_rows), args.baseline, args.rounds, max_parents=4
            )
            run = runs[0]
            cells.append(f"{run.seconds:.3g} s{against_baseline(runs)}")
            cells.append(f"{100 * run.steps_kept / (3**n - 2**n):.3g}%")
            peaks.append(run.peak_bytes)
        if peaks:
            print(f"| {n} | {' | '.join(cells)} | {max(peaks) / 1e9:.2f} GB |", flush=True)


def further_jobs(args: argparse.Namespace) -> None:
    table = bn.examples.synthetic(60, 1000)
    tiers = bn.Constraints(tiers=[table.columns[start : start + 12] for start in range(0, 60, 12)])
    seconds = run_alone(table, None, args.rounds, max_parents=3, prior=tiers)[0].seconds
    print(f"\n60 variables in 5 tiers of 12, 1,000 rows, k = 3: {seconds:.2f} s")
    post = bn.posterior(bn.examples.zoo(), max_parents=4)
    seconds = side_by_side({0: lambda: post.sample(10_000, rng=0)}, 1)[0]
    print(f"the first 10,000 draws on Zoo, k = 4: {seconds:.2f} s")


if __name__ == "__main__":
    parser = arguments(__doc__, rounds=5)
    add_baseline(parser)
    parser.add_argument("--informative", type=int, default=26, metavar="N", help="the largest n")
    parser.add_argument(
        "--small", type=int, default=22, metavar="N", help="the same, with few rows"
    )
    args = parser.parse_args()
    print_machine()
    by_size(args)
    further_jobs(args)
