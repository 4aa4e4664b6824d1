"""How the cores of a big machine are shared among processes."""

import math
from dataclasses import dataclass

from fbia_dask.options.declare import integer, option
from fbia_dask.options.execution import Placement

# Tasks hold the GIL for about a twentieth of their time, so the threads of one process queue for
# it well before they number twenty.
MOST_THREADS = 16
_EASY_THREADS = 8


@dataclass(frozen=True, kw_only=True)
class Spread(Placement):
    """Local worker processes with several threads each. A run chooses it, and no flag does."""

    threads: int = option(1, integer(1), "Of each process.")


def spreads(placement: Placement, cores: int) -> list[Spread]:
    """The ways to use more cores than one process can, best first. Later ones take less memory."""
    if cores <= MOST_THREADS:
        return []
    counts = range(2, math.ceil(cores / _EASY_THREADS) + 1)

    def merit(count: int) -> tuple[bool, int, int]:
        return cores // count <= MOST_THREADS, count * min(cores // count, MOST_THREADS), count

    given = vars(placement) | {"processes": True}
    return [
        Spread.pick(given | {"workers": count, "threads": cores // count})
        for count in sorted(counts, key=merit, reverse=True)
    ]
