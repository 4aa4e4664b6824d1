"""A job is a batch system's job or a local process, and brings one or more workers."""

import secrets
import signal
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from distributed import Scheduler, SchedulerPlugin

from fbia_dask.cluster.jobs.setbacks import Setback
from fbia_dask.cluster.jobs.worker import UNFIT

_TAIL_LINES = 12
_TAIL_BYTES = 4000

# `stuck` is waiting for a reason that will not go away, and `evicted` ended by no fault of its own.
Phase = Literal["unknown", "waiting", "held", "stuck", "starting", "ending", "ended", "evicted"]


@dataclass(frozen=True)
class JobState:
    phase: Phase
    detail: str = ""

    @property
    def is_over(self) -> bool:
        return self.phase in ("ended", "evicted")

    @property
    def may_be_running(self) -> bool:
        return self.phase in ("unknown", "starting", "ending")


GONE = JobState("ended", "it left the queue")


def describe_exit(code: int) -> str:
    """Put an exit code in words. A signal is negative, or from a shell 128 plus its number."""
    number = -code if code < 0 else code - 128
    if number == signal.SIGKILL:
        return "it was killed, by hand or for lack of memory"
    if number in set(signal.Signals):
        return f"it was stopped by {signal.Signals(number).name}"
    return f"it ended with exit code {code}"


class Job:
    label = "A job"  # as the user knows it, once it has started
    refusal: Setback | None = None  # why it could not be started
    lost_at: float | None = None

    def __init__(self, logs: Path) -> None:
        self.token = secrets.token_hex(4)  # its workers are named TOKEN or TOKEN.INDEX
        self.log = logs / f"worker-{self.token}.log"
        self.state, self.phase_since = JobState("unknown"), time.monotonic()

    def log_tail(self) -> list[str] | None:
        try:
            with self.log.open("rb") as stream:
                stream.seek(max(0, self.log.stat().st_size - _TAIL_BYTES))
                return stream.read().decode(errors="replace").splitlines()[-_TAIL_LINES:]
        except OSError:
            return None

    def unfitness(self) -> str | None:
        found = [line for line in self.log_tail() or [] if line.startswith(UNFIT)]
        return found[0].removeprefix(UNFIT) if found else None

    def account_of_loss(self) -> str:
        if self.state.phase == "starting":
            cause = "it still runs but does not answer; its node or the network may have failed"
        elif self.state.is_over:
            cause = self.state.detail
        else:
            cause = f"it is now {self.state.detail}"
        return f"{self.label} was lost: {cause}."

    def account_of_failure(self) -> str:
        cause = self.state.detail if self.state.is_over else "it hangs"
        text = f"{self.label} brought no worker: {cause}."
        tail = self.log_tail()
        if tail is None and self.state.phase != "evicted":
            return (
                f"{text} It left no log. If the nodes cannot write to {self.log.parent.parent}, "
                "set `log_directory` in the cluster file to a shared folder."
            )
        return "\n    ".join([f"{text} Its log, {self.log}, ends:", *tail]) if tail else text


class Roll(SchedulerPlugin):
    """Which jobs' workers have come and gone. Unlike polling, it misses no short visit."""

    def __init__(self) -> None:
        self.present: dict[str, str] = {}  # worker's address: job's token
        self.arrived: set[str] = set()
        self.departed: set[str] = set()

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        token = str(scheduler.workers[worker].name).partition(".")[0]
        self.present[worker] = token
        self.arrived.add(token)

    def remove_worker(self, scheduler: Scheduler, worker: str, **keywords: object) -> None:
        if token := self.present.pop(worker, None):
            self.departed.add(token)

    def workers_of(self, job: Job) -> list[str]:
        return [worker for worker, token in self.present.copy().items() if token == job.token]
