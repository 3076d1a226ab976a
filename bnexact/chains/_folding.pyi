from collections.abc import Sequence

from bnexact.chains._families import FamilyWeights
from bnexact.structure.bitsets import Floats, Indices, Words

class FoldedSets:
    def __init__(
        self, dag: Words, stage: object, families: FamilyWeights | None, room: int
    ) -> None: ...
    def forget(self) -> None: ...
    def offer(
        self,
        block: Sequence[int] | Indices,
        free: Sequence[Sequence[int] | None],
        margin: float,
        rarity: int,
        uniforms: Floats,
    ) -> tuple[Indices, Words, Floats]: ...
    def choose(self, entries: Indices) -> None: ...
    def state(self) -> tuple[float, Indices]: ...

def folded_parents(dags: Words, block: Indices) -> Words: ...
