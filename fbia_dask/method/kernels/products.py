"""The matrix product under screening and ψ, blocked so that its output never leaves the cache.

The product of two unit vectors is their correlation. One side is packed in panels of LANES genes,
(panels, samples, LANES), so that one instruction multiplies a sample of all of them.
"""

import math

import numpy as np

from fbia_dask.method.kernels.blocks import PANEL_GROUP, ROW_GROUP, multiply_block
from fbia_dask.method.kernels.compiled import device, kernel
from fbia_dask.method.kernels.lanes import LANES, fma, lane_sum, load, splat

WIDTH = PANEL_GROUP * LANES


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """Zeros that start on a cache line, so no vector load straddles two."""
    size = math.prod(shape)
    raw: np.ndarray = np.zeros(size + 2 * LANES, dtype)
    skip = -raw.ctypes.data % 64 // raw.itemsize
    return raw[skip : skip + size].reshape(shape)


def panel_count(genes: int) -> int:
    """The panels that hold this many genes, rounded up to a multiple of PANEL_GROUP."""
    return -(-genes // WIDTH) * PANEL_GROUP


def pack_panels(
    vectors: np.ndarray, genes: np.ndarray | None = None, dtype: type = np.float32
) -> np.ndarray:
    """All or some of (genes, n) as (panels, n, LANES): one gene per lane, padded with zeros."""
    genes = np.arange(len(vectors)) if genes is None else genes
    panels = aligned_zeros((panel_count(len(genes)), vectors.shape[1], LANES), dtype)
    _pack(np.ascontiguousarray(vectors), genes, panels)
    return panels


@kernel
def _pack(vectors: np.ndarray, genes: np.ndarray, panels: np.ndarray) -> None:
    for at in range(len(genes)):
        gene, panel, lane = np.uint64(genes[at]), np.uint64(at // LANES), np.uint64(at % LANES)
        for sample in range(np.uint64(vectors.shape[1])):
            panels[panel, sample, lane] = vectors[gene, sample]


@device
def multiply_wide(
    rows: np.ndarray, first: int, count: int, panels: np.ndarray, panel: int, out: np.ndarray
) -> None:
    """out[r, g] = rows[first + r] · (the g-th of WIDTH genes from `panel` on), for r below `count`.

    `count` is rounded up to a multiple of ROW_GROUP; `rows` and `out` must have room for that.
    """
    for row in range(0, count, ROW_GROUP):
        multiply_block(rows, first + row, panels, panel, 0, rows.shape[1], out, row * WIDTH)


@device
def inner(a: np.ndarray, a_start: int, b: np.ndarray, b_start: int, length: int) -> float:
    """The dot product of two runs of float64, from flat indices on, summed in a fixed order."""
    sums, whole = splat(0.0), length - length % LANES
    for at in range(0, whole, LANES):
        sums = fma(load(a, a_start + at), load(b, b_start + at), sums)
    total = lane_sum(sums) if whole else 0.0
    for at in range(whole, length):
        total += a.flat[np.uint64(a_start + at)] * b.flat[np.uint64(b_start + at)]
    return total
