"""Which kind of network a result holds, in the words of every output."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fbia_dask.results.finished import FinishedRun


@dataclass(frozen=True)
class NetworkKind:
    key: str
    """As files record it."""
    title: str
    meaning: str
    measure: str
    """What the column `partial_correlation` holds."""

    def __str__(self) -> str:
        return f"{self.title}: {self.meaning}."


DIRECT = NetworkKind(
    "direct",
    "Direct-dependence network",
    "an edge joins genes that stay correlated given the neighbours of one of them, if it has any",
    "partial correlation",
)
CO_EXPRESSION = NetworkKind(
    "co-expression",
    "Co-expression network",
    "an edge joins genes that are correlated, directly or through others",
    "correlation",
)


def network_kind(run: FinishedRun) -> NetworkKind:
    return CO_EXPRESSION if run.settings["separators"] == "none" else DIRECT
