"""Which columns `analyze` keeps, and how it recodes them."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bnexact.analysis import dates, written_numbers
from bnexact.analysis.recipe import Recipe, Recoding, level_text
from bnexact.coding.scales import standardized
from bnexact.data import as_frame
from bnexact.data.columns import is_continuous, is_identifier, numbers_in
from bnexact.data.value_labels import codes_of
from bnexact.errors import DataWarning
from bnexact.structure.bitsets import Floats
from bnexact.structure.variables import listing

_MOST_MISSING = 0.5
# A level is rare if it has fewer rows than both. Two such levels that meet by chance look linked.
_RARE_ROWS, _RARE_SHARE = 5, 0.02
_MOST_LEVELS = 50
_MOST_RATINGS = 7
_FEWEST_ROWS_OF_A_COPY = 16  # among fewer, two columns can match by chance
_MOST_CODES = 20
_COPY_CORRELATION = 1 - 1e-6
_FEWEST_RANKS_OF_A_COPY = 30
# These match a column's name once it is in lower case, with "_" between its words.
_UNIT = "(subject|subj|participant|patient|person|respondent|case|user|customer|household|record)"
_NAME_OF_AN_IDENTIFIER = re.compile(rf"index|unnamed_0|(.+_)?id|id_.+|{_UNIT}_?(id|no|nr|number)?")
_NAME_OF_A_CODE = re.compile(r"(.+_)?(zip|(zip|post)?code)")
_NAME_OF_A_TIME = re.compile(r"(.+_)?(t|time|date|year|quarter|month|week|day|hour|age|trial|wave)")
_GAP_CODE = re.compile(r"-9|-?9+[6-9](\.9+)?")
_GAP_CODE_DISTANCE = 2  # from the other values, in units of their range
_MISSED_REPEATS = 7  # among so many expected by chance, having none shows a numbering

_KEEP = "To keep such a column, name it in score=Linear(continuous=...) or Linear(discrete=...)."


@contextmanager
def identifiers_unreported() -> Iterator[None]:
    """Reading a file warns of its identifiers, which is needless as screening leaves them out."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Most rows have a value of their own", DataWarning)
        yield


def read_frame(data: Any) -> pd.DataFrame:
    with identifiers_unreported():
        return as_frame(data, keep_gaps=True)


