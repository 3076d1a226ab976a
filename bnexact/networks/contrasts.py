"""What an effect compares: two settings of the cause, and a summary of the outcome."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bnexact.coding.scales import Affine, Ranked
from bnexact.coding.table import CodedTable
from bnexact.networks.models import FamilyModel
from bnexact.runtime.arguments import check_real
from bnexact.structure.variables import Variables, listing


class Cause(NamedTuple):
    variable: int
    settings: tuple[Any, Any]  # codes, or values on the score's scale
    contrast: tuple[Any, Any]  # the same in the user's terms
    is_one_unit: bool = False  # whether only the difference of 1 is meant


class Outcome(NamedTuple):
    variable: int
    code: int = 0  # of the level whose probability is compared, if it is discrete
    level: Any = None


Pair = tuple[Cause, Outcome]


class Question(NamedTuple):
    """A DAG cut down to some outcomes and their ancestors. Each cause reaches an outcome."""

    parents: Mapping[int, tuple[int, ...]]  # by child, with parents listed before their children
    causes: Sequence[Cause]
    outcomes: Sequence[Outcome]


def pair_of(
    model: FamilyModel,
    table: CodedTable,
    cause: Hashable,
    outcome: Hashable,
    contrast: Any,
    level: Any,
) -> Pair:
    """What the user asked for, checked."""
    names = Variables(table.labels)
    u, v = names.index(cause), names.index(outcome)
    if u == v:
        raise ValueError(f"The cause and the outcome are both {cause!r}: name two variables.")
    return cause_of(model, table, u, contrast), outcome_of(table, v, level)


def cause_of(model: FamilyModel, table: CodedTable, v: int, contrast: Any = None) -> Cause:
    label = table.labels[v]
    if contrast is not None:
        is_ordered = isinstance(contrast, Iterable) and not isinstance(
            contrast, str | bytes | set | frozenset | dict
        )
        if not is_ordered or len(pair := tuple(contrast)) != 2:
            raise ValueError(f"contrast must be two values of {label!r}, (from, to): {contrast!r}.")
        cause = _given_values(table, v, pair) if table.is_continuous[v] else _levels(table, v, pair)
        if cause.contrast[0] == cause.contrast[1]:
            raise ValueError(f"contrast must be two different values of {label!r}: {contrast!r}.")
        return cause
    if not table.is_continuous[v]:
        names, order = table.levels[v].names, table.levels[v].order
        return Cause(v, (order[0], order[-1]), (names[order[0]], names[order[-1]]))
    if model.is_linear:
        scale = table.scales[v]
        assert isinstance(scale, Affine)
        return Cause(v, (0.0, 1 / scale.spread), (0, 1), is_one_unit=True)
    return _given_values(table, v, _quartiles(table, v))


def outcome_of(table: CodedTable, v: int, level: Any = None) -> Outcome:
    if table.is_continuous[v]:
        if level is not None:
            raise ValueError(
                f"{table.labels[v]!r} is continuous, so its mean is compared: leave out level=."
            )
        return Outcome(v)
    code = table.levels[v].order[-1] if level is None else _code(table, v, level)
    return Outcome(v, code, table.levels[v].names[code])


def _code(table: CodedTable, v: int, level: Any) -> int:
    names = table.levels[v].names
    for listed, wanted in (names, level), (list(map(str, names)), str(level)):
        if wanted in listed:
            return listed.index(wanted)
    shown = listing((names[code] for code in table.levels[v].order), 30)
    raise ValueError(f"{table.labels[v]!r} has no level {level!r}. Its levels are {shown}.")


def _levels(table: CodedTable, v: int, pair: tuple[Any, ...]) -> Cause:
    low, high = (_code(table, v, level) for level in pair)
    return Cause(v, (low, high), (table.levels[v].names[low], table.levels[v].names[high]))


def _given_values(table: CodedTable, v: int, pair: tuple[Any, ...]) -> Cause:
    label, scale = table.labels[v], table.scales[v]
    low, high = (
        check_real(f"Each value in the contrast of {label!r}", x, "a number") for x in pair
    )
    if not (math.isfinite(low) and math.isfinite(high)):
        raise ValueError(f"The contrast of {label!r} must be finite, not {pair!r}.")
    if isinstance(scale, Ranked):
        least, most = scale.measured[[0, -1]].tolist()
        if min(low, high) < least or max(low, high) > most:
            raise ValueError(
                f"The contrast {pair!r} leaves the range of {label!r}, {least!r} to {most!r}, "
                "where ranks say nothing. Stay within it, or use Mixed(transform='standardize')."
            )
    return Cause(v, tuple(scale.to_model(np.array([low, high])).tolist()), (low, high))


def _quartiles(table: CodedTable, v: int) -> tuple[float, ...]:
    """As of the repeated rows. Where ties make them equal, the least and the greatest value."""
    seen = ~table.missing[v]
    order = np.argsort(table.measured[v, seen])
    values, ends = table.measured[v, seen][order], table.counts[seen][order].cumsum()
    places = (ends[-1] - 1) * np.array([0.25, 0.75])
    below, above = (values[ends.searchsorted(f(places), "right")] for f in (np.floor, np.ceil))
    quartiles = below + places % 1 * (above - below)
    return tuple((quartiles if quartiles[0] < quartiles[1] else values[[0, -1]]).tolist())
