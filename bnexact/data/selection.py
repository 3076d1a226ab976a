"""Columns that the user names."""

from collections.abc import Hashable, Iterable, Sequence

from bnexact.structure.variables import Variables


def select(labels: Sequence[Hashable], wanted: Iterable[Hashable] | Hashable) -> list[int]:
    """The positions of ``wanted``; a name also matches by its text, as "0" does column 0."""
    names = Variables(labels)
    known, by_text = set(labels), {str(label): label for label in labels}
    return [
        names.index(name if name in known else by_text.get(str(name), name))
        for name in names.as_collection(wanted)
    ]
