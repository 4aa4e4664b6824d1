"""What a difference amounts to: each side's correlation, an interval, and a word for it.

The interval of the difference combines those of the two sides, which come from Fisher's z (Zou
2007).
"""

from typing import NamedTuple

import numpy as np

CHANGES = ("gained", "lost", "reversed", "stronger", "weaker")
"""Of side A, against side B."""
CRITICAL = 1.959964
# A pair is listed for its large difference, so a side without an edge tends to lean the other way.
# It needs this many standard errors to count as reversed.
_SURELY = 3


class Estimates(NamedTuple):
    a: np.ndarray
    b: np.ndarray
    low: np.ndarray
    high: np.ndarray
    """The 95% interval of a − b."""
    change: np.ndarray
    """Positions in `CHANGES`."""


def estimates(
    z: np.ndarray, precision: np.ndarray, sides: np.ndarray, variance: np.ndarray
) -> Estimates:
    """From (K, pairs) Fisher's z, and the (2, K, pairs) weights of `Contrast.sides`.

    `variance` (pairs,) is that of the difference, over what it would be if no subject recurred.
    """
    errors = np.divide(1, precision, out=np.zeros_like(precision), where=precision > 0)
    centre = (sides * z).sum(axis=1)
    squares = (sides**2 * errors).sum(axis=1)
    # The two ends of a fitted line share their samples, so their errors do not just add.
    joint = ((sides[0] - sides[1]) ** 2 * errors).sum(axis=0) / (squares.sum(axis=0) + 1e-12)
    margin = CRITICAL * np.sqrt(squares * joint * variance)
    r, below, above = np.tanh([centre, centre - margin, centre + margin])
    down, up, gap = r - below, above - r, r[0] - r[1]
    in_a, in_b = centre**2 > CRITICAL**2 * squares
    opposite, rises = r[0] * r[1] < 0, np.abs(r[0]) > np.abs(r[1])
    both, turned = in_a & in_b & ~opposite, (centre**2 > _SURELY**2 * squares).all(axis=0)
    kinds = [turned & opposite, both & rises, both, rises]
    change = np.select(kinds, [2, 3, 4, 0], 1)
    low, high = gap - np.hypot(down[0], up[1]), gap + np.hypot(up[0], down[1])
    return Estimates(r[0], r[1], low, high, change)
