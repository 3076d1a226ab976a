"""Time and peak memory by the number of variables, as a Markdown table, and two further jobs."""

import argparse

from measure import print_machine, run_alone, side_by_side

import bnexact as bn


def by_size(largest_informative: int, largest_small: int) -> None:
    print("| variables | 5,000 rows | steps kept | 30 rows | steps kept | peak memory |")
    print("|--:|--:|--:|--:|--:|--:|")
    for n in (10, 15, 18, 20, 22, 24, 25, 26, 27, 28, 29):
        cells, peaks = [], []
        for n_rows, largest in ((5000, largest_informative), (30, largest_small)):
            if n > largest:
                cells += ["", ""]
                continue
            run = run_alone(bn.examples.synthetic(n, n_rows), max_parents=4)
            cells += [f"{run.seconds:.3g} s", f"{100 * run.steps_kept / (3**n - 2**n):.3g}%"]
            peaks.append(run.peak_bytes)
        if peaks:
            print(f"| {n} | {' | '.join(cells)} | {max(peaks) / 1e9:.2f} GB |", flush=True)


def further_jobs() -> None:
    table = bn.examples.synthetic(60, 1000)
    tiers = bn.Constraints(tiers=[table.columns[start : start + 12] for start in range(0, 60, 12)])
    seconds = run_alone(table, max_parents=3, prior=tiers).seconds
    print(f"\n60 variables in 5 tiers of 12, 1,000 rows, k = 3: {seconds:.2f} s")
    post = bn.posterior(bn.examples.zoo(), max_parents=4)
    seconds = side_by_side({0: lambda: post.sample(10_000, rng=0)}, 1)[0]
    print(f"the first 10,000 draws on Zoo, k = 4: {seconds:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--informative", type=int, default=27, metavar="N", help="the largest n")
    parser.add_argument(
        "--small", type=int, default=24, metavar="N", help="the same, with few rows"
    )
    args = parser.parse_args()
    print_machine()
    by_size(args.informative, args.small)
    further_jobs()
