"""Worker processes on this machine, for `--processes` or a big machine.

They are plain subprocesses: `LocalCluster` uses `multiprocessing`, which would
run the user's script again in each.
"""

import asyncio
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import cast

from distributed import SpecCluster
from distributed.deploy.spec import ProcessInterface

from fbia_dask.cluster.jobs.setbacks import Setback
from fbia_dask.cluster.jobs.state import Job, JobState, Roll, describe_exit
from fbia_dask.cluster.jobs.supervisor import Size, Supervisor
from fbia_dask.cluster.jobs.worker import WorkerCommand
from fbia_dask.cluster.local.first_run import compile_usual_kernels
from fbia_dask.cluster.runtime.blas import ONE_THREAD
from fbia_dask.cluster.runtime.capacity import Capacity
from fbia_dask.cluster.runtime.client import announce_dashboard, client_of
from fbia_dask.cluster.runtime.inspection import expectation
from fbia_dask.cluster.runtime.pool import Pool
from fbia_dask.cluster.runtime.quiet import quiet_dask
from fbia_dask.cluster.runtime.servers import Scheduler
from fbia_dask.cluster.runtime.tls import credentials, temporary_key
from fbia_dask.options.execution import Placement


class _Process(ProcessInterface, Job):
    def __init__(self, scheduler: str, *, name: object, command: WorkerCommand, logs: Path) -> None:
        ProcessInterface.__init__(self)
        Job.__init__(self, logs)
        self._words = [*command.words(scheduler, self.token), "--end-with-stdin"]
        self.process: subprocess.Popen[bytes] | None = None

    async def start(self) -> None:
        modules = {"PYTHONPATH": os.pathsep.join(sys.path)}  # the same as here
        try:
            with self.log.open("wb") as log:
                self.process = subprocess.Popen(
                    self._words,
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    env=os.environ | ONE_THREAD | modules,
                    start_new_session=True,  # Ctrl-C is for the driver, which closes in order
                )
            self.label = f"Worker process {self.process.pid}"
        except OSError as error:
            cause = f"A worker process could not be started: {error}. Try fewer --workers."
            self.refusal = Setback(cause, may_pass=False, refused=True)
        await super().start()

    async def close(self) -> None:
        if self.process:
            self.process.kill()
            await asyncio.to_thread(self.process.communicate)
        await super().close()


def _poll(jobs: list[Job]) -> dict[str, JobState]:
    processes = {job.token: cast(_Process, job).process for job in jobs}
    codes = {token: cast(subprocess.Popen[bytes], own).poll() for token, own in processes.items()}
    return {
        token: JobState("starting", "starting")
        if code is None
        else JobState("ended", describe_exit(code))
        for token, code in codes.items()
    }


@contextmanager
def start_processes(placement: Placement, capacity: Capacity, shared_file: Path) -> Iterator[Pool]:
    compile_usual_kernels(capacity.workers)
    with (
        quiet_dask(),
        tempfile.TemporaryDirectory(prefix="fbia-workers-") as folder,
        temporary_key(Path(folder)) as key_file,
    ):
        command = WorkerCommand(
            threads=capacity.threads_per_worker,
            memory=capacity.memory_per_worker or 0,
            expectation=expectation(shared_file),
            key_file=key_file,
            profile=placement.performance_report is not None,
        )
        roll, security = Roll(), credentials(key_file)
        scheduler = {"placement": placement, "host": "127.0.0.1", "protocol": "tls://"}
        scheduler |= {"security": security, "plugins": [roll]}
        cluster = SpecCluster(
            scheduler={"cls": Scheduler, "options": scheduler},
            worker={"cls": _Process, "options": {"command": command, "logs": Path(folder)}},
            security=security,
        )
        with client_of(cluster) as client:
            announce_dashboard(cluster)
            size = Size(capacity.workers, capacity.workers, capacity.threads_per_worker)
            with Supervisor(client, roll, size, _poll, interval=0) as supervisor:
                yield Pool(client, supervisor, key_file=key_file)
