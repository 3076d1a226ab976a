"""A table file in, a DataFrame out."""

import os

import pandas as pd


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a delimited text file that has a header."""
    frame = pd.read_csv(
        path, sep=None, engine="python", keep_default_na=False, na_values=["", "?", "NA", "NaN"]
    )
    if frame.isna().any(axis=None):
        raise ValueError(f"Missing values in columns {list(frame.columns[frame.isna().any()])}.")
    return frame
