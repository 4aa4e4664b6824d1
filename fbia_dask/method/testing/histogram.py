"""A histogram of scores in bins 1/512 wide, from which `fdr` tests them all.

Its integer counts add up exactly across tiles, so no process needs to hold every score.
"""

import numpy as np

from fbia_dask.method.kernels.compiled import kernel

_PER_UNIT = 512
_LOWEST_SIGNED = -8
_HIGHEST = 40
"""Larger scores share the last bin; a standard normal's tail there is below 1e-300."""


def score_edges(*, two_sided: bool) -> np.ndarray:
    """Bin edges: of |score| for a two-sided test, else of the score."""
    lowest = 0 if two_sided else _LOWEST_SIGNED
    return np.arange(lowest * _PER_UNIT, _HIGHEST * _PER_UNIT + 1) / _PER_UNIT


def count_scores(scores: np.ndarray, *, two_sided: bool) -> np.ndarray:
    """Counts of the scores, of any shape, in the bins of `score_edges`."""
    shift = 0 if two_sided else -_LOWEST_SIGNED * _PER_UNIT
    counts = np.zeros(shift + _HIGHEST * _PER_UNIT, np.int64)
    flat = np.require(scores, np.float32, ["C", "W"]).reshape(-1)
    if _count(flat, two_sided, np.float32(shift), counts, np.empty(1024, np.uint32)):
        raise FloatingPointError("a score is not a number")
    return counts


@kernel
def _count(
    scores: np.ndarray, two_sided: bool, shift: float, counts: np.ndarray, bins: np.ndarray
) -> int:
    """Add the scores to `counts`, and return how many were NaN. `bins` is scratch space."""
    top, zero, invalid = np.float32(len(counts) - 1), np.float32(0), 0
    for first in range(0, len(scores), len(bins)):
        piece = scores[first : first + len(bins)]
        for i in range(len(piece)):  # apart from the counting, this loop vectorises
            place = (abs(piece[i]) if two_sided else piece[i]) * np.float32(_PER_UNIT) + shift
            invalid += place != place
            place = place if place > zero else zero
            bins[i] = np.int32(place if place < top else top)
        for i in range(len(piece)):
            counts[bins[i]] += 1
    return invalid
