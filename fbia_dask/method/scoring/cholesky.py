"""One factorisation per gene, from which the partial correlations of all its pairs follow.

For a gene with m neighbours, W is the inverse Cholesky factor of the correlations of the
neighbours and then the gene. Applied to their vectors, its first m rows give an orthonormal basis
of the separator and its last row the gene's unit residual. A neighbour that adds nothing to the
span gets a row of zeros, and so does a gene that its neighbours explain entirely.

With c a partner's correlations with the neighbours and the gene, and t = W c,

    ρ = t[m] / √(1 − Σ_{j<m} t[j]²).

This is the ρ of the paper's section 2.1. The single factorisation and the weights are ours.
A neighbour of weight w < 1 is taken as if it were measured with noise, which raises its variance
from 1 to 1 / w. As w falls to 0, ρ moves smoothly to what it is without that neighbour.
"""

import math
from typing import NamedTuple

import numpy as np

from fbia_dask.method.counted import COUNTED
from fbia_dask.method.kernels.compiled import device, kernel
from fbia_dask.method.kernels.correlations import (
    Correlations,
    Source,
    correlation,
    correlations_of,
    expect,
)
from fbia_dask.method.kernels.products import inner
from fbia_dask.method.preparation.standardise import COLLINEAR
from fbia_dask.method.pvalues import LARGEST_CORRELATION


class Cholesky(NamedTuple):
    """The factorisations of a list of genes, stored end to end."""

    offsets: np.ndarray
    """(genes + 1,) where each gene's entries of `members`, `weights` and `own` begin."""
    members: np.ndarray
    """Rows of the vectors: each gene's neighbours, then the gene itself."""
    weights: np.ndarray
    """Of the members. The gene's own is 1."""
    own: np.ndarray
    """The partial correlation with each neighbour, given the others."""
    inverse_offsets: np.ndarray
    """(genes + 1,) where each gene's entries of `inverse` begin."""
    inverse: np.ndarray
    """Each W's lower triangle, row by row."""
    ranks: np.ndarray
    """(genes,) the dimension of the separator."""
    residuals: np.ndarray
    """(genes,) the share of variance that the separator leaves."""


