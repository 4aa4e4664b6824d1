"""Several independent runs on one cluster, each driven by a thread of its own."""

import threading
from collections.abc import Callable, Sequence
from concurrent import futures

from fbia_dask.pipeline.running.progress import Tally
from fbia_dask.pipeline.running.runner import Runner

_LOOK_SECONDS = 0.5


def side_by_side(
    runner: Runner, tally: Tally, runs: Sequence[Callable[[Runner], None]], width: int
) -> None:
    """Call each run with a branch of the runner, `width` at a time. One failure stops them all."""
    stop = threading.Event()

    def drive(run: Callable[[Runner], None]) -> None:
        if not stop.is_set():
            try:
                run(runner.branch(stop))
            except futures.CancelledError:
                if not stop.is_set():  # Dask cancelled its tasks, and we did not
                    raise
            except BaseException:
                stop.set()
                raise

    with futures.ThreadPoolExecutor(width, "fbia-driver") as threads:
        try:
            waiting = {threads.submit(drive, run) for run in runs}
            while waiting:
                ended, waiting = futures.wait(waiting, _LOOK_SECONDS)
                for each in ended:
                    each.result()
                tally.done += 0 if stop.is_set() else len(ended)
                runner.attend(tally)
        finally:
            stop.set()
