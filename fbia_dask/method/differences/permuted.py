"""Fisher's z of pairs in each condition, under the true labels and under permuted ones."""

from collections.abc import Iterator

import numpy as np

from fbia_dask.method.differences.comparable import excess_variance
from fbia_dask.method.differences.contrasts import narrowed
from fbia_dask.method.differences.pairs import residuals
from fbia_dask.method.differences.stack import Stack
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
)
from fbia_dask.method.kernels.products import WIDTH, pack_panels
from fbia_dask.method.kernels.vectors import Lanes

_LARGEST = 0.9995  # closer to 1, float32 cannot tell two correlations apart
_TINY = 1e-12
# An extreme sample inflates the scale of its own side, so it looks milder than it would on another.
# In permuted sides, a sample (x, y) of a side of n is therefore longer by this · (x² + y²) / n. To
# stretch x and y apart would narrow some pairs' nulls. Leaving the sample out of one scale gives a
# quarter, at which Bacillus in eight parts differs overall in 2 of 14 splits, against none.
_STRETCH = 0.4
_BATCH_VALUES = 1 << 20  # of a batch's z or samples: within the cache, and few turns at the GIL


def permuted_z(
    stack: Stack, pairs: np.ndarray, neighbours: np.ndarray, draws: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Some of the (pairs, 2) at a time: their places, their (K, draws, pairs) z, and its precision.

    `draws` (draws, samples) are conditions, the true ones first. A pair takes its samples from the
    conditions where it is on, and has precision 0 in the others. Permuted values are stretched, and
    the true conditions' z are drawn together by the `excess_variance` that only they have.
    """
    count = len(stack.on)
    # So many samples of each true condition does a draw put into each condition.
    moved = np.array(
        [np.bincount(each * count + stack.labels, minlength=count**2) for each in draws]
    )
    moved = moved.reshape(-1, count, count).swapaxes(0, 1).astype(np.float32)
    sizes = moved.sum(axis=2, keepdims=True)
    bounds = np.pad(sizes[..., 0].T.cumsum(axis=1), [(0, 0), (1, 0)]).astype(np.int64, "C")
    members = (np.argsort(draws, axis=1, kind="stable") * LANES).astype(np.uint32)
    stretches = (_STRETCH / stack.sizes).astype(np.float32)

    on = stack.both_on(pairs)
    # Pairs that are on everywhere have the same precisions, so they go together.
    order = np.argsort(~on.all(axis=0), kind="stable")
    step = WIDTH * max(_BATCH_VALUES // WIDTH // max(count * len(draws), len(stack.labels)), 1)
    for start in range(0, len(pairs), step):
        part = order[start : start + step]
        left = residuals(stack, pairs[part], neighbours)
        x, y = pack_panels(left.first), pack_panels(left.second)
        tested = np.zeros((count, len(x) * LANES), np.float32)
        tested[:, : len(part)] = own = on[:, part]
        z = np.empty((count, len(draws), tested.shape[1]), np.float32)
        _fisher_z(x, y, tested, members, bounds, stack.sizes.argmax(), stretches, z)
        if own.all():
            precision = np.maximum(sizes - 2, 0)
        else:
            precision = moved @ tested[:, : len(part)]
            precision -= np.where(own, np.float32(2), np.inf)[:, None]
            np.maximum(precision, 0, out=precision)
        z = z[..., : len(part)]
        excess = excess_variance(left.unexplained, stack.ranked[pairs[part]], stack.sizes)
        z[:, 0] = narrowed(z[:, 0], precision[:, 0], excess)
        yield part, z, precision


@device
def _moments(
    x: np.ndarray, y: np.ndarray, at: int, members: np.ndarray, start: int, stop: int
) -> tuple[Lanes, Lanes, Lanes]:
    """The sums of xy, x² and y² in the panel at a flat index, over a run of `members`."""
    xy = xx = yy = splat(np.float32(0))
    for member in range(np.uint64(start), np.uint64(stop)):
        a, b = load(x, at + members[member]), load(y, at + members[member])
        xy, xx, yy = fma(a, b, xy), fma(a, a, xx), fma(b, b, yy)
    return xy, xx, yy


@device
def _z(xy: Lanes, xx: Lanes, yy: Lanes) -> Lanes:
    bound = sqrt(maximum(xx * yy, _TINY))
    xy = minimum(maximum(xy, bound * -_LARGEST), bound * _LARGEST)
    return log((bound + xy) / (bound - xy)) * 0.5


@kernel
def _fisher_z(
    x: np.ndarray,
    y: np.ndarray,
    tested: np.ndarray,
    members: np.ndarray,
    bounds: np.ndarray,
    largest: int,
    stretches: np.ndarray,
    z: np.ndarray,
) -> None:
    """Fill `z` from the panels `x` and `y`, which are rescaled and stretched in place.

    In each draw, condition k has the `members` between `bounds` k and k + 1. They are flat indices
    within a panel. The sums of the `largest` condition are the total less all the others'.
    """
    count, draws, pairs = z.shape
    for first in range(0, pairs, LANES):
        at = first * x.shape[1]
        all_xy = all_xx = all_yy = splat(np.float32(0))
        for k in range(count):  # each gets a mean square of 1, so that variance is no difference
            start, stop = bounds[0, k], bounds[0, k + 1]
            xy, xx, yy = _moments(x, y, at, members[0], start, stop)
            is_on = load(tested, k * pairs + first)
            store(z, k * draws * pairs + first, _z(xy * is_on, xx, yy))
            size, stretch = is_on * (stop - start), stretches[k]
            x_scale, y_scale = sqrt(size / (xx + _TINY)), sqrt(size / (yy + _TINY))
            for sample in range(at + start * LANES, at + stop * LANES, LANES):
                a, b = load(x, sample) * x_scale, load(y, sample) * y_scale
                longer = fma(a, a, b * b) * stretch
                a, b = fma(a, longer, a), fma(b, longer, b)
                store(x, sample, a)
                store(y, sample, b)
                all_xy, all_xx, all_yy = fma(a, b, all_xy), fma(a, a, all_xx), fma(b, b, all_yy)
        for draw in range(1, draws):
            left_xy, left_xx, left_yy = all_xy, all_xx, all_yy
            for k in range(count):
                if k != largest:
                    start, stop = bounds[draw, k], bounds[draw, k + 1]
                    xy, xx, yy = _moments(x, y, at, members[draw], start, stop)
                    store(z, (k * draws + draw) * pairs + first, _z(xy, xx, yy))
                    left_xy, left_xx, left_yy = left_xy - xy, left_xx - xx, left_yy - yy
            store(z, (largest * draws + draw) * pairs + first, _z(left_xy, left_xx, left_yy))
