"""Genes or pairs that only some conditions test, grouped by which conditions those are."""

import numpy as np


def ways_of(seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct columns of a (K, any) mask as (ways, K), and each column's way.

    `np.unique` along an axis does the same, but is many times slower.
    """
    if seen.all():
        return np.ones((1, len(seen)), bool), np.zeros(seen.shape[1], int)
    words = np.packbits(seen, axis=0)
    order, way = np.lexsort(words), np.empty(seen.shape[1], int)
    first = np.r_[True, np.diff(words[:, order], axis=1).any(axis=0)]
    way[order] = first.cumsum() - 1
    return seen[:, order[first]].T, way
