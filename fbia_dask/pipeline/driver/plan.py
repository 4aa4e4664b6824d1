"""What a run will need, from its design and a few genes. Sizes are upper bounds."""

import shutil
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from fbia_dask.cluster.runtime.capacity import Capacity
from fbia_dask.errors import InputError
from fbia_dask.options.keeping import Keeping
from fbia_dask.pipeline.analysis import Analysis
from fbia_dask.pipeline.planning import costs
from fbia_dask.pipeline.planning.cutting import CUT_STAGES, parts_per_block
from fbia_dask.pipeline.planning.needs import NEEDS, Needs
from fbia_dask.pipeline.planning.pilot import sample_neighbourhoods
from fbia_dask.pipeline.planning.workload import Workload
from fbia_dask.pipeline.records.stages import STAGES, count_tasks, stage_names
from fbia_dask.pipeline.running.progress import duration

_PROCESS_BYTES = 600 << 20  # Python, Dask, the dashboard and the compiler
_RECEIPT_BYTES = 64 << 10
_METADATA_BYTES = 2 << 20
_MODEST_BYTES = 1 << 30


def size(count: float) -> str:
    for unit, step in (("TB", 1e12), ("GB", 1e9)):
        if count >= step:
            return f"{count / step:,.1f} {unit}"
    return f"{count / 1e6:.0f} MB"


