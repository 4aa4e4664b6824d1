"""Measured genes that are themselves factors: their many edges are the network, and must stay.

The factors, as estimated from all genes, explain a regulator up to the error of that estimate. A
mere proxy has noise of its own on top, which is many times larger. So our test is the ratio

    the gene's variance that the factors leave / the error variance of their fit to it.
"""

import numpy as np
from scipy import special

from fbia_dask.method.preparation.components import Components, unit_rows

# What is left of a gene over that error is about 1 for a regulator, and the size of its module for
# a typical member. A gene's weight as a regulator falls from 1 to 0 between these.
_SURELY, _SURELY_NOT = 1.5, 3.0
# With few samples or genes, ordinary genes reach such ratios by luck. So both limits fall where the
# luckiest one's is below this. A regulator of 20 genes among 80 is kept from about 50 samples.
_LUCKIEST = 7.5


def regulator_weights(components: Components, count: int, n: int) -> np.ndarray:
    """(p,) how far each gene is taken to be one of the `count` leading components."""
    loadings = components.vectors @ components.axes(count)
    left = np.maximum(1 - np.square(loadings).sum(axis=1), 1e-12)
    slopes = loadings / components.spectrum[:count]
    error = (slopes @ (loadings.T * left @ loadings) * slopes).sum(axis=1)
    freedom, leverage = n - 1 - count, np.maximum((slopes * loadings).sum(axis=1), 1e-12)
    luckiest = special.chdtri(freedom, 1 - 1 / len(left)) / freedom / leverage
    error *= np.minimum(luckiest / _LUCKIEST, 1)
    return np.interp(left / np.maximum(error, 1e-24), [_SURELY, _SURELY_NOT], [1, 0])


def without_regulators(components: Components, count: int, weights: np.ndarray) -> np.ndarray:
    """Unit rows from which the regulators' effects are gone, and the hidden factors are not."""
    vectors, axes = components.vectors, components.axes(count)
    regulators = np.flatnonzero(weights)
    # The orthonormal directions nearest to the regulators, of which copies share one.
    samples, sizes, genes = np.linalg.svd(vectors[regulators].T, full_matrices=False)
    basis = samples * (sizes > 1e-6) @ genes
    effects = vectors @ basis
    # A hidden factor correlates with a regulator too. That part of an effect follows the factor's
    # loadings, and a robust regression finds it in the genes that are no targets.
    overlaps, turns = np.linalg.eigh(axes.T @ basis @ (basis.T @ axes))
    loadings = vectors @ (axes @ turns[:, overlaps < 0.5])
    for effect in effects.T:
        trust = np.ones(len(vectors))
        for _ in range(5):
            effect -= loadings @ np.linalg.lstsq(loadings * trust[:, None], effect * trust)[0]
            trust = 1 / (1 + len(basis) * effect**2)
    rest = unit_rows(vectors - effects * weights[regulators] @ basis.T)
    return rest * (1 - weights[:, None])
