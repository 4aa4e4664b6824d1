"""Subsamples run side by side on one cluster, each in a scratch store. Only edges are kept."""

import logging
import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from fbia_dask.notices import logger
from fbia_dask.pipeline.analysis import Analysis
from fbia_dask.pipeline.driver.execute import compute
from fbia_dask.pipeline.driver.plan import Plan
from fbia_dask.pipeline.records.candidates import read_candidates
from fbia_dask.pipeline.records.outcome import Outcome
from fbia_dask.pipeline.running.progress import Tally
from fbia_dask.pipeline.running.runner import Runner
from fbia_dask.pipeline.running.side_by_side import side_by_side
from fbia_dask.pipeline.stability.subsamples import edge_keys
from fbia_dask.store import journal, layout
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Sealed, Writer

_MOST_AT_A_TIME = 16  # their drivers share one GIL


@contextmanager
def _without_notices() -> Iterator[None]:
    """Hide a subsample's notices, which the whole study gave. Progress and trouble still show."""

    def keep(record: logging.LogRecord) -> bool:
        return record.funcName not in ("announce", compute.__name__)

    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)


def _called(root: Path, analysis: Analysis) -> np.ndarray:
    shape = analysis.tiling.genes, len(analysis.dataset.conditions)
    files = Outcome.of(root, layout.read_attributes(root)).files["candidates"]
    tables = read_candidates(root, files, analysis.settings.testing.alpha2)
    return np.concatenate([edge_keys(table, *shape) for table in tables])


def at_a_time(plan: Plan, subsamples: int) -> int:
    """How many subsamples run at once: enough to fill the threads, if memory and disk allow.

    One more is added, since one is usually waiting on the driver.
    """
    threads, blocks = plan.capacity.threads, plan.analysis.tiling.n_blocks
    wanted = min(subsamples, threads, 1 + -(-threads // blocks), _MOST_AT_A_TIME)
    roomy = (
        n for n in range(wanted, 1, -1) if not replace(plan, copies=n, piloted=False).problems()
    )
    return next(roomy, 1)


@dataclass(frozen=True)
class Repeats:
    writer: Writer
    folder: str
    analysis_of: Callable[[int], Analysis]
    """Of a subsample, by its number."""

    def run(self, runner: Runner, missing: Sequence[int], total: int, plan: Plan) -> None:
        """Run these subsamples, or go on with them. `plan` is that of any one."""
        width, turn = at_a_time(plan, len(missing)), threading.Lock()
        threads = -(-plan.capacity.threads // width)
        logger.info(f"Analysing {len(missing)} subsample(s), {width} at a time.")

        def repeat(index: int, branch: Runner) -> None:
            receipt = Receipt.of(self._repeat(index, branch, threads))
            with turn:  # appends may interleave on a network file system
                journal.append(self.writer.root / self.folder, [(index, receipt)])
            shutil.rmtree(self._scratch(index), ignore_errors=True)

        tally = Tally("stability", total, total - len(missing), unit="subsamples")
        with _without_notices():
            side_by_side(runner, tally, [partial(repeat, index) for index in missing], width)

    def _scratch(self, index: int) -> Path:
        return self.writer.root / self.folder / f"scratch-{index}"

    def _repeat(self, index: int, runner: Runner, threads: int) -> Sealed:
        """Returns the file of its edges' keys."""
        analysis, root = self.analysis_of(index), self._scratch(index)
        scratch = Writer(root, self.writer.staging)
        (root / layout.PRIVATE).mkdir(parents=True, exist_ok=True)
        compute(analysis, runner.within(scratch), scratch, layout.find_attributes(root), threads)
        keys = {"keys": _called(root, analysis)}
        return self.writer.write_bundle(f"{self.folder}/{index}.bin", keys)
