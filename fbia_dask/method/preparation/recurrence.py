"""Subjects who recur: how alike a null pair's scores then are in two conditions.

Genes differ in how stable they are within a subject, and two stable genes that correlate by chance
do so at every visit. In our model the K null scores of genes i and j have the correlation

    I + c_i c_j · links,

where c is a gene's stability. Along each eigenvector of `links` with an eigenvalue λ > 0, `deflate`
divides the scores by √(1 + c_i c_j λ).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fbia_dask.method.kernels.compiled import kernel

_BATCH_VALUES = 1 << 21
_DECIMALS = 4  # so that the order of genes and samples changes no bit
_LEAST_EIGENVALUE = 0.02
# The posterior's switching classes take conditions as independent, and the more conditions share an
# error, the sooner they mistake it for a run. Half is restored where about this many do.
_HALF_RESTORED = 25


def subject_codes(subjects: Sequence[Sequence[str]]) -> list[np.ndarray]:
    """Each condition's subjects as numbers from 0."""
    codes = np.unique(np.concatenate(subjects), return_inverse=True)[1]
    return np.split(codes, np.cumsum([len(own) for own in subjects])[:-1])


@dataclass(frozen=True)
class Recurrence:
    stability: np.ndarray
    """(p,) each gene's correlation between a subject's samples, c."""
    links: np.ndarray
    """(K, K) the shared subjects over √(n_k n_l), weakened where visits are less alike than
    usual, such as far apart in time. The diagonal is 0."""

    @classmethod
    def of(cls, vectors: Sequence[np.ndarray], codes: Sequence[np.ndarray]) -> Self:
        """Estimate both from each condition's (p, n) unit rows and its (n,) `subject_codes`."""
        p, conditions, subjects = len(vectors[0]), len(vectors), max(map(max, codes)) + 1
        seen = np.zeros((conditions, subjects))
        for row, own in zip(seen, codes, strict=True):
            row[own] = len(own) ** -0.5
        overlap = seen @ seen.T * (1 - np.eye(conditions))
        if not overlap.any():
            return cls(np.zeros(p), overlap)

        # A gene's products between conditions are about c · overlap · closeness.
        stability, (weighted, squares) = np.empty(p), np.zeros((2, *overlap.shape))
        step = max(1, _BATCH_VALUES // (conditions * max(subjects, conditions)))
        for start in range(0, p, step):
            genes = slice(start, start + step)
            aligned = np.zeros((len(stability[genes]), conditions, subjects))
            for k, own in enumerate(codes):
                aligned[:, k, own] = vectors[k][genes]
            products = aligned @ aligned.mT * (overlap > 0)
            tested = aligned.any(axis=2)  # elsewhere a gene's vector is zeros
            possible = np.maximum((tested @ overlap * tested).sum(axis=1), 1e-12)
            stability[genes] = (products.sum(axis=(1, 2)) / possible).clip(0, 1)
            squares += (tested.T * stability[genes] ** 2) @ tested
            weighted += np.tensordot(stability[genes], products, 1)
        shared = np.where(overlap > 0, overlap, np.inf)
        closeness = weighted.clip(0) / (np.maximum(squares, 1e-12) * shared)
        return cls(stability.round(_DECIMALS), (overlap * closeness**2).round(_DECIMALS))

    @cached_property
    def _patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """The patterns across conditions that recurrence inflates, and by how much at c = 1."""
        values, patterns = np.linalg.eigh(self.links)
        inflated = values > _LEAST_EIGENVALUE
        return values[inflated].astype(np.float32), patterns.T[inflated].astype(np.float32, "C")

    def deflate(self, scores: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
        """Scale contiguous (K, ...) scores in place, until no pattern has a null variance over 1.

        `a` and `b` are the pairs' genes, and broadcast to the shape of a condition's scores.
        """
        stability = self.stability.astype(np.float32)
        products, scratch = (stability[a] * stability[b]).ravel(), np.empty(1024, np.float32)
        _deflate(scores.reshape(len(scores), -1), products, *self._patterns, scratch)

    def inflation(self) -> np.ndarray:
        """The (K, K) matrix that undoes part of a typical pair's deflation."""
        values, patterns = self._patterns
        restored = values / (1 + values / _HALF_RESTORED)
        added = np.sqrt(1 + np.median(self.stability) ** 2 * restored) - 1
        return (np.eye(len(self.links)) + patterns.T * added @ patterns).astype(np.float32)


@kernel
def _deflate(
    scores: np.ndarray,
    products: np.ndarray,
    values: np.ndarray,
    patterns: np.ndarray,
    excess: np.ndarray,
) -> None:
    one = np.float32(1)
    for first in range(0, len(products), len(excess)):
        both = products[first : first + len(excess)]
        for pattern, value in enumerate(values):
            excess[:] = 0
            for k, weight in enumerate(patterns[pattern]):
                row = scores[k, first:]
                for at in range(len(both)):
                    excess[at] += weight * row[at]
            for at in range(len(both)):
                excess[at] *= one - one / np.sqrt(one + both[at] * value)
            for k, weight in enumerate(patterns[pattern]):
                row = scores[k, first:]
                for at in range(len(both)):
                    row[at] -= weight * excess[at]
