"""The limits of containers, read from a made-up file system."""

import math
import os

import pytest

from bnexact.runtime import cgroups, memory
from bnexact.runtime.team import usable_cores


def lay_out(root, membership, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    files |= {"proc/self/cgroup": membership, "proc/meminfo": "MemAvailable: 100 kB"}
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


def version_2(stat):
    return {"memory.max": 8000, "memory.current": 7700, "memory.stat": stat}


@pytest.mark.parametrize(
    ("membership", "files", "room"),
    [
        ("0::/", {"memory.max": "max", "memory.high": "max", "memory.low": 10}, 102400),
        ("0::/", {"memory.max": "max", "memory.high": 2000, "memory.current": 500}, 1500),
        ("0::/", {"memory.max": 1000, "memory.high": 2000}, 1000),
        ("0::/", {"memory.high": 2000, "memory.current": 2500}, 0),
        ("0::/", version_2("anon 200\nactive_file 7000\ninactive_file 500"), 7800),
        ("0::/", version_2("active_file 7500\nfile_dirty 1000\nfile_writeback 500"), 6300),
        ("0::/", version_2("file 7500\nshmem 7500\nslab_reclaimable 100"), 400),
        (
            "0::/job/step",
            {
                "job/step/memory.max": "max",
                "job/memory.max": 5000,
                "job/memory.current": 3000,
                "job/memory.stat": "anon 2000\ninactive_file 1000",
            },
            3000,
        ),
        (
            "4:memory:/docker/hidden",
            {
                "memory/memory.limit_in_bytes": 4000,
                "memory/memory.usage_in_bytes": 3000,
                "memory/memory.stat": "active_file 1\ntotal_active_file 2500\ntotal_dirty 500",
            },
            3000,
        ),
        (
            "4:memory:/",
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/memory.stat": "hierarchical_memory_limit 3000",
            },
            3000,
        ),
        ("nonsense", {"memory.max": "", "memory.stat": "anon"}, 102400),
    ],
)
def test_the_memory_left(tmp_path, membership, files, room):
    assert memory.available(lay_out(tmp_path, membership, files)) == room


def version_1(mount, quota):
    return {f"{mount}/cpu.cfs_quota_us": quota, f"{mount}/cpu.cfs_period_us": 50000}


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {}, math.inf),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/job/step", {"job/step/cpu.max": "800 100", "job/cpu.max": "400 100"}, 4),
        ("1:cpu:/", version_1("cpu", -1), math.inf),
        ("2:cpuset:/other\n1:cpu,cpuacct:/job", version_1("cpu,cpuacct/job", 100000), 2),
        ("1:cpuacct,cpu:/docker/hidden", version_1("cpu", 25000), 0.5),
    ],
)
def test_the_cpu_quota(tmp_path, membership, files, cores):
    assert cgroups.cpu_quota(lay_out(tmp_path, membership, files)) == cores


@pytest.mark.parametrize(("quota", "threads"), [(0.2, 1), (2.5, 3), (99, 8), (math.inf, 8)])
def test_the_default_threads_keep_to_the_quota(monkeypatch, quota, threads):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setattr(cgroups, "cpu_quota", lambda: quota)
    assert usable_cores() == threads
