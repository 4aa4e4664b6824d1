"""The numbers that a run computes on: complete, transformed and filtered."""

from dataclasses import dataclass, field, replace

import numpy as np

from fbia_dask.inputs.coverage import Coverage
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.method.grid import Grid
from fbia_dask.method.samples.probe import Probe
from fbia_dask.notices import Notice


@dataclass(frozen=True)
class ConditionData:
    name: str
    """Unique in the dataset; "GROUP:TIME" in a design with groups."""
    group: str | None
    time: str
    """The label in the condition column; equal to `name` without groups."""
    samples: tuple[str, ...]
    expression: np.ndarray
    """(n, genes) float64, or float32 after `umi`; finite. A tested gene varies."""
    covariates: np.ndarray
    """(n, rank) orthonormal columns, orthogonal to the intercept; rank may be 0."""
    discrete: np.ndarray
    """(n, discrete nodes) level codes, 0 .. levels - 1 within this condition."""
    subjects: tuple[str, ...] | None = None
    """With --subject: one per sample, all different."""
    tested: np.ndarray | None = None
    """(genes,) unless all are. The column of an untested gene holds only its level."""
    sheet: Sheet = field(default_factory=Sheet)
    """A row for each sample. Where samples were averaged, it is the first one's."""
    effects: np.ndarray | None = None
    """With covariates of the sheet: (rank, genes), what they add to a gene along each column of
    `covariates`, in standard deviations of the rest."""
    probe: Probe | None = None
    """Some genes as they were before they were ranked, which hides what is wrong with a sample."""


@dataclass(frozen=True)
class Counts:
    """One condition's analysed genes as they were counted. Stores use the fields' names."""

    counts: np.ndarray
    """(n, genes) of the smallest unsigned type."""
    sizes: np.ndarray
    """(n,) the libraries' sizes. Empty for cells, which no scaling frees of depth."""
    depths: np.ndarray
    """(n,) of cells, and otherwise empty."""
    named: int
    """So many of the condition's first covariates are the sheet's. The others are depth."""


@dataclass(frozen=True)
class Unranked:
    """One condition's genes before they were moved towards ranks. Stores use the fields' names."""

    moved: np.ndarray
    """(genes,)"""
    values: np.ndarray
    """(n, moved genes) float32, with mean 0 and variance 1."""


@dataclass
class Dataset:
    genes: tuple[str, ...]
    """Unique names of the continuous nodes."""
    discrete_nodes: tuple[str, ...]
    conditions: tuple[ConditionData, ...]
    grid: Grid
    notices: tuple[Notice, ...]
    transform: tuple[str, ...]
    """The steps applied, with `auto` as what it chose."""
    annotations: dict[str, tuple[str, ...]]
    """The study's, for all its genes."""
    ordered: bool = False
    """Whether the conditions follow one another, as times do."""
    coverage: Coverage | None = None
    """None for a subsample."""
    counts: tuple[Counts, ...] = ()
    """Of each condition, if the input was counts."""
    unranked: tuple[Unranked, ...] = ()
    """Of each condition, unless counts are kept, or the run changed every gene's shape."""

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.genes + self.discrete_nodes

    @property
    def has_gaps(self) -> bool:
        """Whether some gene is untested in some condition."""
        return any(condition.tested is not None for condition in self.conditions)

    def free_values(self) -> None:
        """Drop the expression in all its forms, for all who hold this dataset. The design stays.

        A run calls it once its store has them, since its workers need as much memory again.
        """
        bare = (replace(c, expression=np.empty((len(c.samples), 0))) for c in self.conditions)
        self.conditions, self.counts, self.unranked = tuple(bare), (), ()
