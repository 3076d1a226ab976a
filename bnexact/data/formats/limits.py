"""Clear refusals from the libraries that read binary files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

MOST_CELLS = 1 << 27  # as many as the largest text file can hold


class Refusal(ValueError):
    """Our own message, as against one from inside a library."""


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, not about values
            yield
    except (Refusal, ImportError, MemoryError):
        raise
    except Exception as error:  # a damaged file raises nearly any type
        raise ValueError(f"The {kind} is damaged ({error!r:.200}). Save it again.") from None


def check_cells(n_cells: int) -> None:
    if n_cells > MOST_CELLS:
        raise Refusal(
            f"The file holds more than the limit of {MOST_CELLS:,} cells. Load the columns that "
            "you need yourself, and pass the data instead of the path."
        )