def factorise(
    source: Source, genes: np.ndarray, neighbours: np.ndarray, weights: np.ndarray | float = 1.0
) -> Cholesky:
    """Factorise `genes`, given (len(genes), width) rows of the vectors; −1 is no neighbour."""
    listed = np.column_stack([neighbours, genes]).astype(np.int64)
    sizes, weighed = (listed >= 0).sum(axis=1), np.ones(listed.shape)
    weighed[:, :-1] = weights
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    inverse_offsets = np.concatenate([[0], np.cumsum(sizes * (sizes + 1) // 2)])
    cholesky = Cholesky(
        offsets=offsets,
        members=listed[listed >= 0],
        weights=weighed[listed >= 0],
        own=np.zeros(offsets[-1]),
        inverse_offsets=inverse_offsets,
        inverse=np.zeros(inverse_offsets[-1]),
        ranks=np.zeros(len(genes), np.int64),
        residuals=np.zeros(len(genes)),
    )
    _factorise(correlations_of(source), cholesky, np.zeros((4, listed.shape[1])))
    return cholesky


def partial_correlations(
    source: Source, cholesky: Cholesky, owners: np.ndarray, partners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """ρ in float64 and the separator's dimension, for chosen pairs.

    `owners` are positions in `cholesky`, and `partners` are rows of the vectors.
    """
    rho, ranks = np.zeros(len(owners)), np.zeros(len(owners), np.int64)
    scratch = np.zeros(np.diff(cholesky.offsets).max(initial=1))
    _partial_correlations(
        correlations_of(source),
        cholesky,
        owners.astype(np.int64),
        partners.astype(np.int64),
        rho,
        ranks,
        scratch,
    )
    return rho, ranks


@device
def _clip(rho: float) -> float:
    return min(max(rho, -LARGEST_CORRELATION), LARGEST_CORRELATION)


@device
def partial_correlation(
    source: Correlations, cholesky: Cholesky, owner: int, partner: int, scratch: np.ndarray
) -> tuple[float, int]:
    """ρ of one pair, 0 where the separator explains either gene, and the separator's dimension."""
    first, rank = cholesky.offsets[owner], cholesky.ranks[owner]
    size = cholesky.offsets[owner + 1] - first
    for j in range(size - 1):
        if cholesky.members[first + j] == partner:
            return cholesky.own[first + j], max(rank - (cholesky.weights[first + j] > COUNTED), 0)
    for j in range(size):
        scratch[j] = correlation(source, partner, cholesky.members[first + j])
    at = cholesky.inverse_offsets[owner]
    residual, along = 1.0, 0.0
    for j in range(size):
        residual -= along * along
        along = inner(cholesky.inverse, at, scratch, 0, j + 1)
        at += j + 1
    return (_clip(along / math.sqrt(residual)) if residual > COLLINEAR else 0.0), rank


@kernel
def _partial_correlations(
    source: Correlations,
    cholesky: Cholesky,
    owners: np.ndarray,
    partners: np.ndarray,
    rho: np.ndarray,
    ranks: np.ndarray,
    scratch: np.ndarray,
) -> None:
    for pair in range(len(owners)):
        soon = min(pair + 2, len(owners) - 1)
        expect(source, partners[soon])
        if owners[soon] != owners[soon - 1]:
            for at in range(cholesky.offsets[owners[soon]], cholesky.offsets[owners[soon] + 1]):
                expect(source, cholesky.members[at])
        rho[pair], ranks[pair] = partial_correlation(
            source, cholesky, owners[pair], partners[pair], scratch
        )


@kernel
def _factorise(source: Correlations, cholesky: Cholesky, scratch: np.ndarray) -> None:
    known, slope, precision, redundant = scratch[0], scratch[1], scratch[2], scratch[3]
    members, weights, inverse = cholesky.members, cholesky.weights, cholesky.inverse
    for gene in range(len(cholesky.ranks)):
        first, origin = cholesky.offsets[gene], cholesky.inverse_offsets[gene]
        size = cholesky.offsets[gene + 1] - first
        for j in range(size):
            # Regress member j on those before it.
            residual = correlation(source, members[first + j], members[first + j])
            residual += 1 / weights[first + j] - 1
            for i in range(j):
                known[i], slope[i] = correlation(source, members[first + j], members[first + i]), 0
            at = origin
            for i in range(j):
                along = inner(inverse, at, known, 0, i + 1)
                for c in range(np.uint64(i + 1)):
                    slope[c] += along * inverse[np.uint64(at) + c]
                residual -= along * along
                at += i + 1
            scale = 1 / math.sqrt(residual) if residual > COLLINEAR else 0.0
            for c in range(j):
                inverse[at + c] = -slope[c] * scale
            inverse[at + j] = scale

            if j == size - 1:
                cholesky.residuals[gene] = max(residual, 0.0)
                for c in range(j):
                    # As a partner, the neighbour is free of the noise that its weight stands for.
                    noiseless = 1 - (1 / weights[first + c] - 1) * precision[c]
                    if not redundant[c] and noiseless > COLLINEAR * precision[c]:
                        spread = slope[c] ** 2 + max(residual, COLLINEAR) * precision[c]
                        cholesky.own[first + c] = _clip(slope[c] / math.sqrt(spread * noiseless))
            elif scale:
                cholesky.ranks[gene] += weights[first + j] > COUNTED
                precision[j] = redundant[j] = 0.0
                for c in range(j + 1):
                    precision[c] += inverse[at + c] ** 2
            else:
                # Every member of a linear dependence is explained by the others.
                precision[j], redundant[j] = 0.0, 1.0
                for c in range(j):
                    if slope[c] ** 2 > COLLINEAR * precision[c]:
                        redundant[c] = 1.0
