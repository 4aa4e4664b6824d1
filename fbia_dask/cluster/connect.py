"""The way in: size, check and open whichever cluster a placement asks for.

Each kind of cluster is imported on use, so the default run pays only for its own.
"""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from distributed import Client

from fbia_dask.cluster import existing
from fbia_dask.cluster.batch.config import read_config
from fbia_dask.cluster.local.spreading import Spread
from fbia_dask.cluster.local.threads import start_threads
from fbia_dask.cluster.runtime.capacity import Capacity, usable_cpus, usable_memory
from fbia_dask.cluster.runtime.descriptors import allow_connections
from fbia_dask.cluster.runtime.performance_report import recording
from fbia_dask.cluster.runtime.pool import Inspector, Pool
from fbia_dask.cluster.runtime.servers import dashboard_address
from fbia_dask.errors import InputError
from fbia_dask.options.execution import Placement

__all__ = ["Capacity", "Pool", "capacity", "connect", "preflight", "serve_unless_driver"]


def serve_unless_driver(placement: Placement) -> None:
    """Inside an allocation, every rank but the first works for that one and never returns."""
    if placement.cluster and (config := read_config(placement.cluster)).mode == "allocation":
        from fbia_dask.cluster.batch import allocation

        allocation.serve_unless_driver(placement, config)


def capacity(placement: Placement, client: Client | None = None) -> Capacity:
    """The workers that a run would have. Nothing is started or submitted."""
    return replace(_workers(placement, client), driver_memory=usable_memory())


def _workers(placement: Placement, client: Client | None) -> Capacity:
    if client is not None:
        existing.check_client(client, placement)
        return existing.capacity_of(client)
    if placement.scheduler or placement.scheduler_file:
        with existing.reach(placement) as reached:
            return existing.capacity_of(reached)
    if placement.cluster:
        from fbia_dask.cluster.batch import allocation, submission

        config = read_config(placement.cluster)
        return allocation.capacity() if config.mode == "allocation" else submission.capacity(config)
    workers, remedy = placement.workers or usable_cpus(), "Use more memory or fewer --workers"
    if placement.processes:
        threads = placement.threads if isinstance(placement, Spread) else 1
        return Capacity(workers, threads, usable_memory() // workers, remedy=remedy)
    return Capacity(1, workers, usable_memory(), in_process=True, remedy=remedy)


def preflight(placement: Placement) -> None:
    """Raise InputError for what would make `connect` fail, or its jobs wait for ever."""
    if placement.performance_report:
        _check_report_path(Path(placement.performance_report).expanduser())
    dashboard_address(placement)
    if placement.cluster:
        from fbia_dask.cluster.batch import allocation, submission

        config = read_config(placement.cluster)
        (allocation.preflight if config.mode == "allocation" else submission.preflight)(config)
    elif placement.processes:
        allow_connections(capacity(placement).workers)


@contextmanager
def connect(
    placement: Placement, client: Client | None = None, *, shared_file: Path
) -> Iterator[Pool]:
    """Open the cluster, which may have no worker yet. Only what is opened here is closed.

    Each worker must find `shared_file` as the driver sees it, so it must not change meanwhile.
    """
    with ExitStack() as stack:
        if client is not None:
            existing.check_client(client, placement)
        elif placement.scheduler or placement.scheduler_file:
            client = stack.enter_context(existing.reach(placement))
            existing.announce_dashboard(client)
        if client is None:
            pool = stack.enter_context(_start(placement, shared_file))
        else:
            pool = Pool(client, Inspector(client, shared_file), remote=True)
        pool.watch()
        if placement.performance_report:
            report = Path(placement.performance_report).expanduser()
            stack.enter_context(recording(pool.client, report))
        try:
            yield pool
        except Exception:
            pool.require_scheduler()  # its loss cancels every future, which would explain nothing
            raise


def _start(placement: Placement, shared_file: Path) -> AbstractContextManager[Pool]:
    if placement.cluster:
        from fbia_dask.cluster.batch import allocation, submission

        config = read_config(placement.cluster)
        start = allocation.join if config.mode == "allocation" else submission.start_jobs
        return start(placement, config, shared_file)
    if placement.processes:
        from fbia_dask.cluster.local.processes import start_processes

        return start_processes(placement, capacity(placement), shared_file)
    return start_threads(placement, capacity(placement))


def _check_report_path(file: Path) -> None:
    if file.suffix.lower() not in (".html", ".htm"):  # so that a slip cannot overwrite data
        raise InputError(f"--performance-report must name an .html file, not {file}.")
    writable = os.access(file if file.exists() else file.parent, os.W_OK)
    if file.is_dir() or not file.parent.is_dir() or not writable:
        raise InputError(
            f"The performance report cannot be written to {file}. "
            "Name a file in a folder that exists and is writable."
        )
