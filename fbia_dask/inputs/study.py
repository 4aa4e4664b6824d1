"""A study as it was read: named matrices, one per condition, with their sample sheet."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fbia_dask.inputs.names import counted
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.method.grid import Grid
from fbia_dask.notices import Notice


@dataclass(frozen=True, eq=False, repr=False)
class Condition:
    group: str | None
    time: str
    """The label in the condition column, or the name of the file."""
    samples: tuple[str, ...]
    """Sorted, so that the order of samples in the input cannot change a result."""
    values: Any
    """(samples, genes), untransformed: a float64 array with NaN where missing, or a csr_array."""
    sheet: Sheet

    @cached_property
    def expression(self) -> np.ndarray:
        """The values as a float64 array."""
        values = self.values
        return values if isinstance(values, np.ndarray) else values.astype(np.float64).toarray()

    @property
    def name(self) -> str:
        return self.time if self.group is None else f"{self.group}:{self.time}"

    def keeping(self, kept: np.ndarray) -> "Condition":
        """The samples where the mask `kept` holds."""
        if kept.all():
            return self
        rows = np.flatnonzero(kept).tolist()
        samples = tuple(self.samples[row] for row in rows)
        return replace(self, samples=samples, values=self.values[rows], sheet=self.sheet.take(rows))

    def __repr__(self) -> str:
        return f"{self.name} (n={len(self.samples)})"


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Expression under one or more conditions. Make one with `read_study`; pass it to `fit`.

    Each of its `conditions` has a `name`, the names of its `samples`, and their `expression`: a
    samples × `genes` array, not yet transformed, with NaN where a value is missing.

    Examples
    --------
    >>> study = fbia_dask.read_study("expression.tsv", samples="samples.tsv", condition="tissue")
    >>> {each.name: each.expression.shape for each in study.conditions}
    """

    genes: tuple[str, ...]
    """The identifiers, in the order of the columns of each condition's expression."""
    conditions: tuple[Condition, ...]
    """In order. With groups, any baseline comes first, then the times of each group in turn."""
    ordered: bool
    """Whether the order was stated, or is evident from the labels."""
    notices: tuple[Notice, ...]
    """What was assumed or left out while reading."""
    annotations: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Columns of text that describe the genes, such as their symbols."""
    times: tuple[str, ...] = ()
    """In order, which the conditions alone may not tell if a group lacks one."""
    baseline: str | None = None
    """The condition from which every group starts."""

    def __repr__(self) -> str:
        return f"<Study of {counted(len(self.genes), 'gene')} in {list(self.conditions)}>"


def grid_of(study: Study) -> Grid:
    names = [condition.name for condition in study.conditions]
    baseline = None if study.baseline is None else names.index(study.baseline)
    return Grid.of([(c.group, c.time) for c in study.conditions], study.times, baseline)
