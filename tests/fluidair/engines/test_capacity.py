import os
from types import SimpleNamespace

import psutil
import pytest

from fluidair.engines import capacity
from fluidair.engines.capacity import GIGABYTE, worker_count


@pytest.fixture
def host(tmp_path, monkeypatch):
    """64 cores and 256 GB. Call it with the process's groups, their mounts and their files."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=256 * GIGABYTE))
    monkeypatch.setattr(capacity, "_PROCESS", tmp_path)
    for name in capacity._GRANTED_CORES:
        monkeypatch.delenv(name, raising=False)

    def describe(groups, root, kind, files):
        mount = f"30 20 0:26 {root} {tmp_path}/groups rw shared:4 - {kind}\n"
        files = {f"groups/{name}": text for name, text in files.items()}
        for name, text in (files | {"cgroup": groups, "mountinfo": mount}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}")

    return describe


@pytest.mark.parametrize(
    ("files", "workers"),
    [
        ({"cpu.max": "max 100000", "memory.max": "max"}, 64),
        ({"cpu.max": "200000 100000"}, 2),
        ({"cpu.max": "50000 100000"}, 1),
        ({"job/cpu.max": "300000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ({"other/cpu.max": "100000 100000"}, 64),
        ({"job/memory.max": 8 * GIGABYTE, "job/memory.stat": f"anon {GIGABYTE}\nfile 99"}, 7),
        ({"job/step/memory.high": GIGABYTE // 2}, 1),
    ],
)
def test_workers_obey_the_limits_of_every_group_above(host, files, workers):
    host("0::/job/step\n", "/", "cgroup2 cgroup2 rw", files)
    assert worker_count(threads=1) == workers


@pytest.mark.parametrize(
    ("controllers", "files", "workers"),
    [
        ("cpu,cpuacct", {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 100000}, 64),
        ("cpu,cpuacct", {"cpu.cfs_quota_us": 200000, "cpu.cfs_period_us": 100000}, 2),
        ("memory", {"memory.limit_in_bytes": 2**63 - 4096}, 64),
        ("memory", {"memory.limit_in_bytes": 5 * GIGABYTE, "memory.stat": "total_rss 9"}, 4),
    ],
)
def test_workers_obey_a_container_on_version_1(host, controllers, files, workers):
    groups = f"3:cpuset:/\n2:{controllers}:/docker/abc\n"
    host(groups, "/docker/abc", f"cgroup cgroup rw,{controllers}", files)
    assert worker_count(threads=1) == workers


def test_workers_obey_threads_free_memory_and_a_schedulers_grant(host, monkeypatch):
    assert worker_count(threads=4) == 16
    assert worker_count(threads=1, reserve=250 * GIGABYTE) == 6
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "6")
    assert worker_count(threads=2) == 3
    assert worker_count(threads=8) == 1
