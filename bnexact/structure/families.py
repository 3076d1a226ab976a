"""Every child's parent sets with their log weights: held in lists, or made when they are needed."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from bnexact.structure.bitsets import Flags, Floats, Masks

Item = TypeVar("Item")
Family = tuple[Masks, Floats]  # one child's ascending parent sets, and their finite log weights

_FEW_SETS = 2**16


def are_few(set_counts: Iterable[int]) -> bool:
    """Whether listing so many parent sets is quicker than making them again and again."""
    return sum(set_counts) <= _FEW_SETS


class OnDemand(Sequence[Item]):
    """A sequence that makes an item each time that it is asked for, and keeps none."""

    def __init__(self, make: Callable[[int], Item], length: int) -> None:
        self._make, self._length = make, length

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: Any) -> Any:
        return self._make(range(self._length)[index])

    def __iter__(self) -> Iterator[Item]:
        return map(self._make, range(self._length))


class UnlistedFamilies(OnDemand[Family]):
    """Families that are too large to hold all at once. Their sets and sizes come more cheaply."""

    def __init__(
        self, make: Callable[[int], Family], parent_sets: Sequence[Masks], counts: Sequence[int]
    ) -> None:
        super().__init__(make, len(counts))
        self.parent_sets, self.counts = parent_sets, counts


def parent_sets_of(families: Sequence[Family]) -> Sequence[Masks]:
    if isinstance(families, UnlistedFamilies):
        return families.parent_sets
    return [masks for masks, _ in families]


def counts_of(families: Sequence[Family]) -> Sequence[int]:
    """How many parent sets each child has."""
    if isinstance(families, UnlistedFamilies):
        return families.counts
    return [len(masks) for masks, _ in families]


def flattened(families: Sequence[Family], power: float) -> Sequence[Family]:
    """With every weight raised to a power."""

    def family(child: int) -> Family:
        masks, logs = families[child]
        return masks, power * logs

    if isinstance(families, UnlistedFamilies):
        return UnlistedFamilies(family, families.parent_sets, families.counts)
    return list(map(family, range(len(families))))


def restricted(families: Sequence[Family], qualifying: Mapping[int, Flags]) -> Sequence[Family]:
    """With only those parent sets of some children that qualify."""

    def family(child: int) -> Family:
        masks, logs = families[child]
        kept = qualifying.get(child, slice(None))
        return masks[kept], logs[kept]

    if not isinstance(families, UnlistedFamilies):
        return list(map(family, range(len(families))))

    def parent_sets(child: int) -> Masks:
        return families.parent_sets[child][qualifying.get(child, slice(None))]

    counts = [
        int(qualifying[child].sum()) if child in qualifying else count
        for child, count in enumerate(families.counts)
    ]
    return UnlistedFamilies(family, OnDemand(parent_sets, len(counts)), counts)
