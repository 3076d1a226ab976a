"""Memory and progress."""

import gc
import io
import sys
import tracemalloc
from unittest import mock

import numpy as np
import pytest

import bnexact as bn
from bnexact.runtime import memory
from bnexact.runtime import progress as progress_bar
from tests.engine.test_engine import swept_by


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (40, {"max_parents": 3}, "40 variables needs about [0-9.]+ TB.*would fit.*tiers"),
        (1000, {}, "1000 variables needs about 10\\^302 bytes"),
        (20, {"max_parents": 3, "memory_limit": 1e7}, "10 MB is allowed by memory_limit"),
        (20, {"memory_limit": 2e8}, "Lower max_parents"),
        (90, {"prior": bn.Constraints(tiers=[[j] for j in range(90)])}, "Lower max_parents"),
    ],
)
def test_what_cannot_fit_is_refused_before_scoring(n, options, message):
    table = np.random.default_rng(0).integers(0, 2, (10, n))
    with (
        mock.patch.object(bn.BDeu, "_evaluate") as score,
        pytest.raises(MemoryError, match=message),
    ):
        bn.posterior(table, **options)
    score.assert_not_called()


@pytest.mark.parametrize(("n", "max_parents"), [(19, 3), (15, None)])
def test_a_job_stays_within_its_estimate(n, max_parents):
    table = bn.examples.synthetic(n, 300)
    tracemalloc.start()
    for sweep in ("small tiles", "dense"):
        with swept_by(sweep):
            bn.posterior(table, max_parents=max_parents)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with pytest.raises(MemoryError):
        bn.posterior(table, max_parents=max_parents, memory_limit=peak)
    assert bn.posterior(table, max_parents=max_parents, memory_limit=3 * peak).error < 1e-9


def test_the_tables_are_freed_without_the_garbage_collector():
    table = bn.examples.synthetic(19, 3000)
    gc.disable()
    tracemalloc.start()
    try:
        post = bn.posterior(table, max_parents=1)
        post.probability(bn.Subnetwork([("x0", "x1"), ("x1", "x2")]))
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held < 4 * 2**19  # less than the smallest table


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step",
            "sys/fs/cgroup/job/step/memory.max": "max",
            "sys/fs/cgroup/job/memory.max": "5000",
            "sys/fs/cgroup/job/memory.current": "3000",
            "sys/fs/cgroup/job/memory.stat": "anon 2000\ninactive_file 1000",
        },
        {
            "proc/self/cgroup": "4:memory:/docker/hidden",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "4000",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "1000",
        },
    ],
)
def test_container_limits_count(tmp_path, files):
    for name, text in (files | {"proc/meminfo": "MemAvailable: 100 kB"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory.available(tmp_path) == 3000


@pytest.mark.parametrize(
    ("is_terminal", "quiet_seconds", "progress", "is_shown"),
    [
        (True, 0, None, True),
        (True, 99, None, False),
        (False, 0, None, False),
        (False, 99, True, True),
        (True, 0, False, False),
    ],
)
def test_when_the_bar_shows(monkeypatch, capsys, is_terminal, quiet_seconds, progress, is_shown):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress_bar, "QUIET_SECONDS", quiet_seconds)
    bn.posterior(bn.examples.synthetic(13, 30), max_parents=2, progress=progress)
    assert ("left" in screen.getvalue()) == bool(screen.getvalue()) == is_shown
    assert not progress or "summing: 100%" in screen.getvalue()
    assert not capsys.readouterr().out
