"""The checks of a study's samples, which give a run's warnings and `fbia samples` its table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fbia_dask.inputs.cleaning.storage import Values, dense, means, variances
from fbia_dask.inputs.cleaning.threads import over_matrices, threaded
from fbia_dask.inputs.dataset import Dataset
from fbia_dask.inputs.names import heads_samples, words
from fbia_dask.inputs.sheet import Sheet
from fbia_dask.inputs.traits import read_trait
from fbia_dask.method.preparation.standardise import unit_vectors
from fbia_dask.method.samples import checks
from fbia_dask.method.samples.factors import explained, factors_within
from fbia_dask.method.samples.probe import Probe, evenly, marker_genes, probed_genes

_FEWEST_GENES = 10  # among fewer, one sample can hold much of the variance by chance
_FEWEST_TO_COMPARE = 50  # with fewer genes, samples resemble each other by chance
_MOST_SAMPLES = 2000  # among more, and among cells, a few odd ones are usual and do no harm
# The noisiest sample of twelve public studies has 3.4, among 76 genes, and 3.3 among 1,000. An
# array whose connectivity has z = −9 has 4.4 to 5.5.
_NOISY = 3.5
# Lanes of one library have a gap near 0.01. Of unrelated samples in those studies, 2% at most have
# one below a half, so that gap counts only where a quarter of a condition has it.
_ALIKE, _MANY, _COPIES = 0.5, 0.25, 0.2
_TECHNICAL = re.compile(
    r"\w*batch\w*|(plate|lane|run|date|site|cent(er|re)|chip|slide|flowcell|lab|operator|kit|pool"
    r"|platform|instrument|experiment|rin)s?\d*"
)
_SHEET_ROWS = 6000  # of all conditions together; more would cost seconds and tell the same


class Link(NamedTuple):
    """How far a column of the sheet explains the leading components of one condition."""

    condition: int
    column: str
    shares: np.ndarray
    p_values: np.ndarray
    of_numbers: bool
    """Whether it was read as levels, although they are numbers."""


def sounds_technical(column: str) -> bool:
    return any(map(_TECHNICAL.fullmatch, words(column)))


def _levels(values: Values) -> np.ndarray:
    n = values.shape[0]
    with np.errstate(over="ignore"):
        return np.array([means(values), np.sqrt(variances(values).clip(0) * n / (n - 1))])


def probes_of(
    matrices: Sequence[Values],
    bases: Sequence[np.ndarray],
    names: Sequence[str],
    tested: np.ndarray,
) -> list[Probe]:
    """Summarise each condition by a subset of its genes, on which the samples are checked.

    `matrices` are (samples, genes), `bases` are the covariates, and `tested` is (conditions,
    genes).
    """

    def probe(k: int, genes: np.ndarray, markers: Probe | None = None) -> Probe:
        values, own = dense(matrices[k][:, genes]), tested[k, genes]
        vectors = unit_vectors(values, bases[k]).astype(np.float32) * own[:, None]
        levels = _levels(values)
        levels[1] *= own
        return Probe(np.ascontiguousarray(vectors.T), levels, markers)

    def with_markers(k: int) -> Probe:
        return probe(k, genes, None if markers is None else probe(k, markers))

    sizes, markers = list(map(len, bases)), None
    genes = probed_genes(names, tested, sum(sizes))
    if len(sizes) > 1 and min(sizes) <= _MOST_SAMPLES:
        markers = marker_genes(names, tested, over_matrices(_levels, matrices), sizes)
    return threaded(with_markers, range(len(sizes)), values=sum(sizes) * len(genes))


@dataclass(frozen=True)
class SampleChecks:
    """The checks of a study's samples.

    Each list has an item for each condition, and each array an entry for each of its samples.
    """

    conditions: Sequence[str]
    samples: Sequence[Sequence[str]]
    probes: Sequence[Probe]
    sheets: Sequence[Sheet]
    of_cells: bool

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        conditions, everywhere = dataset.conditions, np.ones(len(dataset.genes), bool)
        tested = np.array([everywhere if c.tested is None else c.tested for c in conditions])
        matrices, bases = [c.expression for c in conditions], [c.covariates for c in conditions]
        probes = [c.probe for c in conditions if c.probe]
        probes = probes or probes_of(matrices, bases, dataset.genes, tested)
        names, samples = [c.name for c in conditions], [c.samples for c in conditions]
        return cls(
            names, samples, probes, [c.sheet for c in conditions], "umi" in dataset.transform
        )

    @cached_property
    def _genes(self) -> list[int]:
        return [int(probe.residuals.any(axis=0).sum()) for probe in self.probes]

    def judges_each(self, k: int) -> bool:
        """Whether samples of condition `k` may be called noisy, mislabelled or replicates."""
        few = len(self.probes[k]) <= _MOST_SAMPLES and not self.of_cells
        return few and self._genes[k] >= _FEWEST_TO_COMPARE

    @cached_property
    def shares(self) -> list[np.ndarray]:
        return list(map(checks.variance_shares, self.probes))

    def dominant(self, k: int) -> np.ndarray:
        large = self.shares[k] > 0.15 + 3 / len(self.probes[k])
        return large & (self._genes[k] >= _FEWEST_GENES)

    @cached_property
    def noise(self) -> list[np.ndarray]:
        return list(map(checks.noise, self.probes))

    def noisy(self, k: int) -> np.ndarray:
        if not self.judges_each(k):
            return np.zeros(len(self.probes[k]), bool)
        return self.noise[k] > _NOISY * (1 + 2 / np.sqrt(self._genes[k]))  # a median of few errs

    @cached_property
    def resembled(self) -> list[np.ndarray]:
        """For each sample, find the other condition that it plainly belongs to, or -1 if none."""
        found = [np.full(len(probe), -1) for probe in self.probes]
        if found[1:] and (judged := list(filter(self.judges_each, range(len(found))))):
            others = checks.resembled([probe.markers or probe for probe in self.probes])
            for k in judged:
                found[k] = np.where(self.noisy(k) | self.dominant(k), -1, others[k])
        return found

    @cached_property
    def replicates(self) -> list[list[np.ndarray]]:
        found: list[list[np.ndarray]] = [[] for _ in self.probes]
        for k in filter(self.judges_each, range(len(found))):
            sets = checks.replicate_sets(self.probes[k], _ALIKE)
            if sets and not self.are_many(k, sets):
                sets = checks.replicate_sets(self.probes[k], _COPIES)
            found[k] = sets
        return found

    def are_many(self, k: int, sets: Sequence[np.ndarray]) -> bool:
        """Whether these sets of replicates show the design, and are not a few accidents."""
        return len(sets) > 2 and sum(map(len, sets)) >= _MANY * len(self.probes[k])

    @cached_property
    def factors(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """(samples, factors) leading components, and their shares of the variance."""
        return list(map(factors_within, self.probes))

    @cached_property
    def links(self) -> list[Link]:
        """Relate each column of the sheet that varies in a condition to its leading components."""
        return [link for k in range(len(self.probes)) for link in self._links(k)]

    def _links(self, k: int) -> Iterator[Link]:
        sheet = self.sheets[k]
        rows = evenly(len(self.probes[k]), max(_SHEET_ROWS // len(self.probes), 200))
        for name, cells in sheet.take(rows.tolist() if len(sheet) else []).columns.items():
            if not name or name in sheet.disputes or heads_samples(name):
                continue
            trait = read_trait(name, cells, labels=name in sheet.categories)
            # Batches are often numbered, in no order that matters.
            numbered = trait.levels is None and all(c.isdigit() or not c for c in cells)
            if numbered := numbered and len(set(cells)) <= min(12, len(cells) // 4):
                trait = read_trait(name, cells, labels=True)
            levels = trait.levels is not None
            if len(set(cells)) < 2 or (levels and len(set(cells)) == len(cells)):
                continue  # before any factor is computed for it
            shares, p_values = explained(self.factors[k][0][rows], trait.values, levels=levels)
            if not np.isnan(shares).all():
                yield Link(k, name, shares, p_values, numbered)
