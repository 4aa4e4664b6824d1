"""What the covariates do to each gene, so that a test of traits can put it back."""

from collections.abc import Sequence

import numpy as np

from fbia_dask.inputs.cleaning.gene_choice import GeneChoice
from fbia_dask.inputs.cleaning.storage import means, variances


def covariate_effects(choice: GeneChoice, named: Sequence[int]) -> list[np.ndarray]:
    """Measure the covariates' effects on each gene, as a (rank, genes) array for each condition.

    The effects are along the condition's basis, in standard deviations of the residuals.

    The first `named` columns of a basis are the sheet's covariates. In cells the others are depth,
    and the effects are those at equal depth.
    """
    found = []
    for k, (matrix, basis) in enumerate(zip(choice.matrices, choice.bases, strict=True)):
        n, rounded = len(basis), basis.astype(matrix.dtype)
        # In single precision a column no longer sums to 0, and would pick up the genes' means.
        along = (matrix.T @ rounded).T - np.outer(rounded.sum(axis=0, dtype=float), means(matrix))
        squares = np.maximum(variances(matrix) * n - np.square(along).sum(axis=0), 0)
        if choice.depth and len(depth := choice.depth.terms[k]) == n:  # unless cells were averaged
            terms = basis.T @ (depth - depth.mean(axis=0))
            along -= terms @ np.linalg.lstsq(terms[named[k] :], along[named[k] :], rcond=1e-7)[0]
        found.append((along / np.sqrt(np.where(squares, squares, np.inf) / (n - 1))).astype("f4"))
    return found
