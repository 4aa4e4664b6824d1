"""Scores with a normal null, and salience: a quick measure of how far a pair stands out."""

from collections.abc import Iterator

import numpy as np

from fbia_dask.method.kernels.compiled import device, kernel
from fbia_dask.method.kernels.lanes import (
    LANES,
    fma,
    load,
    log,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    where,
)
from fbia_dask.method.kernels.vectors import Lanes
from fbia_dask.method.posterior.design import Design

LARGEST = 60.0  # beyond any doubt; keeps sums of squares accurate in float32
_CHUNK_VALUES = 2**17  # a few arrays of this size stay in the cache


def padded(values: np.ndarray) -> np.ndarray:
    """A float32 copy whose last axis is filled with zeros to a multiple of LANES."""
    count = values.shape[-1]
    copy = np.empty((*values.shape[:-1], count + -count % LANES), np.float32)
    copy[..., :count], copy[..., count:] = values, 0
    return copy


def chunks(psi: np.ndarray) -> Iterator[slice]:
    """Runs of the columns of (K, pairs) scores. There is one even if there is no pair."""
    conditions, pairs = psi.shape
    step = max(_CHUNK_VALUES // conditions, 1)
    return (slice(start, start + step) for start in range(0, max(pairs, 1), step))


def normal_scores(psi: np.ndarray, design: Design) -> np.ndarray:
    """From (K, pairs) ψ to padded scores whose null is standard normal far into the tails.

    Fisher's z is too often large at small n: 5 times at z = 5 and n = 25. The deviance
    (n − 2.5) · 2 ln cosh x of x = atanh r is not, and x² / √(1 + x²/3) is close to 2 ln cosh x.
    A missing score (NaN) counts as 0.
    """
    z, freedom = padded(psi), design.freedom
    if design.inflation is not None:
        _mix(padded(psi), design.inflation, z)
    _straighten(z, np.array([1 / (3 * freedom), 1 + 0.5 / freedom], np.float32))
    return z


def salience(
    z: np.ndarray, scales: np.ndarray, direction: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """The strongest of three statistics of z / scales, each about χ²(1) under the null.

    The square of the sum along `direction` (K,) finds an edge that all conditions have, the
    largest square one that a single condition has, and the sum of squares those in between.
    `z` is padded, (K, pairs), and so are the (pairs,) `variances` of that sum.
    """
    out = np.empty(z.shape[1], np.float32)
    _salience(z, np.array([1 / scales, direction], np.float32), variances, 2 * np.log(len(z)), out)
    return out


@device
def salience_of_sums(
    total: Lanes, variance: Lanes, squares: Lanes, largest: Lanes, count: int, allowance: float
) -> Lanes:
    """The salience from a pair's sums. The largest square has 2 ln K, `allowance`, by chance."""
    ratio = maximum(squares * (1 / count), 1)
    excess = (ratio - 1 - log(ratio)) * count
    return maximum(maximum(total * total / variance, excess), largest - allowance)


@device
def _known(scores: np.ndarray, at: int) -> Lanes:
    values = load(scores, at)
    return where(abs(values) >= 0, values, 0)


@kernel
def _mix(z: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    conditions, pairs = z.shape
    for at in range(0, pairs, LANES):
        for k in range(conditions):
            total = splat(np.float32(0))
            for j in range(conditions):
                total = fma(_known(z, j * pairs + at), weights[k, j], total)
            store(out, k * pairs + at, total)


@kernel
def _straighten(z: np.ndarray, multipliers: np.ndarray) -> None:
    conditions, pairs = z.shape
    for k in range(conditions):
        bend, stretch = multipliers[0, k], multipliers[1, k]
        for at in range(k * pairs, (k + 1) * pairs, LANES):
            psi = minimum(maximum(_known(z, at), -1e6), 1e6)
            score = psi * sqrt(stretch / sqrt(fma(psi * psi, bend, 1)))
            store(z, at, minimum(maximum(score, -LARGEST), LARGEST))


@kernel
def _salience(
    z: np.ndarray, multipliers: np.ndarray, variances: np.ndarray, allowance: float, out: np.ndarray
) -> None:
    conditions, pairs = z.shape
    for at in range(0, pairs, LANES):
        total = squares = largest = splat(np.float32(0))
        for k in range(conditions):
            score = load(z, k * pairs + at) * multipliers[0, k]
            total = fma(score, multipliers[1, k], total)
            squares = fma(score, score, squares)
            largest = maximum(score * score, largest)
        variance = load(variances, at)
        store(out, at, salience_of_sums(total, variance, squares, largest, conditions, allowance))
