"""Making conditions comparable, so that their samples may be exchanged under the null."""

import numpy as np
from scipy.linalg import lapack

from fbia_dask.method.preparation.components import unit_rows

# A gene is off where it has under a tenth of its highest abundance, and under 3 of its unit (CPM,
# say). Just above either limit it is still tested, but thinning leaves it little to show.
_OFF_FOLD, _OFF_ABUNDANCE = 10, 3
# In standard deviations. The test is exact without it, but a few extreme samples would widen the
# null that all pairs share. Normal data lose under 1% of a correlation.
_FARTHEST = 2.5
# With hidden factors left in, half the splits of Bacillus into eight call a gene at 0, and one in
# 20 from a quarter to 1.
_EXCESS_OF_RANKS = 0.25
_BATCH_VALUES = 1 << 15  # so that a batch stays in the cache for all its passes


def switched_off(levels: np.ndarray) -> np.ndarray:
    """(K, genes), from the means of log2(abundance + 1)."""
    abundance = np.exp2(levels.clip(0, 60)) - 1
    return (abundance < _OFF_ABUNDANCE) & (_OFF_FOLD * abundance < abundance.max(axis=0))


def remove_common_fit(
    values: list[np.ndarray], terms: list[np.ndarray], covariates: list[np.ndarray], on: np.ndarray
) -> None:
    """Take (samples, any) `terms` out of each side's (genes, samples) `values`, in place.

    A gene has the same slopes on all sides where it is `on`, but each side has its own mean and
    orthonormal `covariates`. Slopes of its own would give a side their error in all its samples,
    where no permutation can move it, and that would pass for rewiring.
    """
    terms = [
        x - x.mean(axis=0) - own @ (own.T @ x) for x, own in zip(terms, covariates, strict=True)
    ]
    squares = np.einsum("kg,kij->gij", on, [x.T @ x for x in terms])
    products = np.einsum("kg,kgj->gj", on, list(map(np.matmul, values, terms)))
    slopes = np.einsum("gij,gj->gi", np.linalg.pinv(squares, 1e-10, hermitian=True), products)
    for own, x in zip(values, terms, strict=True):
        own -= slopes @ x.T


def cut_outliers(rows: np.ndarray, samples: np.ndarray | int) -> None:
    """Scale centred rows to length 1, then cut their extremes, in place. Each has `samples`."""
    limit = _FARTHEST / np.sqrt(samples)
    unit_rows(rows).clip(-limit, limit, out=rows)


def excess_variance(unexplained: np.ndarray, ranked: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """What a true difference has over permuted ones, if so much of a pair's variance is compared.

    Some of the (pairs, 2) genes are `ranked` by each side's own n samples, which no permutation
    repeats. The error is about 1/n of a gene's variance, so it counts where little more is left.
    """
    error = np.mean(1 / sizes)
    return _EXCESS_OF_RANKS * ranked.mean(axis=1) * error / (error + unexplained)


def exchangeable(values: np.ndarray, covariates: np.ndarray, *, cut: bool) -> np.ndarray:
    """(genes, samples − rank − 1) coordinates with mean square 1, free of the mean and covariates.

    Residuals are tied to each other by what was removed; their coordinates in what is left
    are not. Householder's basis stays close to the last samples, so tails and subjects are kept.
    Outliers are `cut` first, if that is asked.
    """
    removed = np.linalg.qr(np.column_stack([np.ones(len(covariates)), covariates]))[0]
    reflections, scales = np.linalg.qr(removed, mode="raw")
    free = np.empty((len(values), len(removed) - len(scales)))
    step = _BATCH_VALUES // len(removed) + 1
    for start in range(0, len(values), step):
        own = values[start : start + step].astype(np.float64)
        for _ in range(2 * cut):  # an outlier inflates the deviation by which it is first cut
            own -= own @ removed @ removed.T
            cut_outliers(own, len(removed))
        turned, _, _ = lapack.dormqr("L", "T", reflections.T, scales, own.T, 64 * len(own))
        free[start : start + step] = unit_rows(turned[len(scales) :].T) * np.sqrt(free.shape[1])
    return free
