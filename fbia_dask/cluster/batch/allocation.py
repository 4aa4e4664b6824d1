"""A run inside one SLURM allocation, where srun starts the same command on every rank.

Rank 0 is the driver and holds the scheduler. The others become workers through SLURMRunner.
The scheduler starts before the input is read, so however the driver ends, the workers notice.
"""

import atexit
import json
import os
import re
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from distributed import Client, SpecCluster

from fbia_dask.cluster.batch.config import ClusterConfig
from fbia_dask.cluster.batch.driver_host import listening_options, log_directory, run_folder
from fbia_dask.cluster.batch.jobqueue import SLURMRunner
from fbia_dask.cluster.jobs.state import Roll
from fbia_dask.cluster.jobs.worker import CONNECT_SECONDS, reach_scheduler
from fbia_dask.cluster.runtime.blas import single_threaded_blas
from fbia_dask.cluster.runtime.capacity import Capacity
from fbia_dask.cluster.runtime.client import announce_dashboard
from fbia_dask.cluster.runtime.closing import closing_quietly
from fbia_dask.cluster.runtime.descriptors import allow_connections
from fbia_dask.cluster.runtime.pool import Inspector, Pool
from fbia_dask.cluster.runtime.quiet import quiet_dask
from fbia_dask.cluster.runtime.servers import Scheduler
from fbia_dask.cluster.runtime.slurm_job import memory_request, slurm_number
from fbia_dask.cluster.runtime.tls import KEY_FILE, credentials, temporary_key
from fbia_dask.errors import InputError, RunError
from fbia_dask.notices import logger
from fbia_dask.options.execution import Placement

_SCHEDULER_FILE = "scheduler.json"
_ARRIVAL_SECONDS = 2 * CONNECT_SECONDS  # ranks on a cold file system can start far apart
_FAREWELL_SECONDS = 10


def capacity() -> Capacity:
    """Read from the surrounding job, so the sizes are unknown outside the allocation."""
    threads = slurm_number("CPUS_PER_TASK") or 1
    per_cpu, per_node = memory_request()
    if per_cpu:
        memory = per_cpu * threads
    else:
        layout = os.environ.get("SLURM_TASKS_PER_NODE", "1")  # such as 4(x3),2
        memory = (per_node or 0) // max(map(int, re.findall(r"(?:^|,)(\d+)", layout)))
    workers = max((slurm_number("NTASKS") or 0) - 1, 1)
    return Capacity(workers, threads, memory or None, remedy="Ask sbatch for more --mem-per-cpu")


def preflight(config: ClusterConfig) -> None:
    if (slurm_number("STEP_NUM_TASKS") or 0) < 2:
        raise InputError(
            "`mode: allocation` needs at least two tasks, started as `srun fbia run ...` in an "
            "sbatch script. cluster_configs/allocation.sbatch is an example."
        )
    log_directory(config)
    if slurm_number("PROCID") == 0:
        allow_connections(capacity().workers)


def serve_unless_driver(placement: Placement, config: ClusterConfig) -> None:
    preflight(config)
    if slurm_number("PROCID") == 0:
        _head(placement, config)
    else:
        _serve(placement, config)


def _meeting_place(config: ClusterConfig) -> Path:
    numbers = [slurm_number(name) or 0 for name in ("JOB_ID", "STEP_ID", "RESTART_COUNT")]
    return log_directory(config) / "allocation-{}.{}.{}".format(*numbers)


class _Rank(SLURMRunner):
    async def start_worker(self) -> None:
        await super().start_worker()
        os._exit(0)  # what follows in the user's script is for the driver alone


