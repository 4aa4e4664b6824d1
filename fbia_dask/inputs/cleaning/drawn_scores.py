"""The nonparanormal transform, and the seeded draws with which it and `umi` break ties.

These serve runs without `--outliers rank`, whose results are fixed for good. The draws are dealt
anew when a sample comes or goes; `tails` is the treatment that holds still.
Matrices are (samples, genes).
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from fbia_dask.inputs.cleaning.shape import heaviness
from fbia_dask.method.keys import name_keys

_CHANCE_SHARE = 0.25  # of the genes called heavy, the most that may be so by chance
_BLOCK_VALUES = 2**21
_SHARES = (0.2, 0.35, 0.5, 0.65, 0.8, 1)


def _excess(residuals: np.ndarray) -> np.ndarray:
    """Compute each gene's `heaviness` from centred (samples, genes) values."""
    n, squares = len(residuals), residuals * residuals
    third, fourth = (np.einsum("ij,ij->j", squares, each) / n for each in (residuals, squares))
    return heaviness(squares.mean(axis=0), third, fourth, n)


def _heaviness(matrix: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Compute each gene's `heaviness` once the covariates in `basis` are regressed out."""
    parts = []
    for block in np.array_split(matrix, 1 + matrix.size // _BLOCK_VALUES, axis=1):
        residuals = block - block.mean(axis=0)
        residuals /= np.maximum(np.abs(residuals).max(axis=0), np.finfo(float).tiny)
        residuals -= basis @ (basis.T @ residuals)
        parts.append(_excess(residuals))
    return np.concatenate(parts)


@lru_cache(maxsize=8)
def _normal_heaviness(n: int, genes: int) -> np.ndarray:
    """Simulate `genes` normal genes in `n` samples, and return their `heaviness`, sorted."""
    normal = np.random.default_rng(0).standard_normal((n, genes))
    return np.sort(_heaviness(normal, np.empty((n, 0))))


def heavy_tailed(matrix: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Mark the genes whose tails are too heavy.

    Some genes of normal data look heavy by chance, so genes are marked only where they clearly
    outnumber those.
    """
    excess = _heaviness(matrix, basis)
    if not (suspects := np.sort(excess[excess > 1])[::-1]).size:
        return excess > 1
    n, genes = matrix.shape
    draws = min(max(4 * genes, 2000), 1 + 4 * _BLOCK_VALUES // n)
    by_chance = _normal_heaviness(n, draws)
    expected = (draws - np.searchsorted(by_chance, suspects)) * genes / draws
    # The lightest cut above which normal data would supply few of the genes, and one to spare.
    clear = suspects[expected + 1 <= _CHANCE_SHARE * np.arange(1, len(suspects) + 1)]
    return excess >= clear.min(initial=np.inf)


def sample_order(matrix: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Order the samples by their values, whatever the rounding and the order of the genes."""
    keys = [np.square(basis).sum(axis=1), np.einsum("ij,ij->i", matrix, matrix), matrix.sum(axis=1)]
    return np.lexsort(np.array(keys).round(6))


def _draws(
    draw: Callable[..., np.ndarray], position: int, genes: Sequence[str], order: np.ndarray
) -> np.ndarray:
    """Draw (samples, genes) random numbers, and deal them to the samples in `order`.

    Each gene is seeded by its name and the condition's `position`, so other genes do not affect it.
    """
    draws = np.empty((len(genes), len(order)))
    for row, key in zip(draws, name_keys(f"{position}\n{gene}" for gene in genes), strict=True):
        row[order] = draw(np.random.default_rng(key), len(order))
    return draws.T


def nonparanormal(matrix: np.ndarray) -> np.ndarray:
    """Each gene's ranks as normal quantiles at rank / (n + 1); ties share their mean rank."""
    n = len(matrix)
    by_gene = np.ascontiguousarray(matrix.T)
    order = by_gene.argsort(axis=1)
    rises = np.diff(np.take_along_axis(by_gene, order, axis=1), axis=1) > 0
    positions = np.arange(n, dtype=np.int32)
    starts = np.pad(rises, ((0, 0), (1, 0)), constant_values=True)
    ends = np.pad(rises, ((0, 0), (0, 1)), constant_values=True)
    first = np.maximum.accumulate(np.where(starts, positions, 0), axis=1)
    last = np.minimum.accumulate(np.where(ends, positions, n)[:, ::-1], axis=1)[:, ::-1]
    quantiles = ndtri((np.arange(2 * n - 1) / 2 + 1) / (n + 1))
    result = np.empty(matrix.shape)
    np.put_along_axis(result.T, order, quantiles[first + last], axis=1)
    return result


def _scaled_like(given: np.ndarray, scores: np.ndarray) -> np.ndarray:
    standard = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    return given.mean(axis=0) + given.std(axis=0) * standard


def with_drawn_scores(
    matrix: np.ndarray, chosen: np.ndarray, position: int, genes: Sequence[str], basis: np.ndarray
) -> np.ndarray:
    """Replace each chosen gene by random normal values, ranked as the gene's own values are.

    Ties fall at random. Such a gene is exactly normal, so its correlations have their exact null
    at any n (Bell and Doksum's randomised ranks). It keeps its mean and variance.
    """
    given = matrix[:, chosen]
    names = [genes[at] for at in np.flatnonzero(chosen).tolist()]
    noise = _draws(Generator.standard_normal, position, names, sample_order(matrix, basis))
    scores = np.empty_like(noise)
    np.put_along_axis(scores, np.lexsort((noise, given), axis=0), np.sort(noise, axis=0), axis=0)
    result = matrix.copy()
    result[:, chosen] = _scaled_like(given, scores)
    return result


def light_residuals(
    matrix: np.ndarray,
    residuals_of: Callable[[np.ndarray], np.ndarray],
    position: int,
    genes: Sequence[str],
    order: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Compute each gene's residuals, changing a gene with heavy tails as little as is safe.

    Returns the (samples, genes) residuals, and a mask of the genes that needed the change.

    A heavy gene's values become the mean normal score of their ties. While that is not enough,
    tied values are spread at random over more of their share of the normal curve.
    """
    residuals = residuals_of(matrix)
    needed = _excess(residuals) > 1
    if not (heavy := np.flatnonzero(needed)).size:
        return residuals, needed
    n = len(matrix)
    density = np.exp(-(ndtri(np.arange(n + 1) / n) ** 2) / 2) / np.sqrt(2 * np.pi)
    scatter = _draws(Generator.random, position, [genes[at] for at in heavy.tolist()], order)
    scores = np.empty_like(scatter)
    for values, score, draw in zip(matrix.T[heavy], scores.T, scatter.T, strict=True):
        levels, tied = np.unique(values, return_counts=True)
        below, level = np.cumsum(tied) - tied, np.searchsorted(levels, values)
        score[:] = ((density[below] - density[below + tied]) * n / tied)[level]
        quantiles = (below[level] + draw * tied[level]) / n
        draw[:] = ndtri(quantiles.clip(1e-12, 1 - 1e-12)) - score
    for spread in (0, *_SHARES):
        residuals[:, heavy] = tried = residuals_of(scores + spread * scatter)
        if not (still := _excess(tried) > 1).any():
            break
        heavy, scores, scatter = heavy[still], scores[:, still], scatter[:, still]
    return residuals, needed
