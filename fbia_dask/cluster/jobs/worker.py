"""What a batch job or a local worker process runs: `python -m fbia_dask.cluster.jobs.worker`.

It takes no task before it has found itself fit, and ends when the scheduler goes. `dask worker`
would do neither the first nor, in the middle of a kernel, the second, and always serves HTTP.
"""

import argparse
import asyncio
import logging
import os
import socket
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from fbia_dask.cluster.runtime.blas import ONE_THREAD
from fbia_dask.errors import RunError

UNFIT = "Unfit worker: "  # starts the last line of the log; the driver looks for it
CONNECT_SECONDS = 60
# With -P, files in the working folder do not stand in for modules of the same name.
_MODULE = ("-P", "-m", "fbia_dask.cluster.jobs.worker")


@dataclass(frozen=True, kw_only=True)
class WorkerCommand:
    python: tuple[str, ...] = (sys.executable,)
    processes: int = 1
    threads: int  # per process
    memory: int  # bytes per process
    expectation: tuple[str, str, str]  # see `inspection`
    key_file: Path | None
    interface: str | None = None
    profile: bool = False

    def words(self, scheduler: str, name: str) -> list[str]:
        words = [*self.python, *_MODULE, scheduler, "--name", name]
        words += ["--processes", str(self.processes), "--threads", str(self.threads)]
        words += ["--memory", str(self.memory), "--expect", *self.expectation]
        words += ["--key-file", str(self.key_file)] if self.key_file else []
        words += ["--interface", self.interface] if self.interface else []
        return words + ["--profile"] * self.profile


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scheduler")
    parser.add_argument("--name", required=True)
    for number in ("--processes", "--threads", "--memory"):
        parser.add_argument(number, type=int, required=True)
    parser.add_argument("--expect", nargs=3, required=True)
    parser.add_argument("--key-file", type=Path)
    parser.add_argument("--interface")
    parser.add_argument("--profile", action="store_true")
    parser.add_argument("--end-with-stdin", action="store_true")
    return parser.parse_args()


def _end_with_stdin() -> None:
    """End this process with its parent, whose end of the pipe closes however it dies."""
    os.read(0, 1)
    os._exit(0)


def reach_scheduler(scheduler: str, interface: str | None) -> dict[str, str]:
    """Listen only where the scheduler is reached. Dask would listen on every interface.

    The scheduler is up before any worker starts, so a closed port is final. A network may return.
    """
    host, _, port = scheduler.partition("://")[2].rpartition(":")
    deadline = time.monotonic() + CONNECT_SECONDS
    while True:
        try:
            with socket.create_connection((host, int(port)), CONNECT_SECONDS / 4) as probe:
                return {"interface": interface} if interface else {"host": probe.getsockname()[0]}
        except OSError as error:
            if isinstance(error, ConnectionRefusedError) or time.monotonic() > deadline:
                raise RunError(
                    f"{socket.gethostname()} cannot reach the scheduler at {scheduler} ({error}). "
                    "Unless the run has ended, set `interface` in the cluster file to a network "
                    "that both are on."
                ) from None
        time.sleep(2)


def _run_several(name: str, processes: int) -> int:
    """Run several worker processes and end when any does, so that the job is replaced whole."""
    command = [sys.executable, *_MODULE, *sys.argv[1:]]
    command += ["--processes", "1", "--end-with-stdin"]
    children = [
        subprocess.Popen([*command, "--name", f"{name}.{index}"], stdin=subprocess.PIPE)
        for index in range(processes)
    ]
    _, status = os.wait()
    for child in children:
        child.terminate()
    code = os.waitstatus_to_exitcode(status)
    return code if code >= 0 else 128 - code


async def _serve(given: argparse.Namespace) -> int:
    listening = reach_scheduler(given.scheduler, given.interface)

    from fbia_dask.cluster.runtime.inspection import other_software, unseen_store

    if fault := other_software(given.expect[0]):
        raise RunError(UNFIT + fault)
    if fault := await unseen_store(*given.expect[1:]):  # which another node might see
        raise RunError(fault)

    from fbia_dask.cluster.runtime.servers import Worker
    from fbia_dask.cluster.runtime.tls import credentials

    logging.getLogger("distributed").setLevel(logging.WARNING)
    async with Worker(
        given.scheduler,
        name=given.name,
        nthreads=given.threads,
        memory_limit=given.memory,
        security=credentials(given.key_file),
        death_timeout=CONNECT_SECONDS,
        profile=given.profile,
        **listening,
    ) as worker:
        await worker.finished()
    os._exit(0)  # without waiting for a kernel that is still running


def main() -> int:
    given = _parse()
    os.environ.update(ONE_THREAD)  # here, since a container may drop the job's variables
    if given.end_with_stdin:
        threading.Thread(target=_end_with_stdin, daemon=True).start()
    if given.processes > 1:
        return _run_several(given.name, given.processes)
    try:
        return asyncio.run(_serve(given))
    except RunError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    sys.exit(main())
