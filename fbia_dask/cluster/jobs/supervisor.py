"""Keeps the right number of jobs alive, and knows when waiting for them is hopeless.

Dask's `adapt()` would submit again at once after a refusal, and counts a job that has died in the
queue as a worker on its way.
"""

import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from distributed import Client, KilledWorker

from fbia_dask.cluster.jobs.setbacks import Setback, Setbacks
from fbia_dask.cluster.jobs.state import Job, JobState, Roll
from fbia_dask.errors import RunError
from fbia_dask.notices import logger

PATIENCE_SECONDS = {"stuck": 10, "held": 600, "starting": 600, "ending": 600}
INQUEST_SECONDS = (
    15  # for the batch system to say why a job was lost; cancelling it would hide that
)
SURPLUS_SECONDS = 60  # longer than the gap between two stages, so that jobs outlive it
SLOWEST_POLL_SECONDS = 30

Poll = Callable[[list[Job]], dict[str, JobState]]  # the states of jobs, by token


@dataclass(frozen=True)
class Size:
    least: int  # jobs
    most: int
    threads_per_job: int


class Supervisor:
    def __init__(self, client: Client, roll: Roll, size: Size, poll: Poll, interval: float) -> None:
        """`interval` is the least number of seconds between two polls."""
        self.had_trouble = False
        self._client, self._cluster = client, client.cluster
        self._roll, self._size, self._poll, self._interval = roll, size, poll, interval
        self._setbacks, self._arrivals = Setbacks(), 0
        self._batch = size.most  # how many jobs may be submitted at once
        self._told: set[str] = set()
        self._last_loss = ""
        self._polled_at = self._changed_at = self._needed_at = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, KilledWorker) and self._last_loss:
            error.add_note(self._last_loss)
        if error is None and (lost := list(self._lost().values())):
            self._refresh(lost)
            for job in lost:
                self._mourn(job)

    def __call__(self) -> str | None:
        if len(self._roll.arrived) > self._arrivals:
            self._arrivals, self._setbacks = len(self._roll.arrived), Setbacks()
        lost, arrived = self._lost(), self._roll.arrived
        awaited = {name: job for name, job in self._jobs().items() if job.token not in arrived}
        for job in lost.values():
            if job.lost_at is None:
                job.lost_at = self._changed_at = time.monotonic()
        # Ask often just after a change, and seldom during a long wait.
        now = time.monotonic()
        pause = min(max(self._interval, (now - self._changed_at) / 4), SLOWEST_POLL_SECONDS)
        if now - self._polled_at >= pause:
            self._refresh([job for job in (lost | awaited).values() if not job.refusal])
        self._drop_lost(lost)
        self._drop_failed(awaited)
        self._resize()
        return None if self._roll.present else self._describe_wait()

    def _jobs(self) -> dict[str, Job]:
        return self._cluster.workers.copy()

    def _lost(self) -> dict[str, Job]:
        return {name: job for name, job in self._jobs().items() if job.token in self._roll.departed}

    def _drop(self, names: list[str]) -> None:
        if names:
            self._cluster.sync(self._cluster.scale_down, names)

    def _refresh(self, jobs: list[Job]) -> None:
        if not jobs:
            return
        states = self._poll(jobs)
        self._polled_at = time.monotonic()
        for job in jobs:
            if states[job.token].phase != job.state.phase:
                job.phase_since = self._changed_at = self._polled_at
            job.state = states[job.token]

    def _drop_lost(self, lost: dict[str, Job]) -> None:
        for name, job in lost.items():
            waited = self._polled_at - (job.lost_at or math.inf)
            if waited >= (INQUEST_SECONDS if job.state.may_be_running else 0):
                self._mourn(job)
                self._drop([name])
                self._setbacks = Setbacks()  # its place is free, so a refused job may now be taken

    def _mourn(self, job: Job) -> None:
        self.had_trouble, self._last_loss = True, job.account_of_loss()
        logger.warning(f"{self._last_loss} Its tasks will be redone.")

    def _drop_failed(self, awaited: dict[str, Job]) -> None:
        def is_overdue(job: Job) -> bool:
            patience = PATIENCE_SECONDS.get(job.state.phase, math.inf)
            return self._polled_at - job.phase_since > patience

        awaited = {
            name: job for name, job in awaited.items() if job.token not in self._roll.arrived
        }
        held = [job for job in awaited.values() if job.state.phase == "held"]
        failed = {
            name: job
            for name, job in awaited.items()
            # Whoever holds a job would not want it replaced.
            if job.refusal or job.state.is_over or (is_overdue(job) and job not in held)
        }
        for job in held if self._roll.present else []:  # without workers, the wait is described
            if job.state.detail not in self._told:
                self._told.add(job.state.detail)
                logger.warning(f"{job.label} is {job.state.detail}. The run goes on without it.")
        self._drop(list(failed))
        for job in failed.values():
            self._note(job.refusal or self._setback_of(job))
        left = len(self._cluster.worker_spec)
        if held and len(held) == left and all(map(is_overdue, held)):
            raise RunError(
                f"{held[0].label} stays {held[0].state.detail}, and no job is working. Run the "
                "command again once jobs are no longer held; the site's staff can say why they are."
            )
        if self._setbacks.hopeless and self._setbacks.last and not (left or self._roll.present):
            raise RunError(f"Workers do not start. {self._setbacks.last.cause}")

    def _setback_of(self, job: Job) -> Setback:
        self.had_trouble, has_worked = True, bool(self._roll.arrived)
        if (fault := job.unfitness()) and not has_worked:
            raise RunError(fault)
        if job.state.phase == "stuck":  # and so would every replacement be
            cause = f"{job.label} can never start: the queue says {job.state.detail}."
            if not self._roll.present:
                raise RunError(f"{cause} Change what the cluster file asks for.")
            return Setback(cause, may_pass=False)
        return Setback(job.account_of_failure(), has_worked or job.state.phase == "evicted")

    def _note(self, setback: Setback) -> None:
        """Record a setback. Warn of each new cause of refusal, and the first failure in a row."""
        last = self._setbacks.last
        if setback.refused:
            self._batch, is_news = 1, setback.cause not in self._told
            self._told.add(setback.cause)
        else:
            is_news = last is None or last.refused
        if is_news:
            logger.warning(f"Some workers do not start, and will be tried again. {setback.cause}")
        others_wait = setback.refused and bool(self._cluster.worker_spec)
        self._setbacks.note(setback, harmless=others_wait or bool(self._roll.present))

    def _resize(self) -> None:
        now, have, wanted = time.monotonic(), len(self._cluster.worker_spec), self._wanted()
        if wanted >= have:
            self._needed_at = now
        elif now - self._needed_at > SURPLUS_SECONDS:
            self._release(have - wanted)
        jobs = self._jobs().values()
        all_are_taken = len(jobs) == have and not any(job.refusal for job in jobs)
        if wanted > have and all_are_taken and self._setbacks.take_turn():
            self._changed_at = now
            self._cluster.scale(min(wanted, have + self._batch))
            self._batch = min(2 * self._batch, self._size.most)

    def _wanted(self) -> int:
        size = self._size
        if size.least == size.most:
            return size.most
        # Dask counts in workers, or in threads as long as it has seen no worker.
        target = self._client.sync(self._client.scheduler.adaptive_target)
        workers_per_job = Counter(self._roll.present.copy().values())
        per_job = max(workers_per_job.values(), default=size.threads_per_job)
        return min(max(math.ceil(target / per_job), size.least), size.most)

    def _release(self, surplus: int) -> None:
        """Give back queued jobs first, then idle ones whose results have been moved."""
        tasks, lost = self._client.processing(), self._lost()
        workers = {name: self._roll.workers_of(job) for name, job in self._jobs().items()}
        idle = [name for name, own in workers.items() if not any(map(tasks.get, own))]
        for name in sorted(idle, key=lambda name: bool(workers[name]))[:surplus]:
            own = workers[name]
            if name not in lost and (
                not own or self._client.retire_workers(own, close_workers=False)
            ):
                self._drop([name])

    def _describe_wait(self) -> str | None:
        jobs = [job for job in self._jobs().values() if job.state.detail and not job.lost_at]
        details = Counter(job.state.detail for job in jobs)
        if counts := "; ".join(f"{count} {detail}" for detail, count in details.most_common()):
            return f"Waiting for workers: {counts}."
        if (last := self._setbacks.last) and last.refused:
            return f"Waiting for workers. {last.cause}"
        return "Waiting for workers to start." if last or self._cluster.worker_spec else None
