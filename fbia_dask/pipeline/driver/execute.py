"""A run's life: claim the store, drop what is out of date, compute, and declare it complete."""

import contextlib
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

from fbia_dask.cluster.connect import capacity, connect, preflight
from fbia_dask.errors import FbiaError
from fbia_dask.notices import logger
from fbia_dask.options.execution import Placement
from fbia_dask.pipeline.analysis import Analysis
from fbia_dask.pipeline.driver.computation import Computation
from fbia_dask.pipeline.driver.earlier import was_cleaned_otherwise
from fbia_dask.pipeline.driver.method import find_network
from fbia_dask.pipeline.driver.placing import place
from fbia_dask.pipeline.driver.plan import Plan
from fbia_dask.pipeline.driver.provenance import (
    describe,
    is_current,
    keeps_earlier_result,
    refuse_other_analysis,
)
from fbia_dask.pipeline.records.migration import adopt_tiles
from fbia_dask.pipeline.records.stages import stored_arrays
from fbia_dask.pipeline.running.compilation import announcing_compilation
from fbia_dask.pipeline.running.progress import progress
from fbia_dask.pipeline.running.runner import KEPT, Runner, explain
from fbia_dask.pipeline.tasks.conditions import forget_conditions
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store import layout
from fbia_dask.store.attributes import Attributes
from fbia_dask.store.lease import OWNER, lease, note_key
from fbia_dask.store.sealed import Writer

if TYPE_CHECKING:
    from distributed import Client


@contextlib.contextmanager
def running(placement: Placement, client: "Client | None", writer: Writer) -> Iterator[Runner]:
    """A runner on a connected cluster. Whatever stops it reaches the user with a remedy."""
    try:
        with (
            connect(placement, client, shared_file=writer.staging / OWNER) as pool,
            announcing_compilation(),
            progress() as display,
        ):
            if pool.key_file:
                note_key(writer, pool.key_file)
            yield Runner(pool, writer, display)
    except KeyboardInterrupt as stop:
        stop.add_note(KEPT)
        raise
    except FbiaError:
        raise
    except Exception as error:
        raise explain(error, writer.root) from error
    finally:
        forget_conditions()


def execute(
    analysis: Analysis, root: Path, placement: Placement, client: "Client | None", *, update: bool
) -> None:
    analysis, stored = _against_store(analysis, root, update)
    if stored and not update and keeps_earlier_result(root, stored, analysis):
        return
    preflight(placement)
    (plan := Plan(analysis, capacity(placement, client), root)).require_fit()
    if client is None:
        plan, placement = place(plan, placement)
    with lease(root) as writer:
        # Look again: another run may have ended between the first look and the lease.
        analysis, stored = _against_store(analysis, root, update)
        with running(placement, client, writer) as runner:
            compute(analysis, runner, writer, stored, plan.capacity.threads)


def compute(
    analysis: Analysis, runner: Runner, writer: Writer, stored: Attributes | None, threads: int
) -> None:
    """Make the writer's store complete. `stored` are its attributes, if it has any."""
    attributes, tiling = describe(analysis), analysis.tiling
    labels = [condition.name for condition in analysis.dataset.conditions]
    if not (stored and stored["complete"] and is_current(stored, analysis)):
        before = stored["stages"] if stored else analysis.keys
        before = adopt_tiles(writer.root, before, analysis.keys, analysis.settings)
        layout.write_attributes(writer, attributes)
        _drop_outdated(writer.root, before, analysis)
    logger.info(
        f"{tiling.genes:,} genes, {len(labels)} condition(s), "
        f"{tiling.n_pairs:,} pairs in {tiling.n_tiles:,} tile(s)."
    )
    job = Job(
        writer, analysis.keys, tiling, len(labels), analysis.settings.scoring, analysis.indicators
    )
    with ThreadPoolExecutor(1) as aside:  # no task needs the metadata, and Zarr is slow to import
        axes = labels, analysis.dataset.nodes, tiling.size
        metadata = aside.submit(layout.write_metadata, writer, analysis.arrays, *axes)
        outcome = find_network(Computation(runner, job, analysis, threads))
    metadata.result()
    layout.write_attributes(
        writer, attributes | {"complete": True, "outcome": outcome.save(writer)}
    )


def _against_store(
    analysis: Analysis, root: Path, update: bool
) -> tuple[Analysis, Attributes | None]:
    """The analysis with the store's tile size, and the store's attributes if it has any."""
    layout.refuse_foreign(root)
    if (stored := layout.find_attributes(root)) is None:
        return analysis, None
    if analysis.requested_tile_size is None and stored["input"] == analysis.fingerprint:
        analysis = analysis.retiled(stored["tile_size"])
    if not update and not was_cleaned_otherwise(root, stored, analysis):
        refuse_other_analysis(root, stored, describe(analysis))
    return analysis, stored


def _drop_outdated(root: Path, before: dict[str, str], analysis: Analysis) -> None:
    """Free the space of earlier settings. No result depends on this: seals name the right files."""
    after, writers = analysis.keys, stored_arrays(analysis.settings)
    for array in layout.SCORE_ARRAYS:
        if array not in writers or before.get(writers[array]) != after[writers[array]]:
            shutil.rmtree(root / array, ignore_errors=True)
    current = {root / layout.stage_folder(*stage) for stage in after.items()} | {root / layout.RUNS}
    for folder in (root / layout.PRIVATE).iterdir():
        if folder.is_dir() and folder not in current:
            shutil.rmtree(folder, ignore_errors=True)
