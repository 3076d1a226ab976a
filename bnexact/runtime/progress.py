"""A progress bar that appears only once a job has run for a while."""

import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any, Self

QUIET_SECONDS = 2.0
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} left"


def _has_audience() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    in_notebook = getattr(shell, "kernel", None) is not None
    return in_notebook or bool(sys.stderr and sys.stderr.isatty())


class Meter:
    """Counts work from any thread; only `show` draws.

    ``progress``: True always draws, False never, None after a while in a terminal or notebook.
    """

    def __init__(self, progress: bool | None) -> None:
        self._enabled = _has_audience() if progress is None else progress
        self._forced = bool(progress)
        self._show_from = time.monotonic() + (0 if progress else QUIET_SECONDS)
        self._next_draw = 0.0
        self._lock = threading.Lock()
        self._bar: Any = None
        self.prefix = ""  # for a call that makes several passes
        self._label, self._total, self._done, self._began = "", 1.0, 0.0, time.time()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._next_draw = 0
            self.show()
            self._bar.close()

    def begin(self, label: str, total: float) -> None:
        self._label, self._total, self._done, self._began = label, total or 1.0, 0.0, time.time()
        self._next_draw = 0
        self.show()

    def advance(self, amount: float) -> None:
        with self._lock:
            self._done += amount

    def for_this_stage(self) -> Callable[[float], None]:
        """Like `advance`, for reports that may arrive after the next stage has begun."""
        began = self._began
        return lambda amount: self.advance(amount if began == self._began else 0)

    def show(self) -> None:
        now = time.monotonic()
        if not self._enabled or now < max(self._show_from, self._next_draw):
            return
        self._next_draw = now + 0.1
        if self._bar is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # without widgets, a notebook gets a text bar
                from tqdm.auto import tqdm

            self._bar = tqdm(total=1.0, bar_format=_FORMAT, desc=self._label, leave=self._forced)
        # The estimate is of the current stage, which may have begun before the bar appeared.
        self._bar.start_t, self._bar.n = self._began, min(self._done / self._total, 1.0)
        self._bar.set_description_str(self.prefix + self._label)
