"""A covariance matrix gives what its rows would."""

import numpy as np
import pandas as pd
import pytest

import bnexact as bn


def rows(n_rows=40):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.normal(size=(n_rows, 5)) @ rng.normal(size=(5, 5)), columns=[*"abcde"])


@pytest.mark.parametrize("n_rows", [3, 6, 40])
@pytest.mark.parametrize("moments", ["cov", "corr"])
def test_it_is_scored_as_its_rows(n_rows, moments):
    table = rows(n_rows)
    expected = bn.posterior(table, score=bn.Linear(transform="none"))
    matrix = getattr(table, moments)()
    lower = matrix.where(np.tri(5, dtype=bool)).iloc[::-1]
    for given in matrix, lower:
        post = bn.posterior(bn.Covariance(given, n_rows))
        np.testing.assert_allclose(post.edges, expected.edges, atol=1e-9)
        assert post.log_total == pytest.approx(expected.log_total, abs=1e-8)


def test_a_polars_matrix_keeps_its_names():
    polars = pytest.importorskip("polars")
    assert list(bn.Covariance(polars.from_pandas(rows()).corr(), 40).matrix.index) == [*"abcde"]


def test_bge_takes_it_and_other_scores_are_refused():
    table = rows()
    given = bn.Covariance(table.cov(), 40)
    assert bn.posterior(given, score=bn.BGe()).log_total == pytest.approx(
        bn.posterior(table).log_total, abs=1e-8
    )
    for options, message in [
        ({"score": bn.Mixed()}, "needs rows"),
        ({"score": bn.BGe(prior_mean=0)}, "no means"),
        ({"score": bn.Linear(discrete="a")}, "is a number"),
        ({"counts": [1] * 40}, "describe rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            bn.posterior(given, **options)


def test_a_file_and_a_saved_result(tmp_path):
    matrix = rows().corr()
    matrix.to_csv(tmp_path / "matrix.csv")
    with pytest.raises(ValueError, match="Covariance"):
        bn.posterior(tmp_path / "matrix.csv")
    given = bn.Covariance(tmp_path / "matrix.csv", 40)
    np.testing.assert_allclose(given.matrix, matrix)
    bn.posterior(given).save(tmp_path / "result.npz")
    assert bn.load(tmp_path / "result.npz", data=given).variables == tuple("abcde")
    with pytest.raises(ValueError, match="not the table"):
        bn.load(tmp_path / "result.npz", data=bn.Covariance(matrix, 41))


@pytest.mark.parametrize(
    ("matrix", "n_rows", "message"),
    [
        ([[1, 0.5, 0.1], [0.5, 1, 0.2]], 9, "must be square"),
        ([[1, 0.5], [0.4, 1]], 9, "differs between"),
        ([[1, 2], [2, 1]], 9, "beyond 1"),
        ([[-1, 0], [0, 1]], 9, "cannot be negative"),
        ([[1, np.nan], [np.nan, 1]], 9, "not a finite number"),
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], 9, "not positive semidefinite"),
        (np.eye(3), 3, "rank 3"),
        (np.eye(3), 1, "n_rows"),
        ([["a", 1], ["b", 2]], 9, "make it the index"),
        (pd.DataFrame(np.eye(2), ["a", "c"], ["a", "b"]), 9, "Check 'c'"),
    ],
)
def test_what_no_table_could_give_is_refused(matrix, n_rows, message):
    with pytest.raises(ValueError, match=message):
        bn.Covariance(matrix, n_rows)
