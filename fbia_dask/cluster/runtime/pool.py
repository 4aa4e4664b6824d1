"""A connected client, and the watch that keeps a run from waiting for ever."""

import threading
from collections.abc import Callable
from pathlib import Path

from distributed import Client

from fbia_dask.cluster.runtime.inspection import expectation, find_fault
from fbia_dask.errors import RunError

_ANSWER_SECONDS = 15

# Looks after the workers. Returns a line while there are none; raises RunError if none will come.
Tend = Callable[[], str | None]


class Pool:
    def __init__(
        self, client: Client, tend: Tend, *, remote: bool = False, key_file: Path | None = None
    ) -> None:
        self.client = client
        self.remote = remote  # workers may be on other machines
        self.key_file = key_file
        self._tend, self._turn = tend, threading.Lock()

    def watch(self) -> str | None:
        """Call about once a second while waiting. Returns a line to show if there is no worker."""
        self.require_scheduler()
        with self._turn:
            return self._tend()

    def require_scheduler(self) -> None:
        if self.client.status != "running":
            raise RunError("The connection to the Dask scheduler was lost. Run the command again.")


class Inspector:
    """Checks workers that we did not launch ourselves, each of them once."""

    def __init__(self, client: Client, shared_file: Path) -> None:
        self._client = client
        self._shared_file = shared_file
        self._checked: set[str] = set()

    def __call__(self) -> str | None:
        try:
            present = self._client.nthreads(callback_timeout=_ANSWER_SECONDS)
            if arrivals := sorted(present.keys() - self._checked):
                self._check(arrivals)
        except OSError:  # if the connection is gone for good, the client's status will say so
            return "The Dask scheduler or one of its workers does not answer."
        return None if present else "Waiting for workers: the Dask scheduler has none."

    def _check(self, workers: list[str]) -> None:
        answers = self._client.run(
            find_fault, *expectation(self._shared_file), workers=workers, on_error="return"
        )
        for worker, answer in answers.items():
            if answer is None:
                self._checked.add(worker)
            elif isinstance(answer, str):
                raise RunError(answer)
            elif not isinstance(answer, OSError):  # which only means that it has just left
                raise RunError(
                    f"The worker at {worker} cannot run fbia-dask ({answer!r}). "
                    "Install the same version of it in the workers' Python environment."
                )
