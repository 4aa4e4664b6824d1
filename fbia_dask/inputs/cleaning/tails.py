"""The treatment of outliers and ties: each gene moves towards a normal shape, as far as it needs.

A gene follows a path of two straight legs, and stops where its `heaviness` first falls to `LIGHT`:

1. from its values to their normal scores, in which tied values share the mean of their part of the
   normal curve;
2. from there to the same scores with each tie scattered as widely as its part of the curve.

The second leg costs power, but nothing else can mend a gene that is mostly zeros. The stop is a
continuous function of the data, so no gene changes abruptly when a sample comes or goes.
Matrices are (genes, samples).
"""

from collections.abc import Callable
from functools import lru_cache
from math import comb

import numpy as np
from scipy.special import ndtri

from fbia_dask.inputs.cleaning.shape import FEWEST_RANKS, heaviness
from fbia_dask.method.kernels.compiled import kernel

LIGHT = 0.9
"""Short of 1, since among sparse cells nearly every gene ends here, and so nearly every pair is the
worst one. It leaves √n · r a skewness of 0.04 at most."""
_STOPS = np.linspace(0, 1, 33)
"""Where a leg's heaviness is computed. In between it is interpolated."""
_ROUNDING = 0.03
"""How far from `LIGHT` that interpolation may leave a gene."""
_BLUR_PER_SAMPLE = 0.07
"""Noise on the scores for each sample short of `FEWEST_RANKS`, so that genes of one order stay
apart. With 6 samples it is as wide as a normal order statistic varies."""


def lightened(
    values: np.ndarray,
    residuals_of: Callable[[np.ndarray], np.ndarray],
    noise_of: Callable[[np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Each gene's residuals at its stop, and which genes had to move.

    `residuals_of` gives residuals of mean 0 and variance 1. `noise_of` gives noise of variance 1
    for the genes in some rows.
    """
    residuals = residuals_of(values)
    moved, n = _heaviness(residuals) > LIGHT, values.shape[1]
    if (rows := np.flatnonzero(moved)).size:
        scores, widths = normal_scores(values[rows])
        if n < FEWEST_RANKS:
            scores += _BLUR_PER_SAMPLE * (FEWEST_RANKS - n) * noise_of(rows)
        residuals[rows], tied = _along(residuals[rows], residuals_of(scores))
        if (rows := rows[tied]).size:
            scattered = scores[tied] + widths[tied] * noise_of(rows)
            residuals[rows] = _along(residuals[rows], residuals_of(scattered))[0]
    return residuals, moved


def ranked_alike(sides: list[np.ndarray], on: np.ndarray) -> np.ndarray:
    """Replace in all conditions' residuals a gene that is barely light, or heavy, in any.

    Each condition moves a gene as far as its own samples need, which changes its correlations. So
    a gene that follows sex would seem rewired where one sex is rare. Its normal scores are the same
    wherever it stopped. `on` (K, genes) says where each gene counts. Returns which were replaced.
    """
    if min(side.shape[1] for side in sides) < FEWEST_RANKS:
        return np.zeros(on.shape[1], bool)
    heavy = (on & [_heaviness(side) > LIGHT - _ROUNDING for side in sides]).any(axis=0)
    for side in sides:
        side[heavy] = normal_scores(side[heavy])[0]
    return heavy


def _heaviness(residuals: np.ndarray) -> np.ndarray:
    squares = residuals * residuals
    moments = _mean(residuals, residuals), _mean(squares, residuals), _mean(squares, squares)
    return heaviness(*moments, residuals.shape[1])


def _mean(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b).astype(np.float64) / a.shape[1]


def _along(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first light point from `start` to `end`, with variance 1; and the genes that have none.

    Those come to the end. The moments of (1 − s) start + s end are polynomials in s.
    """
    singles, doubles = (start, end), (start * start, start * end, end * end)
    mixed = (
        [_mean(singles[j // 2], singles[j - j // 2]) for j in range(3)],
        [_mean(singles[j // 3], doubles[j - j // 3]) for j in range(4)],
        [_mean(doubles[j // 2], doubles[j - j // 2]) for j in range(5)],
    )  # mixed[k − 2][j] is the mean of start^(k − j) end^j

    def moment(k: int, s: np.ndarray) -> np.ndarray:
        weights = (comb(k, j) * (1 - s) ** (k - j) * s**j for j in range(k + 1))
        return np.sum([w * mean for w, mean in zip(weights, mixed[k - 2], strict=True)], axis=0)

    stops = _STOPS[:, None]
    over = heaviness(moment(2, stops), moment(3, stops), moment(4, stops), start.shape[1])
    over = np.minimum.accumulate(over - LIGHT)
    # The part of each interval that comes before the crossing.
    parts = np.maximum(over[:-1], 0) / np.maximum(over[:-1] - np.minimum(over[1:], 0), 1e-300)
    share = np.ascontiguousarray(parts.T).mean(axis=1)
    scale = np.maximum(moment(2, share), 1e-24) ** -0.5
    first, second = (w.astype(start.dtype)[:, None] for w in ((1 - share) * scale, share * scale))
    return first * start + second * end, over[-1] > 0


def normal_scores(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the deviation of each value's part of the normal curve, as float32.

    A value that m of n samples share, and that b lie below, has the part from b/n to (b + m)/n.
    """
    values = np.ascontiguousarray(values, np.float64)
    scores, widths = np.empty((2, *values.shape), np.float32)
    n = values.shape[1]
    _score_ties(values, np.sort(values), _partial_moments(n), np.empty((2, n)), scores, widths)
    return scores, widths


@lru_cache(maxsize=8)
def _partial_moments(n: int) -> np.ndarray:
    """(2, n + 1): the integrals of z and z² under the normal curve, up to each quantile i/n."""
    shares = np.arange(n + 1) / n
    z = ndtri(shares).clip(-40, 40)  # where the density is exactly 0
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    return np.array([-density, shares - z * density])


@kernel
def _score_ties(
    values: np.ndarray,
    levels: np.ndarray,
    integrals: np.ndarray,
    parts: np.ndarray,
    scores: np.ndarray,
    widths: np.ndarray,
) -> None:
    """Fill `scores` and `widths`. `levels` are the sorted rows; they and `parts` are used up."""
    genes, n = values.shape
    for gene in range(genes):
        count = below = 0
        for above in range(1, n + 1):
            if above == n or levels[gene, above] != levels[gene, below]:
                mean = (integrals[0, above] - integrals[0, below]) * n / (above - below)
                square = (integrals[1, above] - integrals[1, below]) * n / (above - below)
                levels[gene, count] = levels[gene, below]
                parts[0, count], parts[1, count] = mean, np.sqrt(max(square - mean * mean, 0.0))
                count, below = count + 1, above
        for sample in range(n):
            level, span = 0, count
            while span > 1:  # a binary search whose branches do not depend on the value
                half = span >> 1
                level += half * (levels[gene, level + half] <= values[gene, sample])
                span -= half
            scores[gene, sample], widths[gene, sample] = parts[0, level], parts[1, level]
