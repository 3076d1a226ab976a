"""A score as plain JSON values, so that a saved result can code its table again."""

from collections.abc import Hashable, Sequence
from typing import Any

from bnexact.data.selection import select
from bnexact.scores.base import Score
from bnexact.scores.discrete import K2, BDeu
from bnexact.scores.gaussian import BGe
from bnexact.scores.mixed import Mixed
from bnexact.structure.variables import Variables


def describe_score(score: Score, labels: Sequence[Hashable]) -> dict[str, Any]:
    """Columns are given by position, since a label can be of any type."""
    if isinstance(score, BDeu):
        return {"name": "BDeu", "ess": float(score.ess)}
    if isinstance(score, BGe):
        means = score._prior_mean(Variables(labels)).tolist()
        return {
            "name": "BGe",
            "alpha_mu": float(score.alpha_mu),
            "alpha_w": None if score.alpha_w is None else float(score.alpha_w),
            "prior_mean": None if score.prior_mean is None else means,
            "standardize": bool(score.standardize),
        }
    if isinstance(score, Mixed):
        return {
            "name": "Mixed",
            "ess": float(score.ess),
            "continuous": select(labels, score.continuous),
            "discrete": select(labels, score.discrete),
            "transform": score.transform,
        }
    assert isinstance(score, K2)
    return {"name": "K2"}


def rebuild_score(description: Any, labels: Sequence[Hashable]) -> Score:
    """The inverse of `describe_score`. Anything malformed is a ValueError."""
    try:
        options = dict(description)
        kind = {"BDeu": BDeu, "K2": K2, "BGe": BGe, "Mixed": Mixed}[options.pop("name")]
        for option in {"continuous", "discrete"} & set(options):
            options[option] = [labels[position] for position in options[option]]
        score: Score = kind(**options)
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"The description of the score is malformed ({error!r}).") from None
    return score
