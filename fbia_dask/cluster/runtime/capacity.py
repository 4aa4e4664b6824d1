"""The CPUs and memory that this process may really use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from fbia_dask.cluster.runtime.slots import job_slots
from fbia_dask.cluster.runtime.slurm_job import slurm_cpus, slurm_memory

_MEMBERSHIP = Path("/proc/self/cgroup")
_HIERARCHY = Path("/sys/fs/cgroup")


@dataclass(frozen=True)
class Capacity:
    """What a run can count on. Memory is in bytes, and None when unknown."""

    workers: int
    threads_per_worker: int
    memory_per_worker: int | None
    in_process: bool = False  # the workers share the driver's memory
    job_script: str | None = None
    driver_memory: int | None = field(default=None, compare=False)  # what this process may use
    remedy: str = field(default="Give it more memory", compare=False)  # for too small a worker

    @property
    def threads(self) -> int:
        return self.workers * self.threads_per_worker


def usable_cpus() -> int:
    """The least of the affinity mask, cgroup quotas and what a surrounding batch job has."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for group in _groups("cpu"):
        quota = _numbers(group / "cpu.max") or (
            _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and min(quota) > 0:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(filter(None, [*limits, slurm_cpus(), job_slots()]))


def usable_memory() -> int:
    """The least of the machine's memory, cgroup limits and the SLURM allocation, in bytes."""
    limits = [psutil.virtual_memory().total, slurm_memory() or 0]
    for group in _groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _numbers(group / name)
    return min(limit for limit in limits if limit > 0)


def _groups(controller: str) -> Iterator[Path]:
    """This process's cgroups (v1 or v2) and their ancestors, since each of them can limit it."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            yield from (_HIERARCHY / controllers / level for level in (group, *group.parents))


def _numbers(file: Path) -> list[int]:
    """The numbers in a cgroup's file. There are none if it is absent or says "max"."""
    with suppress(OSError, ValueError):
        return [int(word) for word in file.read_text().split()]
    return []
