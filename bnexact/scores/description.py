"""A score as plain JSON values, so that a saved result can code its table again."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from bnexact.errors import UnsupportedError
from bnexact.scores.base import Score


def describe_score(score: Score, labels: Sequence[Hashable]) -> dict[str, Any]:
    return {"name": _saved_name(type(score)), **score._options(labels)}


def rebuild_score(description: Any, labels: Sequence[Hashable]) -> Score:
    """The inverse of `describe_score`. Anything malformed is a ValueError."""
    kinds = {_saved_name(kind): kind for kind in _subclasses(Score)}
    try:
        options = dict(description)
        name = options.pop("name")
        if name in kinds or "." not in name:
            return kinds[name]._from_options(options, labels)
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"The description of the score is malformed ({error!r}).") from None
    raise UnsupportedError(f"This result was made with the score {name}: import that first.")


def _saved_name(kind: type[Score]) -> str:
    """A score from outside the package is known by its module too, so that none passes for ours."""
    is_ours = kind.__module__.startswith("bnexact.")
    return kind.__name__ if is_ours else f"{kind.__module__}.{kind.__qualname__}"


def _subclasses(kind: Any) -> Iterator[type[Score]]:
    for subclass in kind.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)
