import numpy as np
import pytest

from fbia_dask.method.kernels.medians import median_correlation


@pytest.mark.parametrize("genes", [2, 3, 128, 129, 300])
def test_the_median_is_that_of_the_whole_matrix(genes):
    vectors = np.random.default_rng(genes).normal(size=(genes, 20))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    sizes = np.sort(np.abs(vectors @ vectors.T)[np.triu_indices(genes, 1)])
    assert median_correlation(vectors) == pytest.approx(sizes[len(sizes) // 2], abs=1e-12)
