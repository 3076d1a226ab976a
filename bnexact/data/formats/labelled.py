"""Stata, SPSS and SAS files, whose value labels become levels."""

import io
import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from bnexact.data.limits import Refusal, check_cells, refusing_damage
from bnexact.data.options import Options
from bnexact.data.typed import without
from bnexact.runtime.optional import require
from bnexact.structure.variables import listing

_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_MOST_UNLABELLED = 10  # a scale from 0 to 10 may have labels at its ends alone


def read_labelled(
    kind: str, content: bytes, path: str | os.PathLike[str], options: Options, notes: list[str]
) -> pd.DataFrame:
    library = require("pyreadstat", extra="stats", purpose=f"Reading a {kind} file")
    reader = getattr(library, _READERS[kind])
    settings: dict[str, Any] = {"encoding": options.encoding}
    if kind == "SPSS":
        settings["user_missing"] = True  # or it does not say which labels stand for gaps
    with refusing_damage(f"{kind} file"):
        try:
            meta = reader(io.BytesIO(content), metadataonly=True, **settings)[1]
            check_cells((meta.number_rows or 0) * meta.number_columns)
            frame, meta = reader(io.BytesIO(content), **settings)
        except (UnicodeError, library.ReadstatError) as error:
            if isinstance(error, UnicodeError) or "encoding" in str(error):
                raise Refusal(
                    f"Its text cannot be decoded ({error}). Pass encoding=, such as 'cp1252'."
                ) from None
            raise
        labels = meta.variable_value_labels
        if kind.startswith("SAS") and (catalog := _catalog(path)):
            formats = library.read_sas7bcat(str(catalog), **settings)[1].value_labels
            labels = {
                name: formats.get(re.sub(r"[0-9]*\.[0-9]*$", "", used).upper())  # less its width
                for name, used in meta.variable_to_label.items()
            }
    columns, wanted = {}, set(options.kept(list(frame.columns))) if frame.size else set()
    for place, (name, column) in enumerate(frame.items()):
        ranges = [(each["lo"], each["hi"]) for each in meta.missing_ranges.get(name, ())]
        column = _without_gaps(column, ranges, options)
        if place in wanted and (named := labels.get(name)):
            is_text = column.dtype.kind == "O"
            codes = pd.Series([code for code in named if isinstance(code, str) == is_text])
            codes = _without_gaps(codes, ranges, options).dropna()
            column = _with_labels(column, {code: named[code] for code in codes}, notes)
        columns[name] = column
    return pd.DataFrame(columns)


def _catalog(path: str | os.PathLike[str]) -> Path | None:
    """SAS keeps value labels in a file of their own."""
    table = Path(os.path.expanduser(path))
    beside = (table.with_suffix(".sas7bcat"), table.with_name("formats.sas7bcat"))
    return next(filter(Path.is_file, beside), None)


def _without_gaps(column: pd.Series, ranges: list[tuple[Any, Any]], options: Options) -> pd.Series:
    for low, high in ranges:
        is_range = column.dtype.kind in "iuf" and not isinstance(low, str)
        column = column.mask(column.between(low, high) if is_range else column == low)
    if column.dtype.kind == "O":
        # These formats write a gap among text as "", and pyreadstat boxes integers with gaps.
        column = column.mask(column == "").infer_objects()
    return without(column, options.missing_values)


def _with_labels(column: pd.Series, labels: dict[Any, str], notes: list[str]) -> pd.Series:
    seen = column.dropna().unique().tolist()
    unlabelled = [value for value in seen if value not in labels]
    if not labels or len(unlabelled) == len(seen):
        return column
    if column.dtype.kind in "iuf" and (
        len(unlabelled) > _MOST_UNLABELLED or any(value % 1 for value in unlabelled)
    ):
        used = [f"{code:.15g}: {label}" for code, label in labels.items() if code in seen]
        notes.append(
            f"Column {column.name!r} was read as numbers, since only some of its values have "
            f"labels ({listing(used)}). If those stand for gaps, list them in missing_values=."
        )
        return column
    codes = sorted([*labels, *unlabelled])
    spelled = [code if isinstance(code, str) else f"{code:.15g}" for code in codes]
    names = [labels.get(code) or text for code, text in zip(codes, spelled, strict=True)]
    counts = Counter(names)
    names = [
        name if counts[name] == 1 else f"{name} ({text})"
        for name, text in zip(names, spelled, strict=True)
    ]
    places = pd.Index(codes).get_indexer(pd.Index(column))
    return pd.Series(pd.Categorical.from_codes(places, pd.Index(names)), name=column.name)
