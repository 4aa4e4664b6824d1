"""How much of each sample was measured."""

from collections.abc import Sequence

import numpy as np

from fbia_dask.inputs.cleaning.storage import (
    Values,
    gene_totals,
    is_sparse,
    rows,
    sums_and_squares,
    weighted_totals,
    without_gaps,
)
from fbia_dask.inputs.cleaning.threads import over_matrices


def totals(matrix: Values) -> np.ndarray:
    # Sorted, so that the order of genes cannot change how a sum is rounded.
    return np.array([np.nansum(np.sort(sample), dtype=np.float64) for sample in rows(matrix)])


def size_factors(matrices: Sequence[Values]) -> tuple[list[np.ndarray], float]:
    """Each sample's size, with a median of 1, and a typical gene's squared variation given it.

    A total is ruled by its largest genes. Here each gene counts by its mean over its variance,
    which is the best linear estimate: no gene can weigh more than a steady, typical one.
    """
    n = sum(matrix.shape[0] for matrix in matrices)
    filled = list(map(without_gaps, matrices))
    mean = np.sum(over_matrices(gene_totals, filled), axis=0) / n
    half = np.median(mean[mean > 0])  # rarer genes are noisy, and start with less weight
    sizes = _weighted(matrices, 1 / (half + mean), mean)

    sums, squares, seen = np.zeros((3, len(mean)))
    within = np.zeros(len(mean))
    scaled = over_matrices(_scaled_sums, filled, sizes)
    for given, matrix, size, (first, second) in zip(matrices, filled, sizes, scaled, strict=True):
        count = len(size) if given is matrix else np.maximum((~np.isnan(given)).sum(axis=0), 1)
        sums, squares, seen = sums + first, squares + second, seen + count
        within += second - first**2 / count
    mean = sums / seen
    abundant = mean >= np.median(mean[mean > 0])
    typical = max(float(np.median((within / seen)[abundant] / mean[abundant] ** 2)), 1e-12)
    variance = np.maximum(squares / seen - mean**2, typical * mean * (half + mean))
    weights = np.divide(mean, variance, out=np.zeros_like(mean), where=mean > 0)
    return _weighted(matrices, weights, mean), typical


def _scaled_sums(matrix: Values, sizes: np.ndarray) -> np.ndarray:
    """Sum value / size, and its square, for each gene, as (2, genes)."""
    inverse = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    if is_sparse(matrix):
        return sums_and_squares(matrix, np.multiply, inverse)
    return np.array([inverse @ matrix, inverse**2 @ np.square(matrix)])


def _weighted(
    matrices: Sequence[Values], weights: np.ndarray, mean: np.ndarray
) -> list[np.ndarray]:
    def sizes_of(matrix: Values) -> np.ndarray:
        filled, expected = without_gaps(matrix), weights * mean
        share = expected.sum() if filled is matrix else ~np.isnan(matrix) @ expected
        return weighted_totals(filled, weights) / np.maximum(share, np.finfo(float).tiny)

    sizes = over_matrices(sizes_of, matrices)
    every = np.concatenate(sizes)
    middle = np.median(every[every > 0])
    # Rounded, so that the order of genes does not reach the result.
    return [(size / middle).astype(np.float32).astype(np.float64) for size in sizes]


def spurious_correlation(
    sizes: Sequence[np.ndarray], used: Sequence[np.ndarray], typical: float
) -> float:
    """Estimate the correlation between two typical genes that wrong library sizes would cause.

    `sizes` are taken as the true sizes, and `used` are those that the values are divided by.
    """
    errors = [np.log(a / b) for a, b in zip(sizes, used, strict=True)]
    shared = np.concatenate([error - error.mean() for error in errors]).var()
    return float(shared / (shared + np.log1p(typical)))
