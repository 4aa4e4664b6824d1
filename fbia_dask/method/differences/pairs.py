"""Pairs of genes in stacked samples: which are taken, their separators and their residuals.

Only the run's choice of neighbours has seen which condition a sample is from. But for that, under
the null the true labels are one draw among the permuted ones, whatever the data's distribution
(Chung and Romano 2013 discuss what remains when only the correlations are equal).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fbia_dask.method.differences.stack import Stack
from fbia_dask.method.preparation.standardise import COLLINEAR
from fbia_dask.method.scoring.cholesky import Cholesky, factorise
from fbia_dask.method.separators import screening

# A module is judged by its strongest pairs, and by as many others, which can show a change of sign.
_PAIRS_PER_GENE = 4
_FEWEST_PAIRS = 200  # with 100, their noise hides one in eight of the small modules that weaken


def common_neighbourhoods(
    stack: np.ndarray, genes: np.ndarray, neighbours: Sequence[np.ndarray], name_rank: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Unite each condition's (genes, cap) neighbours, and cut to the smallest cap by pooled r².

    Returns the neighbours, padded with −1, and each gene's mean r² to them.
    """
    united = np.sort(np.hstack(neighbours), axis=1)
    united[:, 1:][united[:, 1:] == united[:, :-1]] = -1
    united = np.sort(united, axis=1)[:, ::-1]
    united = united[:, : max((united >= 0).any(axis=0).sum(), 1)]
    own = stack[genes]
    strengths = np.abs([np.einsum("ij,ij->i", own, stack[column]) for column in united.T]).T
    strengths[united < 0] = -1
    cap = min(each.shape[1] for each in neighbours)
    # A gene that is left out has a vector of zeros, and is no neighbour.
    return screening.significant(*screening.strongest(united, strengths, cap, name_rank), 1e-12)


def last_residuals(stack: np.ndarray, cholesky: Cholesky) -> np.ndarray:
    """(genes, samples): the unit residual of each gene that was factorised."""
    return _combined(stack, cholesky, cholesky.inverse[_last_rows(cholesky)])


class Residuals(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    """(pairs, samples) unit rows."""
    unexplained: np.ndarray
    """(pairs,) the share of a gene's variance that the separator and the other gene leave: the
    geometric mean of the two."""


def residuals(stack: Stack, pairs: np.ndarray, neighbours: np.ndarray) -> Residuals:
    """Both genes of the (pairs, 2) regressed on the first one's neighbours.

    The separator lacks the second gene, and any gene that is not on wherever the pair is. A gene
    that it explains entirely, as a duplicate does, is left as zeros.
    """
    separators = neighbours[pairs[:, 0]]
    lacking = (stack.both_on(pairs)[:, :, None] & ~stack.on.take(separators, axis=1)).any(axis=0)
    separators = np.where((separators == pairs[:, 1:]) | lacking, -1, separators)
    # The first gene is the last regressor of the second, so one factorisation serves both.
    cholesky = factorise(stack.whole, pairs[:, 1], np.column_stack([separators, pairs[:, 0]]))
    sizes, ends, rows = np.diff(cholesky.offsets), cholesky.offsets[1:], _last_rows(cholesky)
    first = cholesky.inverse[rows - np.repeat(sizes - 1, sizes)]
    first[ends - 1] = 0
    rho = cholesky.own[ends - 2]
    # The first gene's own weight is 1 over the length of its residual, or 0 if nothing is left.
    both = cholesky.residuals.clip(0) * (1 - rho**2)
    unexplained = np.sqrt(both) / np.maximum(first[ends - 2], 1)
    rho = np.repeat(np.where(cholesky.residuals > COLLINEAR, rho, rho.round()), sizes)
    second = rho * first + np.sqrt(1 - rho**2) * cholesky.inverse[rows]
    x, y = (_combined(stack.vectors, cholesky, weights) for weights in (first, second))
    return Residuals(x, y, unexplained)


def _last_rows(cholesky: Cholesky) -> np.ndarray:
    """Where each member's weight in its gene's unit residual lies in `inverse`."""
    shifts = np.repeat((cholesky.inverse_offsets - cholesky.offsets)[1:], np.diff(cholesky.offsets))
    return shifts + np.arange(len(shifts))


def _combined(stack: np.ndarray, cholesky: Cholesky, weights: np.ndarray) -> np.ndarray:
    shape = len(cholesky.ranks), len(stack)
    return csr_array((weights, cholesky.members, cholesky.offsets), shape) @ stack


def pairs_within(stack: Stack, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(pairs, 2): all among those `genes` that are compared, or the strongest and some others."""
    genes = genes[stack.on[:, genes].any(axis=0)]
    genes = genes[np.argsort(stack.name_rank[genes])]  # so that the input's order changes no draw
    a, b = np.triu_indices(len(genes), 1)
    if len(a) > 2 * (half := max(_PAIRS_PER_GENE * len(genes), _FEWEST_PAIRS)):
        strength = np.abs((stack.vectors[genes] @ stack.vectors[genes].T)[a, b])
        strong = strength >= np.partition(strength, -half)[-half]
        others = rng.choice(len(a), half, replace=False)
        chosen = np.union1d(np.flatnonzero(strong)[: 2 * half], others)
        a, b = a[chosen], b[chosen]
    return np.column_stack([genes[a], genes[b]])
