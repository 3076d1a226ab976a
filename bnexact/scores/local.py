"""A table of log scores, one for each child and parent set."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnexact.structure import bitsets
from bnexact.structure.bitsets import Masks
from bnexact.structure.variables import Variables


class LocalScores:
    """The log marginal likelihood of each variable given each of its listed parent sets.

    Make one with `local_scores`, `read_scores` or `from_dict`. A parent set that is not listed
    has weight zero.

    >>> import bnexact as bn
    >>> scores = bn.LocalScores.from_dict({"a": {(): -3.0, ("b",): -1.5}, "b": {(): -2.0}})
    >>> scores["a", ["b"]], scores["b", ["a"]]
    (-1.5, -inf)
    """

    def __init__(
        self,
        variables: Iterable[Hashable],
        masks: Sequence[Masks],
        values: Sequence[NDArray[np.float64]],
        description: str = "given scores",
    ) -> None:
        self.names = Variables(variables)
        self.masks = list(masks)  # for each child, its parent sets as ascending bit masks
        self.values = list(values)
        self.description = description
        for child, sets, log_scores in zip(self.variables, self.masks, self.values, strict=True):
            self._check_sets(child, sets, log_scores)
            invalid = np.flatnonzero(~(log_scores < np.inf))
            if len(invalid):
                raise ValueError(
                    f"The log score of {child!r} with parents {self.names.named(sets[invalid[0]])}"
                    f" is {log_scores[invalid[0]]}. Give a finite number, or -inf for weight zero."
                )

    def _check_sets(self, child: Hashable, sets: Masks, log_scores: NDArray[np.float64]) -> None:
        """The kernels trust these lists, so they are checked once and then frozen."""
        n = len(self.names)
        if not (
            sets.dtype == bitsets.mask_dtype(n)
            and log_scores.dtype == np.float64
            and sets.shape == log_scores.shape == (sets.size,)
            and sets.flags.c_contiguous
            and (sets[1:] > sets[:-1]).all()
            and all(0 <= int(mask) < 1 << n for mask in (*sets[:1], *sets[-1:]))
            and not bitsets.contains(sets, self.names.index(child)).any()
        ):
            raise ValueError(
                f"The parent sets of {child!r} are malformed. Use LocalScores.from_dict to build "
                "scores by hand."
            )
        sets.flags.writeable = log_scores.flags.writeable = False

    @classmethod
    def from_dict(cls, scores: Mapping[Any, Mapping[Any, float]]) -> "LocalScores":
        """Build from ``{child: {parents_tuple: log_score}}``."""
        if not isinstance(scores, Mapping) or not all(
            isinstance(listed, Mapping) for listed in scores.values()
        ):
            raise TypeError("Give the scores as {child: {parents_tuple: log_score}}.")
        names = Variables(scores)
        masks: list[Masks] = []
        values = []
        for index, (child, listed) in enumerate(scores.items()):
            by_mask: dict[int, float] = {}
            for parents, log_score in listed.items():
                mask = names.mask(parents)
                if mask >> index & 1:
                    raise ValueError(f"{child!r} is among its own parents {parents!r}: remove it.")
                if mask in by_mask:
                    raise ValueError(f"The parents {parents!r} of {child!r} are listed twice.")
                by_mask[mask] = float(log_score)
            ascending = sorted(by_mask)
            masks.append(np.array(ascending, bitsets.mask_dtype(len(names))))
            values.append(np.array([by_mask[mask] for mask in ascending], np.float64))
        return cls(names.labels, masks, values)

    @property
    def variables(self) -> tuple[Hashable, ...]:
        return self.names.labels

    @property
    def max_parents(self) -> int:
        """The size of the largest listed parent set."""
        n = len(self.names)
        return max(int(bitsets.sizes(masks, n).max(initial=0)) for masks in self.masks)

    def __len__(self) -> int:
        return sum(map(len, self.masks))

    def __getitem__(self, family: tuple[Hashable, Any]) -> float:
        if not isinstance(family, tuple) or len(family) != 2:
            raise TypeError("Index with a child and its parents, as in scores['a', ('b', 'c')].")
        child, mask = self.names.index(family[0]), self.names.mask(family[1])
        masks = self.masks[child]
        place = int(np.searchsorted(masks, np.array(mask, masks.dtype)))
        is_listed = place < len(masks) and int(masks[place]) == mask
        return float(self.values[child][place]) if is_listed else -math.inf

    def families(self, child: Hashable) -> Iterator[tuple[tuple[Hashable, ...], float]]:
        """Each listed parent set of ``child``, with its log score."""
        index = self.names.index(child)
        parents = map(self.names.named, self.masks[index].tolist())
        return zip(parents, self.values[index].tolist(), strict=True)

    def to_dict(self) -> dict[Hashable, dict[tuple[Hashable, ...], float]]:
        """The inverse of `from_dict`."""
        return {child: dict(self.families(child)) for child in self.variables}

    def __repr__(self) -> str:
        return (
            f"<LocalScores: {self.description}, {len(self.names)} variables, "
            f"{len(self):,} parent sets of up to {self.max_parents}>"
        )
