"""A matrix whose ``.loc`` takes a tuple as one label, where pandas would take it as several."""

from typing import Any

import pandas as pd


class TupleLabelled(pd.DataFrame):
    @property
    def loc(self) -> Any:
        return _Locator(self, super().loc)


class _Locator:
    def __init__(self, frame: pd.DataFrame, usual: Any) -> None:
        self._frame, self._usual = frame, usual

    def __getitem__(self, key: Any) -> Any:
        frame = self._frame
        is_pair = isinstance(key, tuple) and len(key) == 2
        if is_pair and _is_label(key[1], frame.columns) and _is_label(key[0], frame.index):
            return frame.at[key]
        if _is_label(key, frame.index):
            return frame.iloc[frame.index.get_loc(key)]
        if is_pair and _is_label(key[1], frame.columns):
            return frame[key[1]].loc[key[0]]
        if is_pair and _is_label(key[0], frame.index):
            return self[key[0]].loc[key[1]]
        return self._usual[key]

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
