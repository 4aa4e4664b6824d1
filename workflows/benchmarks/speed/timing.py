"""Whole commands, timed, and the floor that they are set beside."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import fbia_dask
from fbia_dask.api import analyse
from fbia_dask.cluster.connect import capacity
from fbia_dask.cluster.runtime.capacity import usable_cpus
from fbia_dask.options.declare import flag_name
from fbia_dask.options.execution import Placement
from fbia_dask.pipeline.driver.plan import Plan

FLOOR_TILE = 1000
# A child's peak memory starts at its parent's, so commands get a small parent of their own.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - started, used.ru_utime + used.ru_stime, used.ru_maxrss)
sys.exit(code)
"""


def seconds_of(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu_seconds: float
    memory: int


def timed(line: Sequence[Any], folder: Path | None = None) -> Usage:
    """Of one process, on all cores and with Python's bytecode cached, as after an install."""
    limits = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PYTHONDONTWRITEBYTECODE")
    environment = {name: value for name, value in os.environ.items() if name not in limits}
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, line)]
    done = subprocess.run(launch, capture_output=True, text=True, env=environment, cwd=folder)
    if done.returncode:
        raise SystemExit(done.stderr)
    seconds, cpu_seconds, peak = map(float, done.stdout.split())
    return Usage(seconds, cpu_seconds, int(peak) * (1 if psutil.MACOS else 1024))


def command(*arguments: Any, checkout: Path | None = None) -> Usage:
    """Of one `fbia` command, from this install or from another checkout of the project."""
    return timed([sys.executable, "-m", "fbia_dask", *arguments], checkout)


def floor_seconds(conditions: Sequence[np.ndarray]) -> float:
    """BLAS's best time, on all cores, for the upper triangle of each correlation matrix."""
    buffer = np.empty(FLOOR_TILE**2, np.float32)
    blocks = [
        [
            np.ascontiguousarray(x.T[at : at + FLOOR_TILE], np.float32)
            for at in range(0, x.shape[1], FLOOR_TILE)
        ]
        for x in conditions
    ]

    def multiply() -> None:
        for condition in blocks:
            for index, rows in enumerate(condition):
                for columns in condition[index:]:
                    out = buffer[: len(rows) * len(columns)].reshape(len(rows), -1)
                    np.matmul(rows, columns.T, out=out)

    with threadpool_limits(usable_cpus()):
        return min(seconds_of(multiply) for _ in range(3))


@dataclass(frozen=True)
class Measured:
    run: Usage
    then: Usage
    """Of the command that writes the table."""
    disk: int
    summary: dict[str, Any]

    @property
    def seconds(self) -> float:
        return self.run.seconds + self.then.seconds


class Workload:
    """A study on disk."""

    def __init__(self, matrix: Path, scratch: Path, repeats: int, **options: Any) -> None:
        self.matrix, self.scratch, self.repeats = matrix.absolute(), scratch, repeats
        self.options = {"samples": self.matrix.with_name("samples.tsv"), "condition": "condition"}
        self.options |= options

    def plan(self, **options: Any) -> Plan:
        analysis = analyse(self.matrix, self.options | options)
        return Plan(analysis, capacity(Placement()), self.scratch)

    def alternate(self, *variants: dict[str, Any], table: str = "edges") -> list[Measured]:
        """Each variant's median run. They take turns, because a shared machine's speed drifts."""
        rounds = [
            [self.once(table=table, **each) for each in variants] for _ in range(self.repeats)
        ]
        by_variant = zip(*rounds, strict=True)
        return [sorted(runs, key=lambda run: run.seconds)[len(runs) // 2] for runs in by_variant]

    def once(
        self, *, table: str = "edges", checkout: Path | None = None, **options: Any
    ) -> Measured:
        """`fbia run`, then `fbia edges` or another command that writes a table."""
        flags = [f"{flag_name(name)}={value}" for name, value in (self.options | options).items()]
        store = self.scratch / "store.zarr"
        try:
            run = command("run", self.matrix, *flags, "--out", store, checkout=checkout)
            then = command(table, store, "-o", self.scratch / "table.tsv", checkout=checkout)
            disk = sum(path.stat().st_size for path in store.rglob("*"))
            return Measured(run, then, disk, fbia_dask.open_result(store).summary)
        finally:
            shutil.rmtree(store, ignore_errors=True)


class Simulated(Workload):
    def __init__(self, scratch: Path, repeats: int, **design: Any) -> None:
        from fbia_dask.simulation.effects import COVARIATES

        self.study, folder = fbia_dask.simulate(**design), Path(tempfile.mkdtemp(dir=scratch))
        self.study.write(folder)
        grouped = {"group": "group", "covariates": ",".join(COVARIATES)}
        options = grouped if design.get("groups", 1) > 1 else {}
        super().__init__(folder / "expression.tsv", scratch, repeats, **options)

    @cached_property
    def floor(self) -> float:
        return floor_seconds(self.study.data)
