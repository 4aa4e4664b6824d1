"""Statistics of every subset of some conditions, for one block of LANES pairs.

A table holds one record per subset, in the order of the subsets' bit sets. A record is four
vectors: the MEAN of the scaled scores x, their SQUARES Σ (x − mean)², the SUM Σwψ, and a SHARE in
which callers add up weight × Stouffer score over the configurations that have this cluster.
"""

import numpy as np

from fbia_dask.method.kernels.compiled import device
from fbia_dask.method.kernels.lanes import LANES, fma, load, maximum, minimum, splat, spread, store
from fbia_dask.method.kernels.vectors import Lanes

MEAN, SQUARES, SUM, SHARE = (field * LANES for field in range(4))
RECORD = 4 * LANES
LARGEST_SCORE = 1e12  # larger ones are clipped, so that sums of squares fit float32


@device
def read_block(psi: np.ndarray, rows: np.ndarray, start: int, block: np.ndarray) -> None:
    """block[k] = psi[rows[k], start : start + LANES], padded with zeros."""
    pairs = psi.shape[1]
    for k in range(len(rows)):
        if start + LANES <= pairs:
            scores = load(psi, rows[k] * pairs + start)
        else:
            for lane in range(LANES):
                block[k, lane] = psi[rows[k], start + lane] if start + lane < pairs else 0
            scores = load(block, k * LANES)
        store(block, k * LANES, minimum(maximum(scores, -LARGEST_SCORE), LARGEST_SCORE))


@device
def write_block(block: np.ndarray, out: np.ndarray, rows: np.ndarray, start: int) -> None:
    """out[rows[k], start : start + LANES] = block[k], as far as `out` reaches."""
    pairs = out.shape[1]
    for k in range(len(rows)):
        if start + LANES <= pairs:
            store(out, rows[k] * pairs + start, load(block, k * LANES))
        else:
            for lane in range(pairs - start):
                out[rows[k], start + lane] = block[k, lane]


def joining_shares(conditions: int) -> np.ndarray:
    """For each bit set of m conditions, 1 / (m + 1): how far one more score moves the mean."""
    return 1 / (np.bitwise_count(np.arange(1 << conditions)) + np.float32(1))


@device
def fill_table(
    table: np.ndarray,
    at: int,
    block: np.ndarray,
    first: int,
    stop: int,
    weights: np.ndarray,
    scale: float,
    shares: np.ndarray,
) -> None:
    """Write the records of all subsets of conditions `first` to `stop`, from flat index `at` on.

    `block` is (K, LANES) scores, `weights` (K,), and `shares` is from `joining_shares`. SQUARES
    grows by Welford's update, which never cancels. SHARE and the empty set's record are cleared.
    """
    zero = splat(np.float32(0))
    for field in range(0, RECORD, LANES):
        store(table, at + field, zero)
    for k in range(first, stop):
        score = load(block, k * LANES)
        scaled, weighted = score * scale, score * spread(weights, k)
        known = 1 << (k - first)
        for subset in range(known):
            old = at + subset * RECORD
            new = old + known * RECORD
            mean = load(table, old + MEAN)
            gap = scaled - mean
            move = gap * spread(shares, subset)
            store(table, new + MEAN, mean + move)
            store(table, new + SQUARES, fma(gap, gap - move, load(table, old + SQUARES)))
            store(table, new + SUM, load(table, old + SUM) + weighted)
            store(table, new + SHARE, zero)


@device
def fold_table(
    table: np.ndarray, at: int, block: np.ndarray, first: int, stop: int, multiplier: Lanes
) -> None:
    """block[k] = multiplier × the SHAREs of all subsets that hold k, by halving the table."""
    for k in range(stop - 1, first - 1, -1):
        half = RECORD << (k - first)
        total = splat(np.float32(0))
        for lower in range(at + SHARE, at + half, RECORD):
            upper = load(table, lower + half)
            total += upper
            store(table, lower, load(table, lower) + upper)
        store(block, k * LANES, total * multiplier)
