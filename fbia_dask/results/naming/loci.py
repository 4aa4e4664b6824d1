"""Where genes lie on their chromosomes, and so how far apart two are."""

from collections.abc import Mapping, Sequence

import numpy as np

Positions = Mapping[str, Sequence]
"""By identifier: the chromosome, the start and the end. A gene without a position is absent."""


class Loci:
    """Of a result's genes. Pairs that are nearer than `least` bases are left out of it."""

    def __init__(self, genes: Sequence[str], positions: Positions, least: int = 0) -> None:
        self.least = least
        names, starts, ends = zip(
            *(positions.get(gene, ("", np.nan, np.nan)) for gene in genes), strict=True
        )
        self.chromosome = np.unique(names, return_inverse=True)[1]
        self.start, self.end = np.array([starts, ends], float)

    @property
    def placed(self) -> np.ndarray:
        """(genes,) which have a position."""
        return ~np.isnan(self.start)

    def distance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The bases between genes: 0 if they overlap, inf on two chromosomes, NaN if unknown."""
        gap = np.maximum(self.start[a], self.start[b]) - np.minimum(self.end[a], self.end[b])
        apart = (self.chromosome[a] != self.chromosome[b]) & ~np.isnan(gap)
        return np.where(apart, np.inf, np.maximum(gap, 0))

    def too_near(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """A pair of unknown distance is not."""
        return self.distance(a, b) < self.least
