"""With nothing skipped: the share of dgemm's rate that the engine reaches."""

from measure import add_baseline, against_baseline, arguments, dgemm_rate, print_machine, run_alone

import bnexact as bn


def main() -> None:
    parser = arguments(__doc__, rounds=3, n=22)
    add_baseline(parser)
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    args = parser.parse_args()
    print_machine()
    table = bn.examples.synthetic(args.n, 50)
    for threads in args.threads:
        before = dgemm_rate(threads)
        runs = run_alone(table, args.baseline, args.rounds, max_parents=3, tol=0, n_threads=threads)
        rate, peak = 3 * runs[0].steps_kept / runs[0].seconds, max(before, dgemm_rate(threads))
        print(
            f"n = {args.n}, {threads} thread(s): {runs[0].seconds:.2f} s, {rate / 1e9:.1f} G "
            f"multiply-adds/s, {rate / peak:.0%} of dgemm's {peak / 1e9:.1f}"
            + against_baseline(runs)
        )


if __name__ == "__main__":
    main()
