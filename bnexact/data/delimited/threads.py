"""A few threads for the blocks and columns of a long file."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from bnexact.runtime.team import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 4  # more would only wait for the GIL


def in_order(work: Callable[[Item], Result], items: Iterable[Item], is_long: bool) -> list[Result]:
    """``list(map(work, items))``, drawing only a few items ahead."""
    n_threads = min(usable_cores(), _MOST_THREADS) if is_long else 1
    if n_threads == 1:
        return list(map(work, items))
    results: list[Result] = []
    pending: deque[Future[Result]] = deque()
    remaining = iter(items)
    # pandas changes the warning filters for a moment, and two threads can leave them changed.
    with warnings.catch_warnings(), ThreadPoolExecutor(n_threads) as pool:
        for item in remaining:
            try:
                pending.append(pool.submit(work, item))
            except RuntimeError:  # the system allows no more threads
                return [*results, *map(Future.result, pending), work(item), *map(work, remaining)]
            if len(pending) > n_threads:
                results.append(pending.popleft().result())
        return [*results, *map(Future.result, pending)]
