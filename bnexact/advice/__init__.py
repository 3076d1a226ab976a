"""Settings that give an exact sum and a false conclusion, each with the change that mends it."""

from bnexact.advice import bound, columns, continuous, discrete
from bnexact.advice.bound import sufficient_bound
from bnexact.advice.case import Case
from bnexact.errors import ModelWarning, warn

__all__ = ["BOUND_WARNING", "Case", "findings", "review", "sufficient_bound"]

BOUND_WARNING = "bound warning"  # the key under which a result's summary repeats that warning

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
    continuous.wild_values,
    bound.tight_bound,
)


def findings(case: Case) -> dict[str, str]:
    """Each way in which this job is known to mislead: its message, by the name of the check."""
    checks = _CHECKS if len(case.table.labels) > 1 else ()
    return {check.__name__: message for check in checks if (message := check(case))}


def review(case: Case) -> dict[str, str]:
    """Raise a `ModelWarning` for each finding. Returns what the result's summary should add."""
    found = findings(case)
    for message in found.values():
        warn(message, ModelWarning)
    of_the_bound = found.get(bound.tight_bound.__name__)
    return {BOUND_WARNING: of_the_bound} if of_the_bound else {}
