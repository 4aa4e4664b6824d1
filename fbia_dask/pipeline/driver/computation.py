"""A run in progress, as the driver sees it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar, TypeVarTuple

import numpy as np

from fbia_dask.notices import Notice, announce
from fbia_dask.pipeline.analysis import Analysis
from fbia_dask.pipeline.planning.cutting import parts_per_block, tasks_together
from fbia_dask.pipeline.records.summary import Summary
from fbia_dask.pipeline.running.runner import Runner, tasks_of
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.pipeline.tasks.scorer import Scorer, TileFiles, tile_files
from fbia_dask.store import journal
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Sealed

Arguments = TypeVarTuple("Arguments")
Value = TypeVar("Value")


class Computation:
    def __init__(self, runner: Runner, job: Job, analysis: Analysis, threads: int) -> None:
        """`threads` are those that the cluster may come to have."""
        self._threads, self._work = threads, analysis.workload(job.tiling)
        self._runner, self.job, self.analysis, dataset = runner, job, analysis, analysis.dataset
        self.labels = [condition.name for condition in dataset.conditions]
        self.notices = list(dataset.notices)
        self.summary: Summary = {
            "network": job.scoring.network,
            "ordered": dataset.ordered,
            "transform": list(dataset.transform),
            "seconds": {},
        }
        self.files: dict[str, list[Sealed]] = defaultdict(list)
        """What the finished store will stand on, by role."""

    def stage(
        self,
        name: str,
        task: Callable[[Job, *Arguments], Receipt],
        arguments: Sequence[tuple[*Arguments]],
        role: str | None = None,
    ) -> list[Receipt]:
        """Run `task` on the job and each of the arguments. With a `role`, its files are kept."""
        tasks = tasks_of(self.job, name, task, arguments)
        together = tasks_together(name, self._work, len(arguments), self._threads)
        receipts = self._runner.run(replace(tasks, together=together))
        self.summary["seconds"][name] = sum(receipt.seconds for receipt in receipts)
        self.files["chunks"] += [chunk for receipt in receipts for chunk in receipt.chunks]
        if role:
            self.files[role] = [receipt.file for receipt in receipts if receipt.file]
        return receipts

    def parts(self, stage: str) -> int:
        """Of each block. A stage that has begun keeps its cut, and with it its finished work."""
        for receipt in journal.read(self.job.root / self.job.folder(stage)).values():
            return int(receipt.values().get("parts", 1))
        return parts_per_block(stage, self._work, self._threads)

    def note(self, notices: Iterable[Notice]) -> None:
        announce(notices := list(notices))
        self.notices += notices

    def by_condition(self, values: Iterable[Value]) -> dict[str, Value]:
        return dict(zip(self.labels, values, strict=True))

    def tiles(self) -> dict[tuple[int, int], TileFiles]:
        return tile_files(self.job.tiling, self.files)

    @property
    def scorer(self) -> Scorer:
        job, prepared = self.job, self.files["prepared"]
        return Scorer(job.root, job.tiling, prepared, job.scoring, self.analysis.integrator)


def total(receipts: Sequence[Receipt], name: str) -> np.ndarray:
    """The sum of a value that each task returned."""
    return sum((receipt.values()[name] for receipt in receipts), np.zeros((), np.int64))
