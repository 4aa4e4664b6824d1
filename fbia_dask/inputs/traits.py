"""A column of the sample sheet as a trait: numbers or levels, with gaps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fbia_dask.inputs.names import MISSING
from fbia_dask.inputs.sheet import as_number


@dataclass(frozen=True)
class Trait:
    name: str
    values: np.ndarray
    """(samples,) numbers, or positions in `levels`; NaN where missing."""
    levels: tuple[str, ...] | None = None
    """None for numbers."""

    @property
    def known(self) -> np.ndarray:
        return ~np.isnan(self.values)

    def design(self) -> np.ndarray:
        """(samples, columns): the numbers, or an indicator of each level."""
        if self.levels is None:
            return self.values[:, None]
        return (self.values[:, None] == np.arange(len(self.levels))).astype(float)


def words_among_numbers(cells: Sequence[str]) -> list[str]:
    """Find the cells that keep a column of mostly numbers from being read as numbers."""
    distinct = set(cells).difference(MISSING)
    words = sorted(cell for cell in distinct if as_number(cell) is None)
    return words if 2 * len(words) < len(distinct) else []


def read_trait(name: str, cells: Sequence[str], *, labels: bool = False) -> Trait:
    """Read a column of the sheet as a numeric trait or as levels.

    It is numeric if all its cells are numbers with more than two values, unless `labels` is set.
    """
    numbers = {cell: as_number(cell) for cell in set(cells).difference(MISSING)}
    numeric = None not in numbers.values()
    if numeric and not labels and len(set(numbers.values())) > 2:
        return Trait(name, np.array([numbers.get(cell) for cell in cells], float))
    # Among numbers, 1 and 1.0 are one level.
    keys = {
        cell: (number if numeric else 0, "" if numeric else cell)
        for cell, number in numbers.items()
    }
    spelt = {keys[cell]: cell for cell in sorted(keys, reverse=True)}
    codes = {key: code for code, key in enumerate(sorted(spelt))}
    values = np.array([codes[keys[cell]] if cell in keys else np.nan for cell in cells], float)
    return Trait(name, values, tuple(spelt[key] for key in codes))
