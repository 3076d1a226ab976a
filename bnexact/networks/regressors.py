"""A table as the columns of a regression, in its own units and not on a score's scale."""

import numpy as np
from numpy.typing import NDArray

from bnexact.coding.scales import Affine, standardized
from bnexact.coding.table import CodedTable
from bnexact.runtime import memory
from bnexact.structure.bitsets import Flags, Floats, Indices


def in_own_units(table: CodedTable, v: int) -> Floats:
    """A number's cells. Those that were filled in are kept near the range of the observed ones."""
    cells, is_missing = table.measured[v], table.missing[v]
    if table.has_gaps or not is_missing.any():
        return cells
    least, most = np.nanmin(cells), np.nanmax(cells)
    with np.errstate(over="ignore"):  # a value drawn as a logarithm can be huge
        filled = table.scales[v].to_units(table.values[v]).clip(2 * least - most, 2 * most - least)
    return np.where(is_missing, filled, cells)


class Regressors:
    """An intercept, a column for each number, and an indicator for each level but the commonest.

    All columns but the intercept are standardised. A constant variable has no column, and nor has
    one that ``is_used`` leaves out.

    Attributes
    ----------
    columns
        As [column, row].
    owners
        The variable of each column; -1 for the intercept, which comes first.
    ridges
        By column, a light penalty on the square of its slope. An indicator's is that of the
        indicator before it was standardised, so the slopes of rare levels shrink the most.
    """

    def __init__(self, table: CodedTable, is_used: Flags) -> None:
        self._is_continuous = table.is_continuous
        self.scales: dict[int, Affine] = {}  # by number
        self._indicators: dict[int, tuple[Indices, Floats]] = {}  # by category: codes and shares
        widths = np.zeros(len(table.labels), np.intp)
        for v in np.flatnonzero(is_used).tolist():
            if table.is_continuous[v]:
                values, self.scales[v] = standardized(in_own_units(table, v), table.counts)
                widths[v] = values.any()
            else:
                shares = np.bincount(table.codes[v], table.counts) / table.n_rows
                codes = np.flatnonzero((shares > 0) & (np.arange(len(shares)) != shares.argmax()))
                self._indicators[v], widths[v] = (codes, shares[codes]), len(codes)
        self.owners = np.append(-1, np.repeat(np.arange(len(widths)), widths))
        self._starts = np.append(1, 1 + widths.cumsum())
        n_columns, n_rows = len(self.owners), len(table.counts)
        if n_columns * (n_rows + n_columns) > 10**7:  # asking the system is slow beside a small fit
            memory.require(
                32 * n_columns * (n_rows + n_columns),
                None,
                f"A regression of {n_rows:,} rows on {n_columns:,} columns",
                "Pool the rare levels of the categories, or drop those with many levels.",
            )
        self.ridges = np.ones(n_columns)
        self.ridges[0] = 0
        for v, (_, shares) in self._indicators.items():
            self.ridges[self.span(v)] = 1 / (shares * (1 - shares))
        self.columns = self.columns_of(table)

    def span(self, v: int) -> slice:
        """The columns of a variable."""
        return slice(self._starts[v], self._starts[v + 1])

    def code(self, v: int, cells: NDArray) -> Floats:
        """A variable's columns, [column, cell], at any codes or numbers."""
        if self._is_continuous[v]:
            return self.scales[v].to_model(cells)[None][: self._starts[v + 1] - self._starts[v]]
        codes, shares = (each[:, None] for each in self._indicators[v])
        return ((cells == codes) - shares) / np.sqrt(shares * (1 - shares))

    def columns_of(self, table: CodedTable) -> Floats:
        """The same columns for any rows, with NaN for a gap that is not filled."""
        columns = np.ones((len(self.owners), len(table.counts)))
        for v in np.unique(self.owners[1:]).tolist():
            cells = in_own_units(table, v) if self._is_continuous[v] else table.codes[v]
            columns[self.span(v)] = self.code(v, cells)
            if table.has_gaps:
                columns[self.span(v), table.missing[v]] = np.nan
        return columns

    def has_column(self, variables: Flags) -> Flags:
        """For sets of variables, [..., variable], their columns and the intercept."""
        return variables[..., self.owners] | (self.owners < 0)
