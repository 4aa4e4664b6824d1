"""The median size of the correlations among some genes, without their square matrix."""

import numpy as np

_BAND = 128  # genes whose products with all earlier ones stay in the cache


def median_correlation(vectors: np.ndarray) -> float:
    """The upper median of |r| over all pairs of (genes, samples) unit rows."""
    count = len(vectors)
    sizes, at = np.empty(count * (count - 1) // 2, vectors.dtype), 0
    for top in range(0, count, _BAND):
        band = vectors[top : top + _BAND]
        for products in (
            vectors[:top] @ band.T,
            (band @ band.T)[np.tri(len(band), k=-1, dtype=bool)],
        ):
            np.abs(products.ravel(), out=sizes[at : at + products.size])
            at += products.size
    sizes.partition(middle := len(sizes) // 2)
    return float(sizes[middle])
