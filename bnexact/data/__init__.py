"""Files and frames in, coded columns out."""

from bnexact.data.binning import discretize
from bnexact.data.columns import code_columns, continuous_columns, numeric_columns
from bnexact.data.frames import as_frame
from bnexact.data.table import read_table

__all__ = [
    "as_frame",
    "code_columns",
    "continuous_columns",
    "discretize",
    "numeric_columns",
    "read_table",
]
