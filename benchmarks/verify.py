"""The engine against the exact recurrence, for weights that depend only on the number of parents.

The nearly empty posterior is the worst case for cancellation. Exits 1 if an edge is off by 1e-9,
if the reported error fails to cover the true one, or if a large error comes with no warning.
"""

import argparse
import math
import warnings

import numpy as np

import bnexact as bn
from bnexact import reference


def passes(n: int, log_per_edge: float, log_empty: float, tol: float) -> bool:
    by_size = [math.exp(log_empty + log_per_edge * size) for size in range(4)]
    exact = reference.by_size(n, by_size)
    no_data = np.zeros((1, n), int)  # a constant table scores zero under any parents
    prior = bn.CustomPrior(lambda child, parents: math.log(by_size[len(parents)]))
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("ignore", bn.ModelWarning)
        warnings.simplefilter("always", bn.AccuracyWarning)
        post = bn.posterior(no_data, prior=prior, max_parents=3, tol=tol, progress=False)
    edges, ancestors = (
        each.to_numpy()[~np.eye(n, dtype=bool)] for each in (post.edges, post.ancestors)
    )
    errors = {
        "edges": np.abs(edges - exact.edge).max(),
        "ancestors": np.abs(ancestors - exact.ancestor).max(),
        "parent sets": max(
            abs(p - exact.parent_set[len(parents)])
            for child in range(n)
            for parents, p in post.parent_sets(child).items()
        ),
        "log total": abs(post.log_total - exact.log_total),
    }
    is_sound = (
        errors["edges"] < 1e-9
        and max(errors.values()) <= post.error
        and all(0 <= each.min() <= each.max() <= 1 for each in (edges, ancestors))
        and bool(warned) == (post.error > 1e-6)
    )
    found = ", ".join(f"{name} {error:.0e}" for name, error in errors.items())
    print(
        f"n = {n}, e^{log_per_edge:g} an edge, tol = {tol:g}: {found}; reported {post.error:.0e}"
        f"{', with a warning' * bool(warned)}: {'ok' if is_sound else 'FAILED'}",
        flush=True,
    )
    return is_sound


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, default=22, help="variables")
    n = parser.parse_args().n
    cases = [
        (0, 0, 0),
        (5, 0.3, 1e-10),
        (-3, 0.3, 0),
        (-8, 0.3, 1e-10),
        (-20, 0, 0),
        (-20, 0.3, 1e-10),
    ]
    raise SystemExit(not all([passes(n, *case) for case in cases]))  # noqa: C419 - run them all
