"""The warnings and errors that callers may want to catch by type."""

import sys
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class DataWarning(UserWarning):
    """The input was ambiguous or looks like a mistake; the message says what was assumed."""


class AccuracyWarning(UserWarning):
    """Rounding may have cost the result more than 1e-6."""


class ModelWarning(UserWarning):
    """The sum is right, but the settings are known to mislead on this table."""


class ConvergenceWarning(UserWarning):
    """An estimate ran out of time before its chains agreed to the precision asked for."""


class NoDagError(ValueError):
    """The weights give every DAG weight zero."""


class TooLargeError(MemoryError):
    """The job cannot fit in memory, and was refused before any long work."""


class UnsupportedError(ValueError):
    """This result cannot answer the question; the message names one that can."""


class CheckpointError(ValueError):
    """The directory holds something other than this job's checkpoint."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the user's code that called into the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
