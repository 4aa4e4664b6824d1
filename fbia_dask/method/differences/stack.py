"""The compared conditions' samples, side by side."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from fbia_dask.method.differences.contrasts import Contrast
from fbia_dask.method.gaps import ways_of
from fbia_dask.method.kernels.correlations import Correlations, has_matrix
from fbia_dask.method.preparation.components import unit_rows
from fbia_dask.method.preparation.recurrence import Recurrence

LEAST_VARIANCE = 0.05
"""Of a paired difference, over an unpaired one's."""


@dataclass(frozen=True)
class Stack:
    vectors: np.ndarray
    """(genes, samples) unit rows. A gene has zeros in a condition where it is not on."""
    labels: np.ndarray
    """(samples,) conditions, rising."""
    subjects: np.ndarray
    on: np.ndarray
    """(K, genes) where each gene is compared."""
    name_rank: np.ndarray
    ranked: np.ndarray
    """(genes,) which were replaced by their normal scores in each condition."""

    def both_on(self, pairs: np.ndarray) -> np.ndarray:
        """(K, pairs), for (pairs, 2) genes."""
        return self.on.take(pairs[:, 0], axis=1) & self.on.take(pairs[:, 1], axis=1)

    def of_genes(self, genes: np.ndarray) -> "Stack":
        names = "vectors", "name_rank", "ranked"
        own = {name: getattr(self, name)[genes] for name in names}
        return replace(self, on=self.on[:, genes], **own)

    @cached_property
    def compared(self) -> np.ndarray:
        """The genes that are on anywhere."""
        return np.flatnonzero(self.on.any(axis=0))

    @cached_property
    def pair_count(self) -> int:
        """Of the pairs that are on together in two conditions."""
        ways, way = ways_of(self.on)
        genes, together = np.bincount(way), ways.astype(np.float32) @ ways.T > 1
        return int(genes @ (together @ genes) - genes @ together.diagonal()) // 2

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels)

    @cached_property
    def spans(self) -> list[slice]:
        """Each condition's samples."""
        return [slice(*ends) for ends in pairwise([0, *self.sizes.cumsum().tolist()])]

    @cached_property
    def precision(self) -> np.ndarray:
        """(K,) of Fisher's z without a separator."""
        return np.maximum(self.sizes - 2.0, 1)

    @cached_property
    def whole(self) -> Correlations:
        """All samples together, for the kernels."""
        return _correlations(self.vectors)

    @cached_property
    def sides(self) -> list[Correlations]:
        """Each condition alone."""
        return list(map(_correlations, self._split()))

    def _split(self) -> list[np.ndarray]:
        return [unit_rows(self.vectors[:, span].copy()) for span in self.spans]

    @cached_property
    def recurrence(self) -> Recurrence:
        if len(np.unique(self.subjects)) == len(self.subjects):
            return Recurrence(np.zeros(len(self.vectors)), np.zeros((len(self.on), len(self.on))))
        return Recurrence.of(self._split(), [self.subjects[span] for span in self.spans])

    def overlap(self, contrast: Contrast) -> float:
        return contrast.overlap(self.recurrence.links, self.precision)

    def variance(self, contrast: Contrast, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Of null scores. Subjects on both sides lower it, and those at several times raise it."""
        if not (overlap := self.overlap(contrast)):
            return np.broadcast_to(np.float32(1), np.broadcast_shapes(a.shape, b.shape))
        stability = self.recurrence.stability
        return np.maximum(1 + stability[a] * stability[b] * overlap, LEAST_VARIANCE, dtype="f4")

    def ratios(self, contrast: Contrast) -> np.ndarray:
        """(2,) for an edge on side A only, and on B only: its stacked score over its contrast's.

        Without codes, an edge may be in any number of the conditions, and half are assumed.
        """
        ratios, pooled = np.ones(2), np.sqrt(self.precision / self.precision.sum())
        if contrast.codes is not None:
            patterns, used = contrast.patterns(self.precision), np.concatenate(contrast.strata)
            stacked = patterns @ self.precision / np.sqrt(self.precision[used].sum())
            ratios = stacked / np.abs(patterns @ contrast.coefficients(self.precision))
        # Subjects who recur add noise to the stacked score, and may take it from the contrast.
        stable = self.recurrence.stability[self.compared]
        shared = np.median(stable) ** 2 if len(stable) else 0
        variance = max(1 + shared * self.overlap(contrast), LEAST_VARIANCE)
        return ratios * np.sqrt(variance / (1 + shared * pooled @ self.recurrence.links @ pooled))


def _correlations(x: np.ndarray) -> Correlations:
    return Correlations(x, x @ x.T) if has_matrix(*x.shape) else Correlations(x)
