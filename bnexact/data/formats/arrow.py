"""Parquet and Feather files."""

from typing import Any

import pandas as pd

from bnexact.data.conversion import to_frame
from bnexact.data.limits import Refusal, check_cells, refusing_damage
from bnexact.data.selection import distinct_names
from bnexact.runtime.optional import require


def read_parquet(content: bytes, notes: list[str]) -> pd.DataFrame:
    arrow = require("pyarrow", extra="arrow", purpose="Reading a Parquet file")
    parquet = require("pyarrow.parquet", extra="arrow", purpose="Reading a Parquet file")
    with refusing_damage("Parquet file"):
        file = parquet.ParquetFile(arrow.BufferReader(content))
        check_cells(file.metadata.num_rows * file.metadata.num_columns)
        return _as_frame(file.read(use_threads=False), notes)


def read_feather(content: bytes, notes: list[str]) -> pd.DataFrame:
    arrow = require("pyarrow", extra="arrow", purpose="Reading a Feather file")
    with refusing_damage("Feather file"):
        if content.startswith(b"FEA1"):
            raise Refusal("This is Feather's first version. Write it again with today's PyArrow.")
        file = arrow.ipc.open_file(content, options=arrow.ipc.IpcReadOptions(use_threads=False))
        batches, n_cells = [], 0
        for place in range(file.num_record_batches):
            batches.append(file.get_batch(place))
            n_cells += batches[-1].num_rows * batches[-1].num_columns
            check_cells(n_cells)
        return _as_frame(arrow.Table.from_batches(batches, file.schema), notes)


def _as_frame(table: Any, notes: list[str]) -> pd.DataFrame:
    table.validate(full=True)  # conversion trusts the offsets
    names = distinct_names(table.column_names, notes)
    return to_frame(table if names == table.column_names else table.rename_columns(names))
