"""Normal scores over all sides together, on which modules and gene sets are compared.

A module is often active in a few samples only, and a small side may have none of them by chance.
Ranking or cutting each side by itself hides how far those samples stand out, so permuted sides
differ less than true ones. One curve for all sides tames outliers, and keeps what they share.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from fbia_dask.method.preparation.standardise import unit_vectors

# In standard deviations. Without it, ranks would part the zeros of sparse counts by their side.
# From 0.2 to 0.7, 4% to 10% of random splits into eight call a module; with own ranks, up to half.
_BLUR = 0.2
_GRID = np.linspace(-8, 8, 161)  # two steps to a blur. Values beyond its ends tie
_BELOW = ndtr((_GRID - _GRID[:, None]) / _BLUR)
_RAREST = 1e-9  # keeps the scores finite where the grid has no value near
_BATCH_VALUES = 1 << 18  # so that a batch stays in the cache


def score_together(sides: list[np.ndarray], covariates: list[np.ndarray], on: np.ndarray) -> None:
    """Replace each side's (genes, samples) values by their pooled normal scores, in place.

    A side first loses its mean, its orthonormal `covariates` and its scale. `on` is (K, genes).
    """
    sizes = np.array([side.shape[1] for side in sides])
    step = _BATCH_VALUES // max(sizes.sum(), len(_GRID)) + 1
    for start in range(0, on.shape[1], step):
        own = slice(start, start + step)
        given = zip(sides, covariates, strict=True)
        values = np.hstack([_standard(side[own], basis) for side, basis in given])
        scores = _blurred_scores(values, on[:, own].T.repeat(sizes, axis=1))
        for side, part in zip(sides, np.hsplit(scores, sizes.cumsum()[:-1]), strict=True):
            side[own] = part


def _standard(values: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    return unit_vectors(values.T, covariates) * np.sqrt(len(covariates) - 1 - covariates.shape[1])


def _blurred_scores(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Each value's normal quantile among the `counted` ones of its row, once those are blurred."""
    places = np.interp(values, _GRID[[0, -1]], [0, len(_GRID) - 1.001])
    lower, cells = places.astype(np.intp), len(values) * len(_GRID)
    upper_share = places - lower
    lower += np.arange(0, cells, len(_GRID))[:, None]
    counts = np.bincount(lower.ravel(), ((1 - upper_share) * counted).ravel(), cells)
    counts += np.bincount(lower.ravel() + 1, (upper_share * counted).ravel(), cells)
    shares = counts.reshape(len(values), -1) @ _BELOW / counted.sum(axis=1, keepdims=True)
    curve = ndtri(shares.clip(_RAREST, 1 - _RAREST)).ravel()
    return curve[lower] * (1 - upper_share) + curve[lower + 1] * upper_share
