"""Clocks, memory and the machine's dgemm rate, for the scripts beside this file."""

import multiprocessing
import platform
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm
from threadpoolctl import threadpool_limits

import bnexact as bn
from bnexact.engine.kernels import USES_AVX2
from bnexact.runtime.team import usable_cores


def side_by_side(jobs: dict[Any, Callable[[], object]], rounds: int) -> dict[Any, float]:
    """Each job's best time. They take turns, so that a noisy spell hits all alike."""
    best = dict.fromkeys(jobs, float("inf"))
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def dgemm_rate(threads: int) -> float:
    """Multiply-adds a second in a large product."""
    size = 2500
    matrix = np.asfortranarray(np.random.default_rng(0).random((size, size)))
    with threadpool_limits(threads):
        return size**3 / side_by_side({0: lambda: dgemm(1.0, matrix, matrix)}, 4)[0]


def print_machine() -> None:
    print(
        f"bnexact {bn.__version__}, Python {platform.python_version()}, {usable_cores()} cores, "
        f"{'AVX2' if USES_AVX2 else 'baseline'} kernels; dgemm {dgemm_rate(1) / 1e9:.1f} G "
        "multiply-adds/s on one thread\n"
    )


def peak_memory() -> int:
    """This process's peak resident bytes."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would include the parent's peak.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024


class Run(NamedTuple):
    seconds: float
    peak_bytes: int
    error: float
    subsets_kept: int
    steps_kept: int


def _run(table: Any, options: dict[str, Any]) -> Run:
    times: list[float] = []
    while len(times) < 7 and sum(times) < 10:
        start = time.perf_counter()
        post = bn.posterior(table, progress=False, **options)
        post.edges  # noqa: B018
        times.append(time.perf_counter() - start)
        kept = post.error, post._marginals.subsets_kept, post._marginals.steps_kept
        del post
    return Run(min(times), peak_memory(), *kept)


def run_alone(table: Any, **options: Any) -> Run:
    """From the table to its edges in a fresh process: the best of up to seven runs."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, table, options).result()
