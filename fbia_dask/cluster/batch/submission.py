"""Workers in batch jobs of their own, through dask-jobqueue's clusters."""

import asyncio
import functools
import secrets
import shlex
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import cast

from distributed.deploy.spec import ProcessInterface

from fbia_dask.cluster.batch.config import ClusterConfig
from fbia_dask.cluster.batch.driver_host import listening_options, log_directory, run_folder
from fbia_dask.cluster.batch.systems.others import GridEngine, HtCondor, Lsf, Pbs
from fbia_dask.cluster.batch.systems.slurm import Slurm
from fbia_dask.cluster.batch.systems.system import System
from fbia_dask.cluster.jobs.setbacks import Setback
from fbia_dask.cluster.jobs.state import Job, JobState, Roll
from fbia_dask.cluster.jobs.supervisor import Size, Supervisor
from fbia_dask.cluster.jobs.worker import WorkerCommand
from fbia_dask.cluster.runtime.blas import ONE_THREAD
from fbia_dask.cluster.runtime.capacity import Capacity
from fbia_dask.cluster.runtime.client import announce_dashboard, client_of
from fbia_dask.cluster.runtime.descriptors import allow_connections
from fbia_dask.cluster.runtime.inspection import expectation, software
from fbia_dask.cluster.runtime.pool import Pool
from fbia_dask.cluster.runtime.quiet import quiet_dask
from fbia_dask.cluster.runtime.servers import Scheduler
from fbia_dask.cluster.runtime.tls import KEY_FILE, credentials, temporary_key
from fbia_dask.errors import RunError
from fbia_dask.notices import logger
from fbia_dask.options.execution import Placement

_POLL_SECONDS = 2
_SYSTEMS: dict[str, Callable[[ClusterConfig], System]] = {
    "slurm": Slurm,
    "pbs": Pbs,
    "lsf": Lsf,
    "sge": GridEngine,
    "htcondor": HtCondor,
}


class _Ledger:
    """The jobs that we have submitted and not yet cancelled."""

    def __init__(self, config: ClusterConfig) -> None:
        self.system: System = _SYSTEMS[config.system](config)
        self.open: set[str] = set()
        self.closed = False
        self.script_is_good = self.system.tries_scripts  # as the preflight has then done

    def cancel(self, ids: set[str]) -> None:
        """Cancel these jobs. If that fails they stay open, and `close` tries again."""
        if ids := ids & self.open:
            with suppress(RunError):
                self.system.cancel(sorted(ids))
                self.open -= ids

    def close(self) -> None:
        """Cancel all jobs with one call, and give them a moment to leave the queue."""
        self.closed = True
        ids, deadline = self.open.copy(), time.monotonic() + 5
        for pause in (0.1, 0.3, 0.6, 1) if ids else ():
            self.cancel(ids)
            if time.monotonic() > deadline:  # the system hardly answers
                return
            time.sleep(pause)
            with suppress(RunError):
                if all(state.is_over for state in self.system.states(sorted(ids)).values()):
                    self.open -= ids
                    return

    def report_leftovers(self) -> None:
        if self.open:
            lines = self.system.cancel_lines(sorted(self.open))
            logger.warning(f"Some jobs may remain. Run: {lines}")


class _BatchJob(ProcessInterface, Job):
    """One worker job. Unlike dask-jobqueue's, it quotes its command and survives being refused."""

    worker_processes = 1  # the worker command starts its own

    def __init__(
        self, scheduler: str, *, command: WorkerCommand, logs: Path, ledger: _Ledger, **_: object
    ) -> None:
        ProcessInterface.__init__(self)
        Job.__init__(self, logs)
        self.job_id, self._ledger = "", ledger
        self._words = command.words(scheduler, self.token)

    @classmethod
    def default_config_name(cls) -> str:
        return "slurm"  # dask-jobqueue asks, and is then given the right one

    def job_script(self) -> str:
        system = self._ledger.system
        threads = "export " + " ".join(f"{name}={value}" for name, value in ONE_THREAD.items())
        lines = [*system.config.prologue, threads, "exec " + shlex.join(self._words)]
        return system.script(lines, self.log)

    def _submit(self) -> None:
        ledger, system = self._ledger, self._ledger.system
        if ledger.closed:
            return
        try:
            self.job_id = system.submit(self.job_script(), self.log)
        except RunError as error:
            may_pass = system.may_relent(str(error), script_is_good=ledger.script_is_good)
            cause = f"{system.name} refuses the worker job: {str(error).rstrip('.')}."
            self.refusal = Setback(cause, may_pass, refused=True)
        else:
            ledger.open.add(self.job_id)
            self.label, ledger.script_is_good = system.label(self.job_id), True

    async def start(self) -> None:
        await asyncio.to_thread(self._submit)
        await super().start()

    async def close(self) -> None:
        await asyncio.to_thread(self._ledger.cancel, {self.job_id})
        await super().close()


