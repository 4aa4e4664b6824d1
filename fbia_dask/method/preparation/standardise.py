"""Genes as unit vectors u = x / ‖x‖ of their residuals x, so that a correlation is u · v."""

import numpy as np

from fbia_dask.method.preparation.components import unit_rows

FEWEST_SAMPLES = 5
"""A condition needs this many, beyond its covariates and hidden factors."""
COLLINEAR = 1e-10
"""A unit vector whose squared residual is below this lies in the span of its regressors."""


def unit_vectors(values: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Remove the mean and the orthonormal covariates (n, rank) from (n, genes) values.

    Returns (genes, n) rows of length 1, or of zeros where nothing is left.
    """
    vectors = np.array(values.T, dtype=np.float64, order="C")
    vectors -= vectors.mean(axis=1, keepdims=True)
    largest = np.maximum(vectors.max(axis=1), -vectors.min(axis=1))
    vectors /= np.where(largest > 0, largest, 1)[:, None]  # squares must not overflow
    if covariates.shape[1]:
        vectors -= (vectors @ covariates) @ covariates.T
    return unit_rows(vectors)


def canonical_sample_order(values: np.ndarray) -> np.ndarray:
    """An order of the rows of (n, genes) that depends on neither sample nor gene order.

    Sums over samples then round the same way however the input was arranged.
    """
    return np.lexsort((values.min(axis=1), values.max(axis=1)))