def _serve(placement: Placement, config: ClusterConfig) -> None:
    folder = _meeting_place(config)
    deadline = time.monotonic() + _ARRIVAL_SECONDS
    while not (scheduler := _published_address(folder)):
        if time.monotonic() > deadline:
            raise RunError(
                f"Rank 0 has not written {folder / _SCHEDULER_FILE}. Unless it reports an error "
                "itself, set `log_directory` in the cluster file to a folder that all nodes share."
            )
        time.sleep(0.2)
    with suppress(ValueError):  # outside the main thread
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)  # the driver speaks for all ranks
    size = capacity()
    options = {
        "nthreads": size.threads_per_worker,
        "memory_limit": size.memory_per_worker or 0,
        **reach_scheduler(scheduler, config.interface),
        "death_timeout": CONNECT_SECONDS,
        "profile": placement.performance_report is not None,
    }
    try:
        with quiet_dask(), single_threaded_blas():
            _Rank(
                scheduler=False,
                client=False,
                scheduler_file=re.sub(r"[{}]", r"\g<0>\g<0>", str(folder / _SCHEDULER_FILE)),
                worker_class="fbia_dask.cluster.runtime.servers.Worker",
                worker_options=options
                | {"security": credentials(folder / KEY_FILE if config.tls else None)},
            )
    except (OSError, RuntimeError, ValueError) as error:
        raise RunError(
            f"Rank {slurm_number('PROCID')} could not join rank 0: {error.__cause__ or error}. "
            "Check `interface` in the cluster file."
        ) from None


def _published_address(folder: Path) -> str | None:
    """Read the scheduler's address, unless another user guessed the folder's name and made it."""
    with suppress(OSError, ValueError):  # not there yet, or half written
        os.listdir(folder.parent)  # makes an NFS client refresh its view of the folder
        if folder.lstat().st_uid == os.getuid() and _SCHEDULER_FILE in os.listdir(folder):
            return json.loads((folder / _SCHEDULER_FILE).read_text())["address"]
    return None


@dataclass
class _Head:
    cluster: SpecCluster
    roll: Roll
    started_at: float

    def awaits_ranks(self, seconds: float) -> bool:
        early = time.monotonic() - self.started_at < seconds
        return early and len(self.roll.arrived) < capacity().workers

    def wait_for_ranks(self, seconds: float) -> None:
        while self.awaits_ranks(seconds):
            time.sleep(0.05)


_heads: list[_Head] = []  # one per process, which serves every fit of a script


def _head(placement: Placement, config: ClusterConfig) -> _Head:
    if _heads:
        return _heads[0]
    folder, listening = _meeting_place(config), listening_options(config)
    with ExitStack() as stack:
        stack.enter_context(quiet_dask())
        stack.enter_context(run_folder(folder))
        security = credentials(stack.enter_context(temporary_key(folder)) if config.tls else None)
        roll = Roll()
        options = {"placement": placement, "security": security, "plugins": [roll], **listening}
        options["scheduler_file"] = str(folder / _SCHEDULER_FILE)
        cluster = SpecCluster(scheduler={"cls": Scheduler, "options": options}, security=security)
        stack.enter_context(closing_quietly(cluster.close))
        head = _Head(cluster, roll, time.monotonic())
        # A rank that has not arrived by the end would wait for a scheduler that is gone.
        stack.callback(head.wait_for_ranks, _FAREWELL_SECONDS)
        atexit.register(stack.pop_all().close)
    _heads.append(head)
    return head


@contextmanager
def join(placement: Placement, config: ClusterConfig, shared_file: Path) -> Iterator[Pool]:
    head = _head(placement, config)
    announce_dashboard(head.cluster)
    head.wait_for_ranks(_FAREWELL_SECONDS)  # so that they are inspected before their first task
    client = Client(head.cluster, set_as_default=False)
    inspect, mourned = Inspector(client, shared_file), set(head.roll.departed)

    def mourn() -> None:
        for rank in sorted(head.roll.departed - mourned):
            mourned.add(rank)
            logger.warning(f"Rank {rank} was lost. The other ranks take over its tasks.")

    def tend() -> str | None:
        mourn()
        if not head.roll.present and not head.awaits_ranks(_ARRIVAL_SECONDS):
            raise RunError(
                "No rank of the allocation is working: see the job's output for the reason. "
                "Submit the job again to go on."
            )
        return inspect()

    with closing_quietly(client.close):
        key_file = _meeting_place(config) / KEY_FILE if config.tls else None
        yield Pool(client, tend, remote=True, key_file=key_file)
        mourn()  # a loss since the last look also makes the job fail, which needs its reason