def _poll(system: System, submitted: list[Job]) -> dict[str, JobState]:
    jobs = cast(list[_BatchJob], submitted)
    try:
        states = system.states([job.job_id for job in jobs])
    except RunError as error:
        return {job.token: JobState("unknown", f"in an unknown state ({error})") for job in jobs}
    return {job.token: states[job.job_id] for job in jobs}


def _command(
    config: ClusterConfig, expected: tuple[str, str, str], folder: Path, profile: bool = False
) -> WorkerCommand:
    processes = config.processes_per_job
    return WorkerCommand(
        python=config.python or (sys.executable,),
        processes=processes,
        threads=config.cores // processes,
        memory=config.memory // processes,
        expectation=expected,
        key_file=folder / KEY_FILE if config.tls else None,
        interface=config.interface,
        profile=profile,
    )


def capacity(config: ClusterConfig) -> Capacity:
    """The capacity with all jobs running, and their script with placeholders in capitals."""
    folder = Path(config.log_directory).absolute() / "RUN"
    command = _command(config, (software(), "FILE_IN_STORE", "CHECKSUM"), folder)
    job = _BatchJob("SCHEDULER", command=command, logs=folder, ledger=_Ledger(config))
    return Capacity(
        workers=config.job_range[1] * command.processes,
        threads_per_worker=command.threads,
        memory_per_worker=command.memory,
        job_script=job.job_script().replace(job.token, "NAME"),
        remedy="Raise `memory` or lower `cores` in the cluster file",
    )


def preflight(config: ClusterConfig) -> None:
    log_directory(config)
    allow_connections((largest := capacity(config)).workers)
    _Ledger(config).system.check(largest.job_script or "")
    listening_options(config)


@contextmanager
def start_jobs(placement: Placement, config: ClusterConfig, shared_file: Path) -> Iterator[Pool]:
    folder = log_directory(config) / (time.strftime("%Y%m%d-%H%M%S-") + secrets.token_hex(3))
    supervisor: Supervisor | None = None
    with (
        quiet_dask(),
        run_folder(folder, keep=lambda: supervisor is not None and supervisor.had_trouble),
        ExitStack() as stack,
    ):
        key_file = stack.enter_context(temporary_key(folder)) if config.tls else None
        profile = placement.performance_report is not None
        roll, ledger, listening = Roll(), _Ledger(config), listening_options(config)
        stack.callback(ledger.report_leftovers)
        cluster = ledger.system.cluster(
            job_cls=_BatchJob,
            scheduler_cls=Scheduler,
            scheduler_options={"placement": placement, "plugins": [roll], **listening},
            security=credentials(key_file),
            protocol=listening["protocol"],
            silence_logs=False,
            config_name=config.system,
            command=_command(config, expectation(shared_file), folder, profile),
            logs=folder,
            ledger=ledger,
        )
        client = stack.enter_context(client_of(cluster))
        stack.callback(ledger.close)  # first of all, since a second Ctrl-C may cut the rest short
        announce_dashboard(cluster)
        size = Size(*config.job_range, threads_per_job=config.cores)
        poll = functools.partial(_poll, ledger.system)
        with Supervisor(client, roll, size, poll, _POLL_SECONDS) as supervisor:
            yield Pool(client, supervisor, remote=True, key_file=key_file)
