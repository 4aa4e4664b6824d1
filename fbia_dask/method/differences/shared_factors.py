"""Removing hidden factors from all sides of a comparison together.

Removed from each side, they would shrink the edges of a small condition otherwise than those of a
large one. But a gene follows them more on one side than on another, if only because each side was
scaled by its own samples. A common fit leaves that surplus in the side, and it passes for rewiring.
"""

import numpy as np

from fbia_dask.method.differences.comparable import cut_outliers
from fbia_dask.method.preparation.components import unit_rows
from fbia_dask.method.preparation.hidden_factors import remove_factors

# The first round takes some of the surplus for further factors. With three factors that explain 99%
# of all genes, 12 of 24 null studies differ overall after one round, and one after two.
_ROUNDS = 2


def without_factors(
    stack: np.ndarray,
    sizes: np.ndarray,
    on: np.ndarray,
    requested: int | str,
    name_rank: np.ndarray,
) -> np.ndarray:
    """The unit rows that are left of a (genes, samples) `stack`.

    The `stack` is overwritten. The sides have these `sizes`, and `on` is (K, genes). Factors do not
    fade, as what is left of them on all sides cancels in a difference. With fading, fewer pairs
    differ between two tissues, and one in five of those fails in other samples.
    """
    n, lacking = stack.shape[1] + 1, np.flatnonzero(~on.all(axis=0))
    for _ in range(_ROUNDS):
        left = remove_factors(unit_rows(stack), n, requested, name_rank, fading=0, rescale=False)[0]
        if left is stack:
            break
        left[lacking] *= on[:, lacking].repeat(sizes, axis=0).T
        stack -= left
        even_slopes(left, stack, sizes)
        stack += left
    # A value may be ordinary beside the factors, and an outlier in what they leave.
    cut_outliers(left, (sizes @ on)[:, None])
    return unit_rows(left)


def even_slopes(left: np.ndarray, removed: np.ndarray, sizes: np.ndarray) -> None:
    """Move each side's slope of what is `left` on what was `removed` to the common one, in place.

    It moves by the share of the gene's variance that is gone, which is 0 as a factor first shows.
    """
    ends, gone = sizes.cumsum()[:-1], (1 - _dot(left, left)).clip(0)
    sides = list(zip(np.hsplit(left, ends), np.hsplit(removed, ends), strict=True))
    products = np.array([_dot(own, fit) for own, fit in sides])
    squares = np.array([_dot(fit, fit) for _, fit in sides]) + 1e-30
    surplus = gone * (products / squares - products.sum(axis=0) / squares.sum(axis=0))
    for (own, fit), slopes in zip(sides, surplus, strict=True):
        own -= slopes[:, None] * fit


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)
