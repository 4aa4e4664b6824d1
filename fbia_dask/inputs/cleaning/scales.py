"""Signs that only logarithms leave: a floor where zero was, and samples that were never logged."""

from collections.abc import Sequence

import numpy as np

from fbia_dask.inputs.cleaning.storage import Values, dense, detections, entries, is_sparse

LARGEST_LOG = 40  # 2⁴⁰ exceeds any instrument's range
LEAST_UNLOGGED = 100
"""Skewed values that reach beyond this are surely no logarithms."""
_PROBED_VALUES = 100_000
_LEAST_FLOOR = 0.01  # a rarer floor leaves hardly any gene mostly undetected
_MOST_GRADES = 50  # with more distinct values, the least is no genotype or grade
_FEW_SAMPLES = 3  # one or two odd samples have failed, and are no source of their own


def is_skewed(values: np.ndarray, lean: float = 1) -> bool:
    """Whether the values are skewed as unlogged abundances are.

    Half of a symmetric sample exceeds its mean, but far fewer of such abundances do.
    """
    return bool((values > np.nanmean(values)).mean() < 0.35 * lean)


def floor_of(matrix: Values) -> float:
    """The value that means "not detected": 0, or log(0 + offset), which is then the least value
    and the commonest."""
    if is_sparse(matrix) or not matrix.size:
        return 0.0
    least = np.fmin.reduce(matrix, axis=None)
    if least == 0 or np.count_nonzero(at_least := matrix == least) < _LEAST_FLOOR * matrix.size:
        return 0.0
    probe = matrix[:: 1 + matrix.size // _PROBED_VALUES]
    values, counts = np.unique(probe[~np.isnan(probe)], return_counts=True)
    logged = len(values) > _MOST_GRADES and values[-1] <= LARGEST_LOG
    of_several_genes = np.count_nonzero(at_least.any(axis=0)) > 1
    return float(least) if logged and of_several_genes and counts.argmax() == 0 else 0.0


def detected(matrix: Values) -> np.ndarray:
    """Count, for each gene, the samples in which it is above the floor."""
    return detections(matrix != floor if (floor := floor_of(matrix)) else matrix)


def logged_beside_unlogged(matrices: Sequence[Values]) -> list[np.ndarray] | None:
    """For each matrix, which samples are logarithms, if others clearly are not.

    Samples are judged one by one, as a condition may have some from each source.
    """
    if max(np.fmax.reduce(entries(m), axis=None, initial=0) for m in matrices) <= LEAST_UNLOGGED:
        return None
    tops = [
        m.max(axis=1).toarray().ravel() if is_sparse(m) else np.fmax.reduce(m, 1) for m in matrices
    ]
    low = [(top > 0) & (top <= LARGEST_LOG) for top in tops]
    high = [top > LEAST_UNLOGGED for top in tops]
    n_low, n_high = (sum(map(np.count_nonzero, each)) for each in (low, high))
    between = sum(np.count_nonzero(top > LARGEST_LOG) for top in tops) - n_high
    if min(n_low, n_high) < max(_FEW_SAMPLES, 2 * between):
        return None
    firsts = [dense(m[np.flatnonzero(own)[:20]]) for m, own in zip(matrices, low, strict=True)]
    values = np.concatenate([first[(first != 0) & ~np.isnan(first)] for first in firsts])
    return None if is_skewed(values) or np.mean(values % 1 == 0) > 0.5 else low
