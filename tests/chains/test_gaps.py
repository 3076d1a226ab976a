"""A table with missing cells, against the sum over all its completions."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import bnexact as bn
from bnexact.chains import ladder

ROWS = ["000", "001", "000", "110", "111", "111", "0?0", "?11", "1?1", "10?"]
TABLE = pd.DataFrame(
    [[np.nan if cell == "?" else int(cell) for cell in row] for row in ROWS], columns=list("abc")
)


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch):
    monkeypatch.setattr(ladder, "_RESCORINGS", 3)
    monkeypatch.setattr(ladder, "_SHORTEST_ROUND", 1e6)


@pytest.mark.parametrize("max_block", [None, 2], ids=["exact sums", "blocks"])
def test_it_equals_the_sum_over_all_completions(max_block):
    gaps, posteriors = TABLE.isna().to_numpy(), []
    for cells in product([0, 1], repeat=gaps.sum()):
        values = TABLE.to_numpy(copy=True)
        values[gaps] = cells
        posteriors.append(bn.posterior(values))
    edges = np.array([post.edges for post in posteriors])
    exact = np.tensordot(softmax([post.log_total for post in posteriors]), edges, 1)

    est = bn.estimate(TABLE, max_block=max_block, rng=0, n_threads=1)

    def worst_z(expected):
        return ((est.edges - expected).abs() / (est.standard_errors + 1e-3)).max(axis=None)

    assert est.converged
    assert worst_z(exact) < 4 < worst_z(edges.mean(axis=0))  # the control ignores their weights
    assert "4 cells" in repr(est)


def test_rows_with_no_observed_cell_change_nothing():
    options = {"rng": 0, "precision": 0.2, "chains": 2}
    padded = TABLE.reindex(range(-2, 12))
    assert bn.estimate(padded, **options).edges.equals(bn.estimate(TABLE, **options).edges)


def test_a_column_with_no_observed_cell_is_an_error():
    with pytest.raises(ValueError, match="'d'"):
        bn.estimate(TABLE.assign(d=np.nan))


def test_posterior_offers_estimate_first():
    with pytest.raises(ValueError, match="estimate") as raised:
        bn.posterior(TABLE)
    assert str(raised.value).index("estimate") < str(raised.value).index("drop")


def test_with_no_edge_to_choose_nothing_is_sampled():
    est = bn.estimate(TABLE, max_parents=0)
    assert est.converged
    assert not est.edges.any(axis=None)


def test_an_edge_that_is_forced_still_counts():
    """b has no choice of parents. Were its edge overlooked, b -> a would close a cycle."""
    prior = bn.Constraints(required=[("a", "b")])
    est = bn.estimate(TABLE, prior=prior, max_parents=1, precision=0.1, chains=2, rng=0)
    assert (est.edges.loc["a", "b"], est.edges.loc["b", "a"]) == (1, 0)
