"""With nothing skipped: the share of dgemm's rate that the engine reaches.

A shared machine changes speed within seconds, so each run is set against the products just before
and after it: against their sustained rate, and against the fastest of them.
"""

from itertools import product
from statistics import harmonic_mean

from measure import add_baseline, against_baseline, arguments, dgemm_rates, print_machine, run_alone

import bnexact as bn


def main() -> None:
    parser = arguments(__doc__, rounds=3, n=22)
    add_baseline(parser)
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    args = parser.parse_args()
    print_machine()
    table = bn.examples.synthetic(args.n, 50)
    for threads, _ in product(args.threads, range(args.rounds)):
        rates = dgemm_rates(threads, 6)
        runs = run_alone(table, args.baseline, 1, max_parents=3, tol=0, n_threads=threads)
        rates += dgemm_rates(threads, 6)
        rate, sustained = 3 * runs[0].steps_kept / runs[0].seconds, harmonic_mean(rates)
        print(
            f"n = {args.n}, {threads} thread(s): {runs[0].seconds:.2f} s, {rate / 1e9:.1f} G "
            f"multiply-adds/s, {rate / sustained:.0%} of dgemm's {sustained / 1e9:.1f} and "
            f"{rate / max(rates):.0%} of its best{against_baseline(runs)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
