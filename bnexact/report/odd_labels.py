"""A matrix whose ``.loc`` finds the labels that pandas would read as something else."""

from typing import Any

import pandas as pd


def is_odd(label: object) -> bool:
    return label is None or isinstance(label, tuple | bool)


class OddlyLabelled(pd.DataFrame):
    @property
    def loc(self) -> Any:
        return _Locator(self, super().loc)


class _Locator:
    def __init__(self, frame: Any, usual: Any) -> None:
        self._frame, self._usual = frame, usual

    def __getitem__(self, key: Any) -> Any:
        frame = self._frame
        if _is_label(key, frame.index):
            return frame.iloc[frame.index.get_loc(key)]
        if not (isinstance(key, tuple) and len(key) == 2):
            return self._usual[key]
        row, column = key
        if _is_label(column, frame.columns):
            series = frame.iloc[:, frame.columns.get_loc(column)]
            is_one_row = _is_label(row, frame.index)
            return series.iloc[frame.index.get_loc(row)] if is_one_row else series.loc[row]
        return self[row].loc[column] if _is_label(row, frame.index) else self._usual[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        self._usual[key] = value

    def __call__(self, axis: Any = None) -> Any:
        return self._usual(axis)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._usual, name)


def _is_label(key: Any, axis: pd.Index) -> bool:
    try:
        return key in axis
    except TypeError:  # a list, a slice or a mask
        return False
