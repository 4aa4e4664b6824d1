"""Runs stages on Dask, skipping the tasks whose journalled work is intact."""

import contextlib
import copy
import dataclasses
import errno
import queue
import threading
import time
import uuid
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar

from fbia_dask.errors import RunError, StoreError
from fbia_dask.notices import logger
from fbia_dask.pipeline.records.soundness import Bounds
from fbia_dask.pipeline.running.progress import Lines, Silence, Tally
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store import journal
from fbia_dask.store.journal import Receipt
from fbia_dask.store.patience import may_pass, patiently
from fbia_dask.store.sealed import Sealed, Writer, find_damaged

if TYPE_CHECKING:
    from distributed import Client, Future

    from fbia_dask.cluster.connect import Pool

KEPT = "Finished work is kept: the same command continues the run."
_VERIFY_BYTES = 256 << 20
_WATCH_SECONDS = 1
_REMINDER_SECONDS = 60

Label = TypeVar("Label")
Value = TypeVar("Value")
_Arrivals: TypeAlias = "queue.SimpleQueue[list[tuple[Future[Value], Value]] | BaseException]"


@dataclass(frozen=True)
class Tasks:
    """All tasks of one stage."""

    name: str
    folder: str
    """From `layout.stage_folder`; its key must cover all that the tasks' output depends on."""
    function: Callable[..., Receipt]
    arguments: Sequence[tuple[object, ...]]
    """One tuple of the function's arguments for each task."""
    bounds: Bounds | None = None
    """The sizes that files left by an earlier command must fit, or they are computed again."""
    together: int = 1
    """How many go to a worker as one task of Dask's, which is worth it if they are very short."""


def tasks_of(
    job: Job, stage: str, function: Callable[..., Receipt], arguments: Sequence[tuple[object, ...]]
) -> Tasks:
    """The function gets the job, then the task's own arguments."""
    return Tasks(stage, job.folder(stage), function, [(job, *own) for own in arguments], job.bounds)


