"""The sizes of an analysis, from which each stage states its needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fbia_dask.method.integration.integrator import Integrator
from fbia_dask.method.kernels.correlations import has_matrix
from fbia_dask.method.posterior.sampling import listed_share
from fbia_dask.method.separators.screening import neighbourhood_cap
from fbia_dask.options.settings import Settings
from fbia_dask.pipeline.planning import costs
from fbia_dask.pipeline.records.shortlist import strongest_share
from fbia_dask.pipeline.records.tiles import Tiling

_LARGEST_ASSUMED = {"screening": np.inf, "forward": 64, "none": 0}
_MOST_SCANNED = 0.1  # of all pairs; scoring a longer shortlist one by one costs as much as all
EDGES_PER_GENE = 4  # networks are sparse, and this is the guess at how sparse


@dataclass(frozen=True)
class Workload:
    tiling: Tiling
    samples: tuple[int, ...]
    """The number of samples in each condition."""
    settings: Settings
    integrator: Integrator
    sampled: Sequence[np.ndarray] | None = None
    """In each condition, the sizes of some genes' neighbourhoods."""

    @property
    def posterior(self) -> bool:
        return self.settings.testing.test == "posterior"

    @property
    def keeps_all(self) -> bool:
        return self.settings.keeping.keep == "all"

    @property
    def listed_share(self) -> float:
        """The share of all pairs that the shortlists are expected to hold."""
        if not self.posterior:
            return strongest_share(self.scores)
        edges = EDGES_PER_GENE * (10 if self.settings.scoring.network != "direct" else 1)
        return listed_share(self.tiling.genes, 2 * edges / self.tiling.genes)

    def scans(self, share: float) -> bool:
        """Whether a rough scan can find this share of the pairs sooner than scoring all would.

        It needs neighbourhoods that all conditions share, and scores that subjects do not deflate.
        """
        plain = (
            self.settings.scoring.separators != "screening" and not self.settings.cleaning.subject
        )
        return plain and share < _MOST_SCANNED and not self.matrix_bytes

    @property
    def caps(self) -> list[int]:
        genes, xi = self.tiling.genes, self.settings.scoring.xi
        return [neighbourhood_cap(n, genes, xi) for n in self.samples]

    @property
    def neighbours(self) -> Sequence[np.ndarray]:
        """Each condition's neighbourhood sizes: those `sampled`, or else the largest likely."""
        largest = _LARGEST_ASSUMED[self.settings.scoring.separators]
        return self.sampled or [np.array([min(cap, largest)], float) for cap in self.caps]

    def typical(self) -> Self:
        """This workload, assuming few neighbours for forward selection if none are `sampled`."""
        if self.sampled or self.settings.scoring.separators != "forward":
            return self
        return replace(self, sampled=[m.clip(0, EDGES_PER_GENE) for m in self.neighbours])

    @property
    def scores(self) -> int:
        return self.tiling.n_pairs * len(self.samples)

    @property
    def expression_bytes(self) -> int:
        return 8 * self.tiling.genes * sum(self.samples)

    @property
    def matrix_bytes(self) -> int:
        genes = self.tiling.genes
        return sum(8 * genes**2 for samples in self.samples if has_matrix(genes, samples))

    @property
    def cholesky_bytes_per_gene(self) -> int:
        factorised = sum(costs.cholesky_bytes(sizes).mean() for sizes in self.neighbours)
        return int(factorised) + 4 * sum(self.caps)

    @property
    def chunk_bytes(self) -> int:
        return 4 * len(self.samples) * self.tiling.size**2

    @property
    def handling_seconds(self) -> float:
        """The seconds that it takes to write or read one array of scores."""
        return costs.BYTE * self.chunk_bytes * self.tiling.n_tiles

    def gene_seconds(self, cost: Callable[[np.ndarray, int, int], np.ndarray]) -> float:
        """Sum a cost per gene, one of the functions in `costs`, over all genes and conditions."""
        genes, conditions = self.tiling.genes, zip(self.neighbours, self.samples, strict=True)
        return genes * sum(float(cost(sizes, n, genes).mean()) for sizes, n in conditions)

    @property
    def scoring_seconds(self) -> float:
        tiling, total = self.tiling, 0.0
        for sizes, n in zip(self.neighbours, self.samples, strict=True):
            owners = np.minimum.outer(sizes, sizes)
            total += float(costs.scoring_pair(owners, n, tiling.genes, tiling.size).mean())
        return total * tiling.n_pairs
