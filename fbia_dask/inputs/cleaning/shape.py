"""How far a gene's shape is from one that keeps the null of a correlation.

Between independent genes, √n · r has the skewness γ₁γ₂ / √n and the excess kurtosis κ₁κ₂ / n.
Where those are large, two outliers that meet by chance look like an edge.
"""

import numpy as np

FEWEST_RANKS = 15
"""Fewer samples have so few orders that two genes come to share one."""
PAIR_SKEWNESS = 0.05
"""The most that is let pass in √n · r. It adds about γ z³ / 6 to the logarithm of the tail, so at
the z of about 5 that an edge needs, the worst pair of genes passes three times too often."""
_KURTOSIS_WEIGHT = 5 / 4
"""A kurtosis adds κ z⁴ / 24, which is z / 4 times as much."""


def heaviness(second: np.ndarray, third: np.ndarray, fourth: np.ndarray, n: int) -> np.ndarray:
    """Skewness or kurtosis, over the most that two genes can both have. Above 1 is too heavy.

    The arguments are central moments of n samples.
    """
    variance = np.maximum(second, np.finfo(float).tiny ** 0.25)
    skewness, kurtosis = third / variance**1.5, fourth / variance**2 - 3
    most = np.sqrt(PAIR_SKEWNESS * np.array([np.sqrt(n), 1 / _KURTOSIS_WEIGHT * n]))
    return np.maximum(np.abs(skewness) / most[0], kurtosis / most[1])