def explain(error: Exception, root: Path) -> RunError:
    """A failure in the user's terms, with what to do next."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        cause = f"there is no room left for {root} ({error.strerror}). Free some space."
    elif isinstance(error, MemoryError):
        cause = "it ran out of memory. `fbia plan` says how much it needs."
    elif type(error).__name__ == "KilledWorker":
        unknown = ["Their logs say why. Common causes are too little memory or wall time."]
        cause = " ".join(["its workers keep dying.", *getattr(error, "__notes__", unknown)])
    elif isinstance(error, OSError) and error.errno != errno.ENOENT and may_pass(error):
        cause = f"the file system of {root} keeps failing ({error}). Try again once it works."
    elif isinstance(error, FileNotFoundError):
        cause = f"{root} was removed or taken over by another run ({error})."
    else:
        cause = f"{type(error).__name__}: {error}."
    return RunError(f"The run stopped: {cause} {KEPT}")


class Runner:
    def __init__(self, pool: "Pool", writer: Writer, progress: Lines) -> None:
        self._pool, self._root, self._progress = pool, writer.root, progress
        self._stop: threading.Event | None = None
        self._watched = self._reminded = 0.0
        self._reason: str | None = None

    def within(self, writer: Writer) -> "Runner":
        """A runner on the same cluster and display, for another store."""
        other = copy.copy(self)
        other._root = writer.root
        return other

    def branch(self, stop: threading.Event) -> "Runner":
        """A runner for another thread. It shows no progress, and gives up once `stop` is set.

        The original runner must call `attend` meanwhile, since branches do not watch the cluster.
        """
        other = copy.copy(self)
        other._progress, other._stop = Silence(), stop
        return other

    def attend(self, tally: Tally) -> None:
        """Look after the cluster and show this progress. Call it about once a second."""
        if tally.finished:
            self._progress.show(tally)
        else:
            self._watch([tally])

    def run(self, stage: Tasks) -> list[Receipt]:
        """Run the stage's unfinished tasks, and return the receipts of all in their order."""
        done = self._intact(stage)
        tally = Tally(stage.name, len(stage.arguments), len(done))
        self._progress.show(tally)
        todo = [task for task in range(len(stage.arguments)) if task not in done]
        groups = [todo[at : at + stage.together] for at in range(0, len(todo), stage.together)]
        perform = partial(_perform, stage.function, remote=self._pool.remote)
        calls = [partial(perform, [stage.arguments[task] for task in own]) for own in groups]
        labels = dict(zip(self._map(stage.name, calls), groups, strict=True))
        with contextlib.closing(self._gather(labels, [tally])) as batches:
            for arrived in filter(None, batches):
                batch = [pair for both in arrived for pair in zip(*both, strict=True)]
                journal.append(self._root / stage.folder, batch)
                done.update(batch)
                tally.done += len(batch)
                self._progress.show(tally)
        return [done[task] for task in range(len(stage.arguments))]

    def _map(self, name: str, calls: Sequence[Callable[[], Value]]) -> "list[Future[Value]]":
        token = uuid.uuid4().hex  # the dashboard shows the name before it
        keys = [(f"{name}-{token}", index) for index in range(len(calls))]
        opaque = list(map(_Call, calls))
        return self._pool.client.map(_Call.evaluate, opaque, key=keys, pure=False) if calls else []

    def _intact(self, stage: Tasks) -> dict[int, Receipt]:
        """The journalled tasks whose files pass their checksums."""
        found = journal.read(self._root / stage.folder)
        found = {task: found[task] for task in range(len(stage.arguments)) if task in found}
        files = [
            stage.bounds.vetted(file, task) if stage.bounds and file is receipt.file else file
            for task, receipt in found.items()
            for file in receipt.files
        ]
        damaged: set[Sealed] = set()
        if files:
            parts = min(len(files), 1 + sum(file.size for file in files) // _VERIFY_BYTES)
            calls = [partial(find_damaged, self._root, files[i::parts]) for i in range(parts)]
            labels = dict.fromkeys(self._map("verify", calls))
            tally = Tally(f"verify {stage.name}", parts, 0)
            with contextlib.closing(self._gather(labels, [tally] if parts > 1 else [])) as batches:
                for batch in batches:
                    damaged.update(file for _, flawed in batch for file in flawed)
                    tally.done += len(batch)
        if damaged:
            logger.warning(
                f"{len(damaged)} file(s) of the store are missing or damaged and are computed "
                f"again, such as {min(damaged).name}."
            )
        return {task: r for task, r in found.items() if damaged.isdisjoint(r.files)}

    def _gather(
        self, labels: "dict[Future[Value], Label]", tallies: list[Tally]
    ) -> Generator[list[tuple[Label, Value]], None, None]:
        """Yield batches of (label, result), watching the cluster all the while."""
        arrivals: _Arrivals[Value] = queue.SimpleQueue()
        client = self._pool.client
        # Gathering blocks if a worker dies with a result, so it gets a thread of its own.
        threading.Thread(
            target=_collect, args=(client, list(labels), arrivals), daemon=True
        ).start()
        try:
            while labels:
                self._watch(tallies)
                try:
                    batch = arrivals.get(timeout=_WATCH_SECONDS)
                except queue.Empty:
                    continue
                if isinstance(batch, BaseException):
                    self._pool.watch()  # a lost cluster explains more than its cancelled tasks
                    raise batch if isinstance(batch, Exception) else RuntimeError(repr(batch))
                yield [(labels.pop(future), result) for future, result in batch]
        finally:
            if labels:
                with contextlib.suppress(Exception):
                    client.cancel(list(labels))

    def _watch(self, tallies: list[Tally]) -> None:
        if self._stop is not None:
            if self._stop.is_set():
                raise CancelledError
            return
        now = time.monotonic()
        if now - self._watched < _WATCH_SECONDS:
            return
        self._watched, reason = now, self._pool.watch()
        if reason and (reason != self._reason or now - self._reminded > _REMINDER_SECONDS):
            logger.info(reason)
            self._reminded = now
        self._reason = reason
        for tally in tallies:
            if reason and not tally.done:
                tally.started = now  # time in the queue says nothing of the tasks' pace
            elif not (reason or tally.finished):
                self._progress.show(tally)


class _Call(Generic[Value]):
    """A task's function and arguments, opaque so that Dask does not search or rebuild them."""

    def __init__(self, call: Callable[[], Value]) -> None:
        self.call = call

    def evaluate(self) -> Value:
        return self.call()


def _perform(
    function: Callable[..., Receipt], arguments: Sequence[tuple[object, ...]], *, remote: bool
) -> list[Receipt]:
    """Perform and time some tasks. On another machine, try again if their input seems damaged.

    The input is known to be whole, so a shared file system may only be slow to show it. Dask's own
    retries would follow at once, and also after errors that cannot pass.
    """

    def timed(*given: object) -> Receipt:
        started = time.perf_counter()
        return dataclasses.replace(function(*given), seconds=time.perf_counter() - started)

    perform = patiently(timed, lambda error: isinstance(error, StoreError)) if remote else timed
    return [perform(*given) for given in arguments]


def _collect(
    client: "Client", futures: "list[Future[Value]]", arrivals: "_Arrivals[Value]"
) -> None:
    from distributed import as_completed

    try:
        completed = as_completed(futures, loop=client.loop)
        futures.clear()  # so that gathered results are released
        for batch in completed.batches():
            failed = [future for future in batch if future.status in ("error", "cancelled")]
            batch = [future for future in batch if future not in failed]
            arrivals.put(list(zip(batch, client.gather(batch), strict=True)))
            for future in failed:
                future.result()
    except BaseException as error:
        arrivals.put(error)
