"""Where each condition stands among a study's groups and times."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

Place = tuple[str | None, str]
"""A condition's group and time."""


@dataclass(frozen=True)
class Grid:
    places: tuple[Place, ...]
    """Each condition's place. A group may lack a time."""
    times: tuple[str, ...]
    """Every time that occurs, in order."""
    baseline: int | None = None
    """The condition from which every group starts."""

    @classmethod
    def full(cls, times: int, groups: int = 1) -> Self:
        """Every group at every time, named by their numbers."""
        return cls.of([(str(g), str(t)) for g in range(groups) for t in range(times)])

    @classmethod
    def of(
        cls, places: Sequence[Place], times: Sequence[str] = (), baseline: int | None = None
    ) -> Self:
        """Without `times`, they are in the order in which the places first have them."""
        return cls(tuple(places), tuple(times or dict.fromkeys(t for _, t in places)), baseline)

    @cached_property
    def groups(self) -> tuple[str | None, ...]:
        """The groups with a course of their own. One that has only the baseline is left out."""
        own = (group for k, (group, _) in enumerate(self.places) if k != self.baseline)
        return tuple(dict.fromkeys(own))

    @cached_property
    def cells(self) -> np.ndarray:
        """(groups, times) the condition at each place, or −1. A baseline fills its whole column."""
        cells = np.full((len(self.groups), len(self.times)), -1)
        for k, (group, time) in enumerate(self.places):
            row = slice(None) if k == self.baseline else self.groups.index(group)
            cells[row, self.times.index(time)] = k
        return cells

    @property
    def is_full(self) -> bool:
        return self.cells.size == len(self.places) and self.baseline is None

    @property
    def courses(self) -> list[np.ndarray]:
        """Each group's conditions, by time. Each begins with the baseline, if there is one."""
        return [row[row >= 0] for row in self.cells]

    @property
    def moments(self) -> list[np.ndarray]:
        """Each time's conditions."""
        return [np.unique(column[column >= 0]) for column in self.cells.T]