@dataclass(frozen=True)
class Plan:
    analysis: Analysis
    capacity: Capacity
    root: Path | None = None
    copies: int = 1
    """Of the run, side by side."""
    piloted: bool = True
    """Whether a few genes' neighbourhoods may be found, which takes seconds in a large study."""

    @cached_property
    def _sampled(self) -> Workload:
        analysis = self.analysis
        sizes = sample_neighbourhoods(analysis.dataset, analysis.settings.scoring)
        return replace(analysis.workload(analysis.tiling), sampled=sizes)

    @cached_property
    def _work(self) -> Workload:
        """The workload from which memory and disk are bounded.

        It assumes full neighbourhoods. Where those would be large, and could refuse a run that
        fits, it takes the sizes of some genes' actual neighbourhoods and adds a margin.
        """
        full = self.analysis.workload(self.analysis.tiling)
        if not self.piloted or full.tiling.genes * full.cholesky_bytes_per_gene < _MODEST_BYTES:
            return full
        sampled = zip(self._sampled.neighbours, full.caps, strict=True)
        return replace(full, sampled=[np.minimum(1.5 * sizes + 8, cap) for sizes, cap in sampled])

    @property
    def _stages(self) -> list[str]:
        return stage_names(self.analysis.settings)

    @cached_property
    def _needs(self) -> list[Needs]:
        return [NEEDS[stage](self._work) for stage in self._stages]

    @property
    def _chunks(self) -> int:
        return len(self.analysis.arrays) * self.analysis.tiling.n_tiles

    @property
    def tasks(self) -> int:
        design = self.analysis.tiling, len(self._work.samples)
        known = sum(count_tasks(STAGES[stage], *design) for stage in self._stages)
        work, threads = self.analysis.workload(design[0]), self.capacity.threads
        cuts = [parts_per_block(stage, work, threads) for stage in CUT_STAGES]
        known += sum(parts * design[0].n_blocks for parts in cuts if parts > 1)
        return known + max(cuts) * sum(needs.extra_tasks for needs in self._needs)

    @property
    def files(self) -> int:
        """The number of files and folders in the store, since quotas count both."""
        return self._chunks + self.tasks + len(self._work.samples) + 50

    @property
    def disk(self) -> int:
        records = self.tasks * _RECEIPT_BYTES + _METADATA_BYTES
        files = self._chunks * self._work.chunk_bytes + sum(n.disk for n in self._needs)
        return self.copies * (files + records)

    @property
    def task_memory(self) -> int:
        return max(needs.memory for needs in self._needs)

    @property
    def driver_memory(self) -> int:
        held = 4 * self._work.expression_bytes + self.tasks * _RECEIPT_BYTES
        return _PROCESS_BYTES + self.copies * held

    @property
    def worker_memory(self) -> int:
        base = self.driver_memory if self.capacity.in_process else _PROCESS_BYTES
        threads = min(self.capacity.threads_per_worker, self.copies * self.tasks)
        held = self._work.expression_bytes * 3 // 2 + self._work.matrix_bytes
        return base + self.copies * held + threads * self.task_memory

    @property
    def rough_seconds(self) -> float:
        """The tasks' CPU seconds, estimated from the design without looking at the data."""
        work = self.analysis.workload(self.analysis.tiling).typical()
        return sum(NEEDS[stage](work).seconds for stage in self._stages)

    @property
    def cpu_seconds(self) -> float:
        """The CPU seconds of the whole command, with start-up, reading and writing."""
        work = self._sampled
        files = len(self.analysis.arrays) * work.handling_seconds
        overhead = costs.START + costs.reading(sum(work.samples), work.tiling.genes)
        overhead += costs.TASK * self.tasks
        return overhead + files + sum(NEEDS[stage](work).seconds for stage in self._stages)

    @cached_property
    def free_disk(self) -> int | None:
        """What the store has already written counts as free for it."""
        if self.root is None:
            return None
        existing = next(path for path in (self.root, *self.root.parents) if path.exists())
        return shutil.disk_usage(existing).free + _bytes_in(self.root)

    def problems(self) -> list[str]:
        found = []
        limit = self.capacity.memory_per_worker
        if limit is not None and self.worker_memory > limit:
            found.append(
                f"A worker needs {size(self.worker_memory)} of memory and has {size(limit)}. "
                f"{self.capacity.remedy}, or lower --tile-size."
            )
        own = self.capacity.driver_memory
        if own is not None and not self.capacity.in_process and self.driver_memory > own:
            found.append(
                f"This command itself needs {size(self.driver_memory)} of memory and has "
                f"{size(own)}. Start it on a machine, or in a job, with more memory."
            )
        if self.free_disk is not None and self.disk > self.free_disk:
            found.append(
                f"The store needs {size(self.disk)} of disk, and {self.root} has "
                f"{size(self.free_disk)}. {self._leaner()}Free some space, choose another output "
                "path, or keep fewer genes (--most-variable)."
            )
        return found

    def _leaner(self) -> str:
        if self.analysis.settings.keeping.keep == "edges":
            return ""
        settings = replace(self.analysis.settings, keeping=Keeping(keep="edges"))
        disk = replace(self, analysis=replace(self.analysis, settings=settings)).disk
        return f"With --keep edges it needs {size(disk)} and finds the same edges. "

    def fits(self) -> bool:
        return not (replace(self, piloted=False).problems() and self.problems())

    def require_fit(self) -> None:
        if not self.fits():
            raise InputError(" ".join(self.problems()))

    def describe(self) -> str:
        tiling, capacity, samples = self.analysis.tiling, self.capacity, self._work.samples

        def out_of(need: int, limit: int | None) -> str:
            return size(need) + ("" if limit is None else f" of {size(limit)} available")

        driver = out_of(self.driver_memory, capacity.driver_memory)
        rows = {
            "Genes": f"{tiling.genes:,} ({tiling.n_pairs:,} pairs)",
            "Conditions": f"{len(samples)} (n = {', '.join(map(str, samples))})",
            "Integration": self.analysis.integrator.method,
            "Tiles": f"{tiling.n_tiles:,} of {tiling.size:,} × {tiling.size:,} genes",
            "Tasks": f"up to {self.tasks:,}",
            "Workers": f"{capacity.workers} with {capacity.threads_per_worker} thread(s) each",
            "Memory per worker": out_of(self.worker_memory, capacity.memory_per_worker),
            "Memory of the driver": "included" if capacity.in_process else driver,
            "Disk": out_of(self.disk, self.free_disk),
            "Files": f"up to {self.files:,}",
            "CPU time": f"roughly {duration(self.cpu_seconds)}",
        }
        table = "\n".join(f"{name:<22}{value}" for name, value in rows.items())
        return table + (f"\n\nJob script:\n{capacity.job_script}" if capacity.job_script else "")


def _bytes_in(folder: Path) -> int:
    total = 0
    for path in folder.rglob("*"):
        try:
            total += path.stat().st_size
        except FileNotFoundError:  # a live run has just renamed it
            continue
    return total
