"""Work on large arrays side by side, since NumPy, SciPy and the kernels release the GIL."""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from fbia_dask.inputs.values import Numbers

Result = TypeVar("Result")

_MOST_THREADS = 4
"""Each holds temporary arrays, and the driver may be on a shared login node."""
_FEWEST_VALUES = 2**19
"""Fewer take some milliseconds anyway."""
_thread = threading.local()


def threaded(
    function: Callable[..., Result], *arguments: Iterable[object], values: int
) -> list[Result]:
    """Work as `map` does, but in threads if the work covers enough `values` to be worth it."""
    calls = list(zip(*arguments, strict=False))
    affinity = getattr(os, "sched_getaffinity", None)
    cores = min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MOST_THREADS)
    # Within a thread of many that fill the cores, more would only take turns at the GIL.
    if values < _FEWEST_VALUES or len(calls) < 2 or getattr(_thread, "crowded", False):
        return [function(*call) for call in calls]
    crowding = partial(setattr, _thread, "crowded", len(calls) >= 2 * cores)
    with ThreadPoolExecutor(cores, initializer=crowding) as pool:
        return list(pool.map(lambda call: function(*call), calls))


def over_matrices(
    function: Callable[..., Result], matrices: Sequence[Numbers], *arguments: Iterable[object]
) -> list[Result]:
    """Call `function` on each condition's matrix, in threads if the matrices are large."""
    return threaded(function, matrices, *arguments, values=sum(m.size for m in matrices))
