"""Each subsample is a run in a scratch store, on one cluster. Only its edges are kept."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fbia_dask.notices import logger
from fbia_dask.pipeline.analysis import Analysis
from fbia_dask.pipeline.driver.execute import compute
from fbia_dask.pipeline.records.outcome import Outcome
from fbia_dask.pipeline.running.runner import Runner
from fbia_dask.pipeline.stability.subsamples import edge_keys
from fbia_dask.store import journal, layout
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Writer, read_bundle


@contextmanager
def _without_notices() -> Iterator[None]:
    """What a run says of its data was said of the whole study. Progress and trouble still show."""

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
    level = analysis.settings.testing.alpha2
    tables = (read_bundle(root, file) for file in files)
    return np.concatenate([edge_keys(t, *shape)[t["q_value"] <= level] for t in tables])


def repeat(analysis: Analysis, runner: Runner, writer: Writer, folder: str, index: int) -> None:
    """Run one subsample, or go on with it, and journal its edges' keys as task `index`."""
    scratch = Writer(writer.root / folder / f"scratch-{index}", writer.staging)
    (scratch.root / layout.PRIVATE).mkdir(parents=True, exist_ok=True)
    with _without_notices():
        compute(analysis, runner.within(scratch), scratch, layout.find_attributes(scratch.root))
    file = writer.write_bundle(f"{folder}/{index}.bin", {"keys": _called(scratch.root, analysis)})
    journal.append(writer.root / folder, [(index, Receipt.of(file))])
    shutil.rmtree(scratch.root, ignore_errors=True)
