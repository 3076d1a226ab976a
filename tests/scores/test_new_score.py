"""A score that has only the abstract methods answers about structure, and borrows nothing."""

import numpy as np
import pytest

import bnexact as bn
from bnexact.scores.base import Score

TABLE = {"x": [0, 0, 1, 1] * 3, "y": [0, 0, 1, 1] * 3, "z": [0, 1, 1] * 4}


class Wrapper(Score):
    def _encode(self, sample):
        return bn.BDeu(50)._encode(sample)

    def _terms(self, table, counts):
        return bn.BDeu(50)._terms(table, counts)


class BDeu(Wrapper):
    """It shares a name with ours, and must not be loaded as ours."""

    def _options(self, labels):
        return {}


def test_structure_needs_only_the_abstract_methods():
    expected = bn.posterior(TABLE, score=bn.BDeu(50)).edges
    np.testing.assert_array_equal(bn.posterior(TABLE, score=Wrapper()).edges, expected)


def test_what_it_lacks_is_refused_by_name(tmp_path):
    post = bn.posterior(TABLE, score=Wrapper())
    for ask in (
        lambda: post.effect("x", "y"),
        post.effects,
        lambda: post.save(tmp_path / "result.npz"),
        lambda: bn.estimate(TABLE | {"z": [None, 1, 0] * 4}, score=Wrapper()),
    ):
        with pytest.raises(bn.UnsupportedError, match="Wrapper supplies no"):
            ask()
    assert not list(tmp_path.iterdir())


def test_with_options_it_is_saved_under_its_own_name(tmp_path):
    bn.posterior(TABLE, score=BDeu()).save(tmp_path / "result.npz")
    assert type(bn.load(tmp_path / "result.npz", data=TABLE)._source.score) is BDeu
