"""A covariance or correlation matrix, in place of the rows that it was computed from."""

import os
from typing import Any

import numpy as np
import pandas as pd

from bnexact.coding.table import Sample
from bnexact.data.conversion import to_frame
from bnexact.data.matrix_files import read_matrix
from bnexact.runtime.arguments import check_count
from bnexact.structure.bitsets import Floats
from bnexact.structure.variables import Variables, listing

_ROUNDING = 1e-9  # of a correlation that was computed and not printed


class Covariance:
    """A covariance or correlation matrix, to give as ``data`` where the rows are not at hand.

    It is scored as ``Linear(transform="none")`` would score the rows.

    Parameters
    ----------
    matrix
        A square DataFrame that is labelled by variable, an array, or a file's path. One triangle
        may be left out.
    n_rows
        How many rows it was computed from.

    Examples
    --------
    >>> import bnexact as bn, pandas as pd
    >>> names = ["dose", "response"]
    >>> matrix = pd.DataFrame([[1, 0.6], [0.6, 1]], index=names, columns=names)
    >>> edges = bn.posterior(bn.Covariance(matrix, n_rows=200)).edges
    >>> round(float(edges.loc["dose", "response"]), 2)  # linked, one way or the other
    0.5
    """

    def __init__(self, matrix: Any, n_rows: int) -> None:
        self.n_rows = check_count("n_rows", n_rows, 2)
        if isinstance(matrix, str | os.PathLike):
            matrix, stated = read_matrix(matrix)
            if stated not in (None, n_rows):
                raise ValueError(
                    f"The file says {stated} rows, and n_rows is {n_rows}. Check both."
                )
        if self.n_rows >= 2**53:
            raise ValueError(f"n_rows must be below 2**53, not {n_rows}.")
        frame = _labelled_square(matrix)
        self.matrix = pd.DataFrame(_symmetric(frame), frame.index, frame.columns)
        self._root = _square_root(self.matrix.to_numpy())
        if len(self._root) >= self.n_rows:
            raise ValueError(
                f"{self.n_rows} rows cannot give a matrix of rank {len(self._root)}. Check n_rows."
            )

    def __repr__(self) -> str:
        return f"<Covariance: {len(self.matrix)} variables, from {self.n_rows:,} rows>"

    def _sample(self) -> Sample:
        """A few made-up rows with this covariance. All the other rows lie at their mean."""
        from scipy.linalg import helmert

        rank = len(self._root)
        rows = helmert(rank + 1).T @ self._root * np.sqrt(self.n_rows - 1)
        frame = pd.DataFrame(
            np.vstack([rows, np.zeros(rows.shape[1])]), columns=self.matrix.columns
        )
        counts = np.append(np.ones(rank + 1, np.int64), self.n_rows - rank - 1)
        return Sample(frame, counts, {}, self.matrix.to_numpy())


def _labelled_square(matrix: Any) -> pd.DataFrame:
    """With its rows in the order of its columns."""
    try:
        frame = to_frame(matrix).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Covariance takes a square DataFrame or array of numbers ({error}). If the first "
            "column holds the names, make it the index."
        ) from None
    if frame.empty or len(frame) != frame.shape[1]:
        raise ValueError(f"A covariance matrix must be square; its shape is {frame.shape}.")
    labels = Variables(frame.columns).labels
    if set(frame.index) == set(labels):
        return frame.iloc[frame.index.get_indexer(frame.columns)]
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        odd = listing(label for label in frame.index if label not in labels)
        raise ValueError(f"The matrix's rows and columns must have the same names. Check {odd}.")
    return frame.set_axis(frame.columns)


def _symmetric(frame: pd.DataFrame) -> Floats:
    numbers = frame.to_numpy()
    numbers = np.where(np.isnan(numbers), numbers.T, numbers)

    def refuse(is_wrong: Any, problem: str) -> None:
        if is_wrong.any():
            u, v = frame.columns[np.argwhere(is_wrong)[0]].tolist()
            raise ValueError(f"The matrix's entry for {u!r} and {v!r} {problem}.")

    refuse(~np.isfinite(numbers), "is not a finite number: give one, or leave a variable out")
    refuse(np.diag(numbers.diagonal() < 0), "is a variance, which cannot be negative")
    spreads = np.sqrt(numbers.diagonal())
    largest = np.outer(spreads, spreads)
    refuse(np.abs(numbers / 2 - numbers.T / 2) > 1e-6 * largest, "differs between its two places")
    refuse(np.abs(numbers) / (1 + 1e-6) > largest, "amounts to a correlation beyond 1")
    return numbers / 2 + numbers.T / 2


def _square_root(covariance: Floats) -> Floats:
    """An M with M'M = covariance, and as many rows as its rank."""
    spreads = np.sqrt(covariance.diagonal())
    divisors = np.where(spreads > 0, spreads, 1)
    eigenvalues, vectors = np.linalg.eigh(covariance / divisors / divisors[:, None])
    if eigenvalues[0] < -_ROUNDING:
        raise ValueError(
            "No table has this matrix: it is not positive semidefinite (the least eigenvalue of "
            f"its correlations is {eigenvalues[0]:.2g}). Check it for typing errors, give more "
            "digits, or compute every entry from the same rows."
        )
    is_real = eigenvalues > len(eigenvalues) * 1e-14
    return np.sqrt(eigenvalues[is_real])[:, None] * vectors.T[is_real] * spreads
