"""With nothing skipped: the share of dgemm's rate that the engine reaches, and its speed-up."""

import argparse
from functools import partial

from measure import dgemm_rate, print_machine, side_by_side

import bnexact as bn


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, default=22, help="variables")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    print_machine()
    table = bn.examples.synthetic(args.n, 50)
    job = partial(bn.posterior, table, max_parents=3, tol=0, progress=False)
    seconds = side_by_side({each: partial(job, n_threads=each) for each in (1, 2)}, args.rounds)
    for threads, taken in seconds.items():
        rate, peak = 3 * 3**args.n / taken, dgemm_rate(threads)
        print(
            f"n = {args.n}, {threads} thread(s): {taken:.2f} s, {rate / 1e9:.1f} G multiply-"
            f"adds/s, {rate / peak:.0%} of dgemm's {peak / 1e9:.1f}"
        )
    print(f"two threads are {seconds[1] / seconds[2]:.2f} times as fast as one")


if __name__ == "__main__":
    main()
