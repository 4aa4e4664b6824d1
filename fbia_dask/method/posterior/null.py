"""The null: the normal scores of a pair that is never an edge are N(0, Σ).

Σ is the identity in theory. Weak indirect associations widen it, and they and recurring subjects
correlate the conditions. It is fitted to a random sample of pairs by minimum γ-divergence
(Fujisawa and Eguchi 2008), in which edges lie too far out to count. That is the fixed point of

    Σ = (1 + γ) · mean of z zᵀ, weighted by exp(−γ zᵀ Σ⁻¹ z / 2).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fbia_dask.method.gaps import ways_of
from fbia_dask.method.posterior.design import Design
from fbia_dask.method.posterior.scores import chunks, normal_scores, padded, salience

# γ is this over √K, so that the weights vary alike at any K. From 1.2 to 2 the edges hardly move.
# Below that, the edges of a small, dense network widen the null; above it, Σ follows noise.
ROBUSTNESS = 1.5
PRIOR_PAIRS = 20  # per condition, that agree with theory, so that a few genes cannot be all null
_LEAST_EIGENVALUE = 0.02  # of the correlation, which a copied condition would make singular
_MOST_WAYS = 256  # of lacking scores: all that 8 conditions have. Each costs an inverse a round
_TOLERANCE, _MOST_ROUNDS = 1e-6, 1000


@dataclass(frozen=True)
class Null:
    design: Design
    scales: np.ndarray  # (K,) standard deviations, at least 1
    correlation: np.ndarray  # (K, K)
    converged: bool = True

    @property
    def scale(self) -> float:
        """The root mean square of the scales."""
        return float(np.sqrt(np.mean(self.scales**2)))

    @cached_property
    def gains(self) -> np.ndarray:
        """(K,) the relative size of one edge's standard score; their mean square is 1."""
        gains = self.design.gains / self.scales
        return gains / np.sqrt(np.mean(gains**2))

    @cached_property
    def direction(self) -> np.ndarray:
        """(K,) the weights of variance 1 that best find an edge which all conditions have."""
        weights = np.linalg.solve(self.correlation, self.gains)
        return weights / np.sqrt(weights @ self.gains)

    def standard_scores(self, psi: np.ndarray) -> np.ndarray:
        """(K, pairs) ψ in units of the null's width. A missing score stays NaN."""
        z = normal_scores(psi, self.design)[:, : psi.shape[1]] / self.scales[:, None]
        return np.where(np.isnan(psi), np.nan, z)

    def salience(self, psi: np.ndarray) -> np.ndarray:
        """(pairs,) how far the columns of (K, pairs) ψ stand out, on the scale of χ²(1)."""
        found = np.empty(psi.shape[1], np.float32)
        for chunk in chunks(psi):
            x = psi[:, chunk]
            z, variances = normal_scores(x, self.design), self.variances(~np.isnan(x))
            found[chunk] = salience(z, self.scales, self.direction, variances)[: x.shape[1]]
        return found

    def variances(self, seen: np.ndarray) -> np.ndarray:
        """Each column's variance along `direction`, padded, if (K, columns) scores are `seen`."""
        variances = np.ones(seen.shape[1])
        if not seen.all():
            weights = self.direction[:, None] * seen
            variances = np.einsum("ij,ij->j", self.correlation @ weights, weights)
        return np.maximum(padded(variances), np.float32(1e-6))


def fit_null(psi: np.ndarray, design: Design) -> Null:
    """Fit Σ to the (K, pairs) scores of a random sample of pairs, with NaN where missing."""
    identity = np.eye(design.conditions)
    z = Null(design, np.ones(design.conditions), identity).standard_scores(psi)
    ways, way = ways_of(~np.isnan(z))
    commonest = np.argsort(-np.bincount(way), kind="stable")[:_MOST_WAYS]
    parts = [(np.ix_(ways[w], ways[w]), z[:, way == w][ways[w]]) for w in commonest]
    gamma, prior = ROBUSTNESS / np.sqrt(design.conditions), PRIOR_PAIRS * design.conditions
    covariance = identity
    for _ in range(_MOST_ROUNDS):
        moments, counts = prior * identity, np.full(identity.shape, float(prior))
        for seen, scores in parts:
            distances = np.einsum("ij,ij->j", np.linalg.inv(covariance[seen]) @ scores, scores)
            weights = np.exp(-gamma * distances / 2) * (1 + gamma) ** (len(scores) / 2)
            moments[seen] += (1 + gamma) * (scores * weights) @ scores.T
            counts[seen] += weights.sum()
        scales = np.sqrt(np.diag(moments / counts)).clip(1)
        correlation = np.where(identity, 1, moments / counts / np.outer(scales, scales))
        lacking = max(_LEAST_EIGENVALUE - np.linalg.eigvalsh(correlation)[0], 0)
        correlation = (correlation + lacking * identity) / (1 + lacking)
        before, covariance = covariance, correlation * np.outer(scales, scales)
        if converged := np.allclose(before, covariance, _TOLERANCE, _TOLERANCE):
            break
    # Rounded, so that the last bits of BLAS, which vary with its threads, decide nothing.
    return Null(design, scales.round(5), correlation.round(5), converged)
