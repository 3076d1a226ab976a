"""What `analyze` did to a table's columns, in a form that can be done again to other rows."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bnexact.analysis import dates, written_numbers


def level_text(level: object) -> str:
    """A gap makes floats of a column's whole numbers, which must still read the same."""
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)


class Recoding(NamedTuple):
    """What is done to one column that is kept. The default leaves it as it is."""

    notation: str | None = None  # of dates or times, which become numbers
    rare: Sequence[str] = ()  # the texts of the levels that are pooled,
    pool: str = ""  # and of the level that they become, which may be a new one
    unit: str | None = None  # of numbers that are written as text
    is_code: bool = False  # its numbers only name categories
    gap_codes: Sequence[float] = ()  # the numbers that stand for a missing cell

    def apply(self, column: pd.Series) -> pd.Series:
        if self.notation is not None:
            return pd.Series(dates.as_numbers(column, self.notation), column.index)
        if self.unit is not None:
            return pd.Series(written_numbers.as_numbers(column, self.unit), column.index)
        if self.gap_codes:
            return column.mask(column.isin(self.gap_codes))
        if not self.rare:
            return column.astype("category") if self.is_code else column
        levels = column.astype("category").cat
        by_text = {level_text(level): level for level in levels.categories}
        kept = {text: level for text, level in by_text.items() if text not in set(self.rare)}
        if self.pool not in kept:
            # Second to last, because an effect compares the first and last levels by default.
            entries = list(kept.items())
            entries.insert(-1, (self.pool, self.pool))
            kept = dict(entries)
        places = {text: place for place, text in enumerate(kept)}
        new_codes = [places.get(level_text(each), places[self.pool]) for each in levels.categories]
        codes = np.array([*new_codes, -1])[levels.codes]
        categories = pd.Index(list(kept.values()), dtype=object)
        return pd.Series(pd.Categorical.from_codes(codes, categories), column.index)


class Recipe(dict[Hashable, Recoding]):
    """A recoding for each column that is kept, in order."""

    def apply(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Those of the kept columns that ``frame`` has, recoded."""
        columns = dict(frame.items())
        places = {label: place for place, label in enumerate(columns)}
        present = [label for label in self if label in columns]
        recoded = [self[label].apply(columns[label]).array for label in present]
        result = pd.DataFrame(dict(enumerate(recoded)), frame.index)
        result.columns = frame.columns[[places[label] for label in present]]
        result.attrs = frame.attrs
        return result

    @classmethod
    def from_json(cls, labels: Sequence[Hashable], entries: Any) -> "Recipe":
        recodings = [
            Recoding(
                notation and str(notation),
                list(map(str, rare)),
                str(pool),
                unit and str(unit),
                bool(is_code),
                list(map(float, gap_codes)),
            )
            for notation, rare, pool, unit, is_code, gap_codes in entries
        ]
        return cls(zip(labels, recodings, strict=True))
