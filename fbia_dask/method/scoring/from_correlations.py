"""ψ from correlations: an owner's W times its members' correlations with the partners, in float64.

The result is the t of `cholesky`, and an owner's members are its m neighbours and itself. A pair
costs m²/2 products instead of m·n. The correlations come from the condition's matrix, or are
computed once for all the owners of a block, who share most of their members.
"""

from typing import NamedTuple

import numpy as np

from fbia_dask.method.kernels.blocks import PANEL_GROUP, ROW_GROUP, multiply_block
from fbia_dask.method.kernels.compiled import kernel
from fbia_dask.method.kernels.correlations import Correlations
from fbia_dask.method.kernels.lanes import LANES, load, store
from fbia_dask.method.kernels.products import WIDTH, aligned_zeros, pack_panels
from fbia_dask.method.scoring.cholesky import Cholesky
from fbia_dask.method.scoring.from_samples import store_scores
from fbia_dask.method.scoring.ranked import Ranked, place_of

PARTNERS_AT_ONCE = 4 * WIDTH
_SAFE_RESIDUAL = 1e-6


def fewest_members(genes: int) -> int:
    """The fewest members for which this way beats `from_samples`, where there is no matrix.

    Tiles must not change a bit of a score, so this reckons with the usual tile and not the run's.
    """
    return max(32, genes // 256)


class _Scratch(NamedTuple):
    inverse: np.ndarray
    panels: np.ndarray
    products: np.ndarray


def score(
    source: Correlations, n: int, cholesky: Cholesky, pairs: Ranked, slots: np.ndarray
) -> None:
    """Score the pairs of the owners in the rising `slots`. NaN marks those to do again."""
    owners, offsets = pairs.owners[slots], cholesky.offsets
    widest = int(np.diff(offsets)[owners].max())
    scratch = _Scratch(
        inverse=aligned_zeros((widest + ROW_GROUP, widest), np.float64),
        panels=aligned_zeros((PANEL_GROUP, widest, LANES), np.float64),
        products=aligned_zeros((widest + ROW_GROUP, WIDTH), np.float64),
    )
    needed = np.unique(
        np.concatenate([cholesky.members[offsets[o] : offsets[o + 1]] for o in owners])
    )
    row_of = np.zeros(len(source.vectors), np.int64)
    row_of[needed] = np.arange(len(needed))
    shape = (PARTNERS_AT_ONCE // WIDTH, len(needed) + ROW_GROUP, WIDTH)
    table = aligned_zeros(shape, np.float64)
    rows = aligned_zeros((ROW_GROUP, source.vectors.shape[1]), np.float64)
    for left in range(
        pairs.suffixes[slots[0]] // WIDTH * WIDTH, len(pairs.partners), PARTNERS_AT_ONCE
    ):
        partners = pairs.partners[left : left + PARTNERS_AT_ONCE]
        if len(source.matrix):
            _look_up(source.matrix, needed, partners, table)
        else:
            panels = pack_panels(source.vectors, partners, np.float64)
            _correlate(source.vectors, needed, panels, rows, table)
        _score(table, row_of, left, n, cholesky, pairs, slots, scratch)


@kernel
def _look_up(
    matrix: np.ndarray, needed: np.ndarray, partners: np.ndarray, table: np.ndarray
) -> None:
    for row in range(len(needed)):
        for at in range(len(partners)):
            table[at // WIDTH, row, at % WIDTH] = matrix[needed[row], partners[at]]


@kernel
def _correlate(
    vectors: np.ndarray, needed: np.ndarray, panels: np.ndarray, rows: np.ndarray, table: np.ndarray
) -> None:
    for panel in range(0, len(panels), PANEL_GROUP):
        for top in range(0, len(needed), ROW_GROUP):
            for row in range(min(ROW_GROUP, len(needed) - top)):
                gene = np.uint64(needed[top + row])
                for sample in range(np.uint64(rows.shape[1])):
                    rows[np.uint64(row), sample] = vectors[gene, sample]
            at = (panel // PANEL_GROUP * table.shape[1] + top) * WIDTH
            multiply_block(rows, 0, panels, panel, 0, rows.shape[1], table, at)


@kernel
def _score(
    table: np.ndarray,
    row_of: np.ndarray,
    left: int,
    n: int,
    cholesky: Cholesky,
    pairs: Ranked,
    slots: np.ndarray,
    scratch: _Scratch,
) -> None:
    """Score the partners from position `left` on, whose correlations are in `table`."""
    inverse, panels, products = scratch
    right = min(left + PARTNERS_AT_ONCE, len(pairs.partners))
    for slot in slots:
        if pairs.suffixes[slot] >= right:
            break
        owner = pairs.owners[slot]
        first, at = cholesky.offsets[owner], np.uint64(cholesky.inverse_offsets[owner])
        size, freedom = cholesky.offsets[owner + 1] - first, n - cholesky.ranks[owner] - 3
        for j in range(np.uint64(size)):  # above the diagonal it stays zero
            for i in range(j + np.uint64(1)):
                inverse[j, i] = cholesky.inverse[at + i]
            at += j + np.uint64(1)
        for position in range(max(pairs.suffixes[slot] // WIDTH * WIDTH, left), right, WIDTH):
            for j in range(size):
                row = (position - left) // WIDTH * table.shape[1] + row_of[
                    cholesky.members[first + j]
                ]
                for panel in range(PANEL_GROUP):
                    values = load(table, row * WIDTH + panel * LANES)
                    store(panels, (panel * panels.shape[1] + j) * LANES, values)
            for j in range(0, size, ROW_GROUP):
                multiply_block(
                    inverse, j, panels, 0, 0, min(j + ROW_GROUP, size), products, j * WIDTH
                )
            place = place_of(pairs.squares, slot, position // LANES)
            if store_scores(products, 0, size, freedom, _SAFE_RESIDUAL, pairs.squares, place):
                pairs.marked[slot] = True