class Screening:
    """``recipe`` has the columns to keep, and ``decisions`` says what was done and why.

    The ``protected`` columns stay as they are, but for dates. ``lags`` gives, for each column of
    the past, the present one whose fate it shares.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        protected: Collection[Hashable],
        lags: Mapping[Hashable, Hashable],
    ) -> None:
        self._left_out: dict[str, list[Hashable]] = defaultdict(list)  # by the reason
        self._notes: dict[Hashable, str] = {}
        recipe = Recipe()
        for label, column in frame.items():
            if label not in lags:
                outcome = self._screen(column, label in protected)
                if isinstance(outcome, str):
                    self._notes.pop(label, None)
                    self._left_out[outcome].append(label)
                else:
                    recipe[label] = outcome
        for copy, original in _copies(recipe.apply(frame), protected).items():
            self._left_out[f"as a copy of {original!r}"].append(copy)
            del recipe[copy]
            self._notes.pop(copy, None)
        self.recipe = Recipe(
            (label, recipe[present])
            for label in frame.columns
            if (present := lags.get(label, label)) in recipe
        )

    @property
    def decisions(self) -> list[str]:
        left_out = [
            f"Left out {listing(labels, len(labels))}, {reason}."
            for reason, labels in self._left_out.items()
        ]
        if left_out:
            left_out[-1] += f" {_KEEP}"
        return [*left_out, *self._notes.values()]

    def _screen(self, column: pd.Series, is_protected: bool) -> Recoding | str:
        """The column's recoding, or the reason to leave it out."""
        try:
            notation = dates.notation_of(column)
        except dates.AmbiguousDatesError as error:
            if is_protected:
                return Recoding()
            return (
                f"as dates such as {error} could have the day or the month first (convert them "
                "with pandas.to_datetime)"
            )
        unit = None if notation or is_protected else written_numbers.unit_of(column)
        gap_codes = [] if is_protected else _gap_codes(column)
        seen = Recoding(notation, unit=unit, gap_codes=gap_codes).apply(column).dropna()
        counts = seen.value_counts(sort=False)
        counts = counts[counts > 0].sort_values(ascending=False, kind="stable")
        if not is_protected:
            if len(seen) < (1 - _MOST_MISSING) * len(column):
                return "as most cells are missing"
            if reason := _lack_of_variation(counts):
                return reason
        if notation is not None:
            self._notes[column.name] = (
                f"Read the times in {column.name!r} as numbers, in {dates.unit_of(notation)}. For "
                "other units, or for months as categories, convert the column first."
            )
            return Recoding(notation)
        if is_protected:
            return Recoding()
        if gap_codes:
            self._notes[column.name] = (
                f"Took {' and '.join(f'{code:g}' for code in gap_codes)} in {column.name!r} for "
                "a missing cell: it looks like a code, and lies far from every other value. If it "
                "is real, name the column in score=Linear(continuous=...)."
            )
            return Recoding(gap_codes=gap_codes)
        is_declared = isinstance(seen.dtype, pd.CategoricalDtype)
        if not is_declared and (numbers := numbers_in(seen)) is not None:
            return self._screen_numbers(column, numbers, counts, unit)
        if is_declared and seen.cat.ordered:
            return Recoding()
        if len(counts) == len(seen) or is_identifier(len(counts), len(seen)):
            return "as an identifier or free text: most rows have a value of their own"
        return self._pooling(column.name, counts, bool(codes_of(column, column.name)))

    def _screen_numbers(
        self, column: pd.Series, numbers: Floats, counts: pd.Series, unit: str | None
    ) -> Recoding | str:
        """Whole numbers may be mere labels, to judge by their name or by their never repeating."""
        label, name = column.name, _plain_name(column.name)
        if not unit and (numbers == np.floor(numbers)).all():
            names_units = bool(_NAME_OF_AN_IDENTIFIER.fullmatch(name))
            if names_units and len(counts) == len(numbers):
                return "as an identifier"
            if names_units and is_identifier(len(counts), len(counts)):
                return "as an identifier (if several rows belong to one unit, give it as groups=)"
            if not _NAME_OF_A_TIME.fullmatch(name) and _is_numbering(numbers):
                return "as an identifier"
            if (names_units or _NAME_OF_A_CODE.fullmatch(name)) and len(counts) > 2:
                if unit is None:
                    self._notes[label] = (
                        f"Took the numbers in {label!r} for codes of categories, by its name. If "
                        "they are amounts, name the column in score=Linear(continuous=...)."
                    )
                pooled = self._pooling(label, counts)
                return pooled if isinstance(pooled, str) else pooled._replace(is_code=True)
        if unit is not None:
            n_lost = column.count() - len(numbers)
            self._notes[label] = (
                f"Read the text in {label!r} as numbers{f' in {unit}' * bool(unit)}"
                f"{f', with {n_lost:,} other cells as missing' * bool(n_lost)}. To keep it as "
                "text, name the column in score=Linear(discrete=...)."
            )
        return Recoding(unit=unit)

    def _pooling(
        self, label: Hashable, counts: pd.Series, has_codes: bool = False
    ) -> Recoding | str:
        """``counts`` are those of the levels, commonest first.

        Value labels that may be a rating get no new level, as it would have no place on the scale.
        """
        fewest = _fewest_rows(counts)
        n_common = int((counts >= fewest).sum())
        n_kept = n_common if len(counts) <= _MOST_LEVELS else min(n_common, _MOST_LEVELS - 1)
        kept, rare = counts.iloc[:n_kept], counts.iloc[n_kept:]
        if rare.empty:
            return Recoding()
        if rare.sum() > kept.sum():
            return "as most rows have a rare value (if it names units, give it as groups=)"
        texts, pool = list(map(level_text, counts.index)), "other"
        if rare.sum() < fewest or (has_codes and len(counts) <= _MOST_RATINGS):
            pool = texts[0]
            fate = f"with its commonest level, {kept.index.tolist()[0]!r}"
        else:
            while pool in texts[:n_kept]:
                pool += "*"
            fate = f"as one level, {pool!r}"
        self._notes[label] = (
            f"Pooled the rare levels of {label!r} ({listing(rare.index.tolist(), 5)}; "
            f"{rare.sum():,} of the rows) {fate}. To keep them apart, name the column in "
            "score=Linear(discrete=...)."
        )
        return Recoding(None, texts[n_kept:], pool)


