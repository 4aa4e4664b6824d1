"""Work on large arrays side by side, since NumPy, SciPy and the kernels release the GIL."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from fbia_dask.inputs.values import Numbers

Result = TypeVar("Result")

_MOST_THREADS = 4
"""Each holds temporary arrays, and the driver may be on a shared login node."""
_FEWEST_VALUES = 2**19
"""Fewer take some milliseconds anyway."""


def threaded(
    function: Callable[..., Result], *arguments: Iterable[object], values: int
) -> list[Result]:
    """Work as `map` does, but in threads if the work covers enough `values` to be worth it."""
    if values < _FEWEST_VALUES:
        return list(map(function, *arguments))
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    with ThreadPoolExecutor(min(cores, _MOST_THREADS)) as pool:
        return list(pool.map(function, *arguments))


def over_matrices(
    function: Callable[..., Result], matrices: Sequence[Numbers], *arguments: Iterable[object]
) -> list[Result]:
    """Call `function` on each condition's matrix, in threads if the matrices are large."""
    return threaded(function, matrices, *arguments, values=sum(m.size for m in matrices))
