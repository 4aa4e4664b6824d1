"""ψ from the samples: an owner's basis of m + 1 directions times its partners, in float32.

The basis is W times the unit vectors of the owner's m neighbours and itself, so its products with a
partner are the t of `cholesky`. With s = √(1 − Σ_{j<m} t[j]²), the paper's equation 1 becomes

    ψ = ½ ln((s + t[m]) / (s − t[m])) √(n − m − 3).
"""

import math
from typing import NamedTuple

import numpy as np

from fbia_dask.method.kernels.blocks import PANEL_GROUP, ROW_GROUP
from fbia_dask.method.kernels.compiled import device, kernel
from fbia_dask.method.kernels.lanes import (
    LANES,
    bits,
    convert,
    fma,
    load,
    log,
    splat,
    spread,
    sqrt,
    store,
    where,
)
from fbia_dask.method.kernels.products import WIDTH, aligned_zeros, multiply_wide, pack_panels
from fbia_dask.method.kernels.vectors import Scalar
from fbia_dask.method.scoring.cholesky import Cholesky
from fbia_dask.method.scoring.ranked import Ranked, place_of

_BATCH_ROWS = 6 * ROW_GROUP
_SAFE_RESIDUAL = 2e-3  # times √n: below it, float32 rounding may move ψ by 0.001


class _Scratch(NamedTuple):
    rows: np.ndarray
    products: np.ndarray


def score(
    vectors: np.ndarray, n: int, cholesky: Cholesky, pairs: Ranked, slots: np.ndarray
) -> None:
    """Score the pairs of the owners in the rising `slots`. NaN marks those to do again."""
    capacity = (
        2 * _BATCH_ROWS + int(np.diff(cholesky.offsets)[pairs.owners[slots]].max()) + ROW_GROUP
    )
    scratch = _Scratch(
        aligned_zeros((capacity, vectors.shape[1])), aligned_zeros((capacity, WIDTH))
    )
    _score(vectors, n, cholesky, pairs, slots, pack_panels(vectors, pairs.partners), scratch)


@device
def store_scores(
    products: np.ndarray, row: int, size: int, freedom: int, safe: Scalar, out: np.ndarray, at: int
) -> bool:
    """ψ of one owner with PANEL_GROUP panels, from their products with its `size` directions.

    Returns whether any is NaN, because its pair has less variance left than is `safe`.
    """
    sound = (1 << LANES) - 1
    half_root = np.float32(0.5) * math.sqrt(np.float32(freedom))
    for panel in range(PANEL_GROUP):
        first = row * WIDTH + panel * LANES
        residual = splat(products.dtype.type(1))
        for direction in range(size - 1):
            along = load(products, first + direction * WIDTH)
            residual = residual - along * along
        along = load(products, first + (size - 1) * WIDTH)
        length = sqrt(residual) if size > 1 else residual
        psi = log(convert((length + along) / (length - along), np.float32)) * half_root
        is_safe = residual - along * along > safe
        store(out, at + panel * LANES * LANES, where(is_safe, psi, np.nan))
        sound &= bits(is_safe)
    return sound != (1 << LANES) - 1


@device
def _write_basis(
    vectors: np.ndarray, cholesky: Cholesky, owner: int, rows: np.ndarray, row: int
) -> None:
    """W times the members' vectors, in float64, into the rows from `row` on."""
    samples = vectors.shape[1]
    first, at = cholesky.offsets[owner], cholesky.inverse_offsets[owner]
    members, inverse = cholesky.members, cholesky.inverse
    for j in range(cholesky.offsets[owner + 1] - first):
        if samples >= LANES:
            for left in range(0, samples, LANES):
                sample = min(left, samples - LANES)
                total = splat(0.0)
                for i in range(j + 1):
                    member = load(vectors, members[first + i] * samples + sample)
                    total = fma(spread(inverse, at + i), member, total)
                store(rows, (row + j) * samples + sample, convert(total, np.float32))
        else:
            for sample in range(samples):
                value = 0.0
                for i in range(j + 1):
                    value += inverse[at + i] * vectors[members[first + i], sample]
                rows[row + j, sample] = value
        at += j + 1


@kernel
def _score(
    vectors: np.ndarray,
    n: int,
    cholesky: Cholesky,
    pairs: Ranked,
    slots: np.ndarray,
    panels: np.ndarray,
    scratch: _Scratch,
) -> None:
    offsets, ranks, owners, squares = cholesky.offsets, cholesky.ranks, pairs.owners, pairs.squares
    rows, products = scratch
    safe, first = np.float32(_SAFE_RESIDUAL * math.sqrt(n)), 0
    while first < len(slots):
        last, used = first, 0
        # Past the usual size, go on a little in the hope of a whole number of row groups.
        while last < len(slots) and used < (2 if used % ROW_GROUP else 1) * _BATCH_ROWS:
            owner = owners[slots[last]]
            _write_basis(vectors, cholesky, owner, rows, used)
            used += offsets[owner + 1] - offsets[owner]
            last += 1
        for panel in range(
            pairs.suffixes[slots[first]] // WIDTH * PANEL_GROUP, len(panels), PANEL_GROUP
        ):
            multiply_wide(rows, 0, used, panels, panel, products)
            row = 0
            for index in range(np.uint64(first), np.uint64(last)):
                owner = np.uint64(owners[np.uint64(slots[index])])
                size = offsets[owner + np.uint64(1)] - offsets[owner]
                at = place_of(squares, slots[index], panel)
                if store_scores(products, row, size, n - ranks[owner] - 3, safe, squares, at):
                    pairs.marked[slots[index]] = True
                row += size
        first = last