def _fewest_rows(counts: pd.Series) -> float:
    return min(_RARE_ROWS, _RARE_SHARE * counts.sum())


def _lack_of_variation(counts: pd.Series) -> str | None:
    if len(counts) < 2:
        return "as constant"
    if counts.iloc[1:].sum() < _fewest_rows(counts):
        return f"as constant but for fewer than {_RARE_ROWS} rows"
    return None


def _gap_codes(column: pd.Series) -> list[float]:
    """Numbers such as -99 and 9999, if they lie far outside the range of the others."""
    if column.dtype.kind not in "iuf":
        return []
    distinct = np.unique(column.dropna().to_numpy(np.float64))
    ends = np.unique([*distinct[:4], *distinct[-4:]]).tolist()
    codes = [end for end in ends if _GAP_CODE.fullmatch(f"{end:.7g}" if end % 1 else f"{end:.0f}")]
    if not codes or len(others := distinct[~np.isin(distinct, codes)]) < 2:
        return []
    reach = _GAP_CODE_DISTANCE * (others[-1] - others[0])
    return [code for code in codes if not others[0] - reach < code < others[-1] + reach]


def _plain_name(label: Hashable) -> str:
    """In lower case, with "_" between its words: "PatientID" is "patient_id"."""
    return "_".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", str(label)).lower()))


def _is_numbering(numbers: Floats) -> bool:
    """Whether whole numbers lie too densely for chance to have kept them all distinct."""
    n_distinct, n_rows = len(pd.unique(numbers)), len(numbers)
    span = numbers.max() / 2 - numbers.min() / 2
    return n_distinct == n_rows and n_rows * (n_rows - 1) / 4 >= _MISSED_REPEATS * span


def _copies(frame: pd.DataFrame, protected: Collection[Hashable]) -> dict[Hashable, Hashable]:
    """Each column that says the same as another in other words or units, with that other."""
    if len(frame) < _FEWEST_ROWS_OF_A_COPY:
        return {}
    columns = dict(frame.items())
    # The columns with one key are the same: up to the names of their levels, or in their ranks.
    alike: dict[tuple[str, bytes], list[Hashable]] = defaultdict(list)
    numbers_by_gaps: dict[bytes, dict[Hashable, Floats]] = defaultdict(dict)
    for label, column in columns.items():
        codes, distinct = pd.factorize(column)
        seen = codes >= 0
        numbers = None if isinstance(column.dtype, pd.CategoricalDtype) else numbers_in(column)
        # Any two measurements of a unit match one to one, so only a few whole numbers can be codes.
        most_codes = 2 if is_continuous(column) else math.inf if numbers is None else _MOST_CODES
        if 1 < len(distinct) <= min(most_codes, seen.sum() / 4):
            alike["levels", codes.tobytes()].append(label)
        if len(distinct) > 2 and numbers is not None:
            numbers_by_gaps[seen.tobytes()][label] = numbers[seen]
            if len(distinct) >= _FEWEST_RANKS_OF_A_COPY:
                ranks = [pd.factorize(sign * numbers, sort=True)[0].tobytes() for sign in (1, -1)]
                alike["ranks", min(ranks)].append(label)
    pairs = [pair for labels in alike.values() for pair in combinations(labels, 2)]
    for group in numbers_by_gaps.values():
        pairs += _proportional_pairs(group)

    copies: dict[Hashable, Hashable] = {}
    for first, second in pairs:
        original, copy = (second, first) if second in protected else (first, second)
        if copy not in protected and original not in copies:
            copies.setdefault(copy, original)
    return copies


def _proportional_pairs(columns: Mapping[Hashable, Floats]) -> list[tuple[Hashable, Hashable]]:
    labels = list(columns)
    z = np.array([standardized(x, np.ones(len(x), np.int64))[0] for x in columns.values()])
    if z.shape[1] < _FEWEST_ROWS_OF_A_COPY:
        return []
    is_copy = np.abs(z @ z.T) / (z.shape[1] - 1) > _COPY_CORRELATION
    return [(labels[u], labels[v]) for u, v in np.argwhere(np.triu(is_copy, 1))]
