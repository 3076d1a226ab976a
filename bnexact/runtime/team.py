"""Threads for kernels that release the GIL, with the caller left free to hear Ctrl-C."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from functools import cache
from typing import Any, Self, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from bnexact.runtime.interrupts import InterruptGuard
from bnexact.runtime.progress import Meter

Item = TypeVar("Item")


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg.cython_blas  # noqa: F401 - a library must be loaded to be found

    return ThreadpoolController()


class _SingleThreadedBlas:
    """The limit is process-wide, so overlapping jobs share it and the last one lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limit: Any = None

    def acquire(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit = _libraries().limit(limits=1, user_api="blas")
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.restore_original_limits()


_BLAS = _SingleThreadedBlas()


class Team:
    """Runs independent pieces of work. With ``size`` 0 they run in the calling thread."""

    def __init__(
        self, size: int = 0, meter: Meter | None = None, guard: InterruptGuard | None = None
    ) -> None:
        self.size = max(size, 1)
        self.meter = meter or Meter(False)
        self._guard = guard or InterruptGuard()
        self.stop = np.zeros(1, np.uint8)  # kernels poll it
        self._pool = ThreadPoolExecutor(size + 1, "bnexact") if size else None  # one for writing
        self._writing: set[Future[None]] = set()

    def __enter__(self) -> Self:
        _BLAS.acquire()
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        self.stop[0] = 1
        try:
            if self._pool:
                self._pool.shutdown()
            if error_type is None:
                self._wait_for(self._writing)
        finally:
            _BLAS.release()

    def attend(self) -> None:
        """Draw the progress bar and act on Ctrl-C. The caller's thread does this while it waits."""
        self._guard.check()
        self.meter.show()

    def run(
        self, work: Callable[[Item, int], object], items: Iterable[Item], *, brief: bool = False
    ) -> None:
        """Call ``work(item, member)`` for every item; ``member`` numbers the thread.

        If each item is ``brief``, the caller takes part, which saves waking a thread and being
        woken by it. Otherwise it only waits, as a kernel cannot hear Ctrl-C.
        """
        items = list(items)
        queue, lock = iter(range(len(items))), threading.Lock()

        def serve(member: int) -> None:
            while not self.stop[0]:
                with lock:
                    index = next(queue, None)
                if index is None:
                    return
                work(items[index], member)
                if brief and not member:
                    self.attend()

        if self._pool is None:
            serve(0)
            return
        members = range(brief, min(self.size, len(items)))
        running = {self._pool.submit(serve, member) for member in members}
        if brief:
            serve(0)
        self._wait_for(running)

    def write_behind(self, write: Callable[[], None]) -> None:
        """Write while the work goes on. A failure is raised by the next write, or on leaving."""
        if self._pool is None:
            write()
        else:
            self._wait_for(self._writing)
            self._writing = {self._pool.submit(write)}

    def _wait_for(self, running: set[Future[None]]) -> None:
        while running:
            finished, running = wait(running, timeout=0.1, return_when=FIRST_EXCEPTION)
            for future in finished:
                future.result()
            self.attend()
