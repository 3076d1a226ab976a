"""GOBNILP's line of arities: each column's number of levels."""

import numpy as np

from bnexact.data.delimited.cells import CellGrid

_MOST_UNSEEN_LEVELS = 1000


def _stated_arities(cells: CellGrid) -> np.ndarray | None:
    stated = cells.number[cells.codes[0]]
    return (
        stated if ((stated >= 1) & (stated < np.inf) & (stated == np.floor(stated))).all() else None
    )


class _Below:
    """What each column holds below its first cell."""

    def __init__(self, cells: CellGrid) -> None:
        below = cells.rows(slice(1, None))
        levels = list(map(below.levels, below.codes.T))
        self.n_levels = np.array([len(words) + len(numbers) for words, numbers in levels])
        self.least = np.array([numbers.min(initial=0) for _, numbers in levels])
        self.most = np.array([numbers.max(initial=0) for _, numbers in levels])
        self.is_whole = np.array([(numbers == np.floor(numbers)).all() for _, numbers in levels])

    def is_declared(self, stated: np.ndarray) -> np.ndarray:
        is_code = (self.least >= 0) & (self.most < stated) & self.is_whole
        return is_code & (self.n_levels <= stated)


def declares(cells: CellGrid) -> np.ndarray:
    """For each column, whether its first cell counts the levels below and cannot be one of them."""
    stated = _stated_arities(cells)
    if stated is None:
        return np.zeros(cells.codes.shape[1], bool)
    return _Below(cells).is_declared(stated)


def has_arities(cells: CellGrid, is_dat: bool, is_spaced: bool, notes: list[str]) -> bool:
    """Whether the first row below the names is a GOBNILP line of arities."""
    stated = _stated_arities(cells)
    if stated is None or len(cells) < 2:
        return False
    below = _Below(cells)
    declares, seen = below.is_declared(stated), below.n_levels
    is_tight = 2 * (stated == seen).sum() > len(stated)
    is_whole = below.is_whole.all()
    if declares.all():
        if is_dat and (stated <= 2 * seen + 1).all():
            return True
        assumed = is_dat or (is_tight and (is_spaced or len(cells) > 20))
        is_doubtful = is_dat or is_spaced or is_tight
    elif is_dat and is_whole:
        # Levels 1..k under "k" read either way. Where other columns are plainly declared,
        # the line is arities, and a column that breaks it is an error.
        fits = (seen <= stated).all() and (is_tight or not (below.most > stated).any())
        assumed, is_doubtful = bool(fits or 2 * declares.sum() >= len(stated)), True
    else:
        assumed = False
        is_doubtful = is_whole and (
            (len(stated) > 2 and 2 * declares.sum() > len(stated) and is_tight)
            or (is_spaced and (stated == seen).all())
        )
    if is_doubtful:
        notes.append(
            f"Line {cells.lines[0]} could be arities (each column's number of levels) or data, "
            f"and was read as {'arities' if assumed else 'data'}. Pass arities={assumed} to "
            f"confirm that, or arities={not assumed}."
        )
    return bool(assumed)


def read_arities(cells: CellGrid, labels: list[str] | list[int]) -> list[int]:
    """The first row as arities, checked against the rows below."""
    stated, line = _stated_arities(cells), cells.lines[0]
    if stated is None:
        raise ValueError(
            f"Line {line} cannot be arities, which are whole numbers from 1. Pass arities=False."
        )
    for label, arity, seen in zip(labels, stated, _Below(cells).n_levels, strict=True):
        if not seen <= arity <= seen + _MOST_UNSEEN_LEVELS:
            raise ValueError(
                f"Line {line} declares {arity:.15g} levels for column {label!r}, which has {seen}"
                + (f" (at most {_MOST_UNSEEN_LEVELS:,} may be unseen)" if arity > seen else "")
                + ". Correct the line, or pass arities=False if it is data."
            )
    return [int(arity) for arity in stated]
