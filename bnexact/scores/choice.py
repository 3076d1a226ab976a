"""The score that a table gets when the user names none."""

from bnexact.coding.table import Sample
from bnexact.data import continuous_columns
from bnexact.scores.base import Score
from bnexact.scores.discrete import BDeu
from bnexact.scores.gaussian import BGe
from bnexact.scores.linear import Linear
from bnexact.scores.mixed import Mixed


def choose_score(score: object, sample: Sample) -> Score:
    if isinstance(score, Score):
        return score
    if score is not None:
        raise TypeError(f"score must be Linear(), BDeu(), K2(), BGe() or Mixed(), not {score!r}.")
    if sample.covariance is not None:
        return Linear(transform="none")
    n_continuous = len(continuous_columns(sample.frame))
    if not n_continuous:
        return BDeu()
    return BGe() if n_continuous == sample.frame.shape[1] else Mixed()
