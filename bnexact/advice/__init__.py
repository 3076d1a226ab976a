"""Settings that give an exact sum and a false conclusion, each with the change that mends it."""

from collections.abc import Sequence

from bnexact.advice import columns, continuous, discrete
from bnexact.advice.case import Case
from bnexact.coding.table import CodedTable
from bnexact.errors import ModelWarning, warn
from bnexact.inference.model import Model
from bnexact.scores.base import Score
from bnexact.structure.bitsets import Floats

# Each returns a message, or None. Each must first rule out a sound job in a few microseconds.
_CHECKS = (
    columns.constant,
    columns.always_set,
    columns.too_few_rows,
    discrete.measurements_as_levels,
    discrete.empty_cells,
    discrete.heavy_pseudo_counts,
    continuous.far_units,
    continuous.far_prior_mean,
    continuous.outliers,
)


def review(
    score: Score, table: CodedTable, model: Model, set_probabilities: Sequence[Floats] | None
) -> None:
    """Raise a `ModelWarning` for each way in which this job is known to mislead.

    ``set_probabilities`` go with ``model.families``, which may be pruned. Before the sums they
    are None, and the checks that start from a probable link find nothing.
    """
    if len(table.labels) > 1:
        case = Case(score, table, model, set_probabilities)
        for check in _CHECKS:
            if message := check(case):
                warn(message, ModelWarning)
