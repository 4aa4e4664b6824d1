"""A module's activity, one number in each sample: its first principal component.

    activity = Σ over the module's genes of loading × standardised expression

The loadings are the leading eigenvector of the genes' correlations within conditions, averaged by
the conditions' sizes. So a mere shift of level between conditions does not shape them.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg


def pool(vectors: Sequence[np.ndarray], sizes: Sequence[int]) -> np.ndarray:
    """Join each condition's (genes, n) unit rows into unit rows over all samples.

    The product of two is the genes' correlation, averaged over conditions of these `sizes`.
    """
    shares = np.sqrt(np.divide(sizes, sum(sizes)))
    return np.hstack([share * v for share, v in zip(shares.tolist(), vectors, strict=True)])


def pool_tested(vectors: Sequence[np.ndarray], sizes: Sequence[int]) -> np.ndarray:
    """As `pool`, but a gene that some conditions lack has unit length within the others."""
    pooled = pool(vectors, sizes)
    shares = np.divide(sizes, sum(sizes)) @ [v.any(axis=1) for v in vectors]
    partly = (shares > 0) & (shares < 1 - 1e-9)
    pooled[partly] /= np.sqrt(shares[partly, None])
    return pooled


def halfway(adjusted: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Unit rows between those with and without hidden factors.

    A tight module is itself a factor, which trimming weakens. Halfway it still stands out, while
    the correlations that a batch spreads over all genes fall to about a quarter.
    """
    both = adjusted + measured
    return both / np.maximum(np.linalg.norm(both, axis=1, keepdims=True), 1e-12)


def _leading(gram: np.ndarray) -> np.ndarray:
    return linalg.eigh(gram, subset_by_index=[len(gram) - 1] * 2)[1][:, 0]


def loadings(pooled: np.ndarray) -> np.ndarray:
    """(genes,) unit weights of the first component, which rises with most of the genes."""
    genes, samples = pooled.shape
    if genes <= samples:
        weights = _leading(pooled @ pooled.T)
    else:
        weights = pooled @ _leading(pooled.T @ pooled)
        weights /= max(np.linalg.norm(weights), 1e-12)
    return weights if weights.sum() >= 0 else -weights


def standard_scores(
    vectors: Sequence[np.ndarray], levels: Sequence[np.ndarray] | None
) -> list[np.ndarray]:
    """Each condition's (genes, samples) values, standardised over all samples.

    `levels` are each condition's (2, genes) means and standard deviations. Without them, a gene is
    standardised within each condition.
    """
    sizes = np.array([v.shape[1] for v in vectors])
    within = [v * np.sqrt(n - 1) for v, n in zip(vectors, sizes, strict=True)]
    if levels is None:
        return within
    means, spreads = np.array(levels, dtype=float).transpose(1, 0, 2)
    means -= np.average(means, axis=0, weights=sizes)
    total = np.sqrt(np.average(means**2 + spreads**2, axis=0, weights=sizes))
    total[total == 0] = 1
    parts = zip(within, means / total, spreads / total, strict=True)
    return [mean[:, None] + spread[:, None] * z for z, mean, spread in parts]
