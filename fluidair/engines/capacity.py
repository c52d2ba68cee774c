"""How many workers this process may start: by cores, quotas and memory.

Ray and joblib read only the top control group. That is a container's, but a batch scheduler or
systemd sets its limits further down, so the whole line from this process's group is read here.
"""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

GIGABYTE = 10**9
# A process that has imported torch, with a small model.
_WORKER_BYTES = GIGABYTE
# Slurm, PBS, LSF and Grid Engine, which need not enforce what they grant.
_GRANTED_CORES = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",
    "LSB_DJOB_NUMPROC",
    "NSLOTS",
)
_PROCESS = Path("/proc/self")


def worker_count(threads: int, reserve: int = 0, need: int = 0) -> int:
    """How many workers with so many `threads` fit beside `reserve` bytes. It is at least one.

    Each has a `need` of so many bytes beyond that of a small model.
    """
    by_memory = (usable_memory() - reserve) // (_WORKER_BYTES + need)
    return max(min(usable_cores() // threads, by_memory), 1)


def usable_cores() -> int:
    """The number of cores that affinity, a batch scheduler and control groups leave to us."""
    has_affinity = hasattr(os, "sched_getaffinity")
    limits = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    granted = (os.environ.get(name, "") for name in _GRANTED_CORES)
    limits += [int(cores) for cores in granted if cores.isdecimal()]
    for group in _control_groups("cpu"):
        # No limit is "max" in version 2, and -1 in version 1.
        with contextlib.suppress(ValueError):
            words = _words(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
            quota, period = map(int, words)
            limits.append(math.ceil(quota / period) if quota > 0 else 0)
    return min(limit for limit in limits if limit > 0)


def usable_memory() -> int:
    """The bytes of memory that this process and its children can still take."""
    limits = [psutil.virtual_memory().available]
    for group in _control_groups("memory"):
        words = _words(group, "memory.stat")
        usage = dict(zip(words[::2], words[1::2], strict=False))
        # Cached files count as usage too, but they give way.
        taken = int(usage.get("anon") or usage.get("total_rss") or 0)
        words = _words(group, "memory.max", "memory.high", "memory.limit_in_bytes")
        limits += [int(limit) - taken for limit in words if limit.isdecimal()]
    return min(limits)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of the groups above it, in version 1 or 2."""
    own = {}
    for line in _text(_PROCESS / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _text(_PROCESS / "mountinfo").splitlines():
        _, _, _, root, mount, *_, kind, _, options = line.split(" ")
        if kind in own and (kind == "cgroup2" or controller in options.split(",")):
            below = own[kind].relative_to(root) if own[kind].is_relative_to(root) else Path()
            yield from (Path(mount, group) for group in (below, *below.parents))


def _words(group: Path, *files: str) -> list[str]:
    return [word for file in files for word in _text(group / file).split()]


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
