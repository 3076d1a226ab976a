"""Answers for the package's own tables that owe nothing to its scores or its sums.

`python -m tests.inference.known_answers FILE`, with sumu installed, writes them down. The local
scores come from the textbook formulas below, and the sums over DAGs from `sumu.aps` (Talvitie and
Pensar's solver). bnexact supplies only the tables.
"""

import json
import math
import sys
from functools import cache, partial
from importlib.metadata import version
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.special import gammaln, logsumexp, multigammaln

import bnexact as bn


def dirichlet(table, child, parents, pseudo_count):
    """Heckerman, Geiger and Chickering (1995). ``pseudo_count`` is given the number of cells."""
    arity = table[child].nunique()
    a = pseudo_count(arity * math.prod(table[parent].nunique() for parent in parents))
    cells = table.value_counts([*parents, child]).to_numpy()
    rows = table.value_counts(list(parents)).to_numpy() if parents else np.array([len(table)])
    of_cells = (gammaln(a + cells) - gammaln(a)).sum()
    return of_cells + (gammaln(arity * a) - gammaln(arity * a + rows)).sum()


def bge(table, child, parents):
    """Kuipers, Moffa and Heckerman (2014), with α_μ = 1, α_w = n + 2 and the columns' own means."""
    n_rows, t = len(table), 0.5

    def marginal(names):
        k, centred = len(names), (table[names] - table[names].mean()).to_numpy()
        if not k:
            return 0.0
        a = k + 2
        return (
            -k / 2 * (math.log(n_rows + 1) + n_rows * math.log(math.pi))
            + multigammaln((n_rows + a) / 2, k)
            - multigammaln(a / 2, k)
            + a * k / 2 * math.log(t)
            - (n_rows + a) / 2 * np.linalg.slogdet(t * np.eye(k) + centred.T @ centred)[1]
        )

    return marginal([*parents, child]) - marginal(list(parents))


def bdeu(ess):
    return partial(dirichlet, pseudo_count=lambda n_cells: ess / n_cells)


def k2(table, child, parents):
    return dirichlet(table, child, parents, lambda _: 1)


def standardized_bge(table, child, parents):
    return bge((table - table.mean()) / table.std(), child, parents)


@cache
def heart_numbers():
    return bn.examples.heart().select_dtypes("number").astype(float)


def some_boards():
    return bn.examples.tictactoe().iloc[::5]


# The table, the score here and in bnexact, and the most parents.
CASES = {
    "tictactoe, BDeu(1)": (bn.examples.tictactoe, bdeu(1), bn.BDeu(1), None),
    "some boards, K2": (some_boards, k2, bn.K2(), 4),
    "iris, BDeu(10)": (bn.examples.iris, bdeu(10), bn.BDeu(10), None),
    "zoo, BDeu(1)": (bn.examples.zoo, bdeu(1), bn.BDeu(1), 2),
    "heart, BGe": (heart_numbers, bge, bn.BGe(), 3),
    "heart, standardised BGe": (heart_numbers, standardized_bge, bn.BGe(standardize=True), None),
}


def solve(table, local_score, max_parents):
    """The posterior under the uniform prior, as sumu gives it."""
    import sumu

    names, n = list(table), table.shape[1]
    # For each child, a parent set is a bit mask over the other variables in their order.
    weights, holds = np.full((n, 2 ** (n - 1)), -np.inf), np.arange(2 ** (n - 1))[:, None]
    holds = holds >> np.arange(n - 1) & 1
    for v, child in enumerate(names):
        others = names[:v] + names[v + 1 :]
        for size in range((n - 1 if max_parents is None else max_parents) + 1):
            for bits in combinations(range(n - 1), size):
                parents = [others[bit] for bit in bits]
                weights[v, sum(1 << bit for bit in bits)] = local_score(table, child, parents)
    joint = sumu.aps(weights)
    totals = logsumexp(joint, axis=1)
    into = np.exp(joint - totals[:, None]) @ holds
    edges = np.array([np.insert(row, v, 0) for v, row in enumerate(into)]).T
    return {"log_total": float(np.median(totals)), "edges": edges.round(12).tolist()}


if __name__ == "__main__":
    answers = {"solver": f"sumu.aps, of sumu {version('sumu')}"}
    for name, (table, local_score, _, max_parents) in CASES.items():
        answers[name] = solve(table(), local_score, max_parents)
    lines = ",\n".join(f'"{name}": {json.dumps(answer)}' for name, answer in answers.items())
    Path(sys.argv[1]).write_text("{" + lines + "}\n")
