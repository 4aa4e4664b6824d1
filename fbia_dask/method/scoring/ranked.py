"""A tile's scores with its genes in the order of `psi.precedence`, and the way back.

In that order a gene owns its pairs with all partners from some position on, so only the products
that are needed are computed. Scores lie in squares of LANES owners by LANES partners, which
transpose cheaply.
"""

from typing import NamedTuple

import numpy as np

from fbia_dask.method.kernels.blocks import prefetch, transpose_block
from fbia_dask.method.kernels.compiled import device, kernel
from fbia_dask.method.kernels.lanes import LANES, gather, load, store
from fbia_dask.method.kernels.products import aligned_zeros, panel_count
from fbia_dask.method.kernels.workspace import reused


class Ranked(NamedTuple):
    """The pairs that one block's genes own. A slot is an owner's place, a position a partner's."""

    owners: np.ndarray
    """By slot, the gene's place in its block."""
    partners: np.ndarray
    """By position, the gene's row of the vectors."""
    suffixes: np.ndarray
    """By slot, the first position that it owns."""
    squares: np.ndarray
    """(slots / LANES, panels, LANES, LANES)"""
    marked: np.ndarray
    """By slot, whether any of its scores is NaN, to be done again."""


def rank_pairs(
    owner_places: np.ndarray, partner_places: np.ndarray, start: int, side: str
) -> Ranked:
    """Lay out the pairs that one block owns, given both blocks' places from `psi.rank_blocks`.

    The partners are the genes from `start` on. The squares are valid until this thread asks for
    the same `side` again.
    """
    owners, order = np.argsort(owner_places), np.argsort(partner_places)
    suffixes = np.searchsorted(partner_places[order], owner_places[owners], side="right")
    shape = (-(-len(owners) // LANES), panel_count(len(order)), LANES, LANES)
    squares, marked = reused(f"squares by {side}", shape), np.zeros(len(owners), bool)
    return Ranked(owners, start + order, suffixes, squares, marked)


@device
def place_of(squares: np.ndarray, slot: int, panel: int) -> int:
    """The flat index of an owner's scores with a panel of partners."""
    return ((slot // LANES * squares.shape[1] + panel) * LANES + slot % LANES) * LANES


def assemble(by_row: Ranked, by_column: Ranked, out: np.ndarray) -> None:
    """Put both blocks' pairs into out[row, column], in the genes' own order."""
    positions = np.argsort(by_row.partners).astype(np.uint32)
    strip = aligned_zeros((LANES, (by_row.squares.shape[1] | 1) * LANES))  # odd: no cache aliasing
    _assemble(by_row, by_column.squares, positions, strip, out)


@kernel
def _assemble(
    by_row: Ranked, by_column: np.ndarray, positions: np.ndarray, strip: np.ndarray, out: np.ndarray
) -> None:
    owners, suffixes, squares = by_row.owners, by_row.suffixes, by_row.squares
    stride, panels = strip.shape[1], (len(positions) + LANES - 1) // LANES
    whole = len(positions) - len(positions) % LANES
    for top in range(0, len(owners), LANES):
        bottom = min(top + LANES, len(owners))
        for panel in range((suffixes[bottom - 1] + LANES - 1) // LANES):
            square = place_of(by_column, panel * LANES, top // LANES)
            prefetch(by_column, place_of(by_column, (panel + 2) * LANES, top // LANES), LANES)
            transpose_block(by_column, square, strip, panel * LANES, stride)
        for slot in range(top, bottom):
            row, first = np.uint64(slot - top), (suffixes[slot] + LANES - 1) // LANES
            for position in range(suffixes[slot], first * LANES):
                strip[row, position] = squares[top // LANES, first - 1, row, position % LANES]
            for panel in range(first, panels):
                scores = load(squares, place_of(squares, slot, panel))
                store(strip, (slot - top) * stride + panel * LANES, scores)
            # Rows of `out` come in no order, so the CPU cannot foresee the next one.
            owner, following = owners[slot], owners[min(slot + 1, len(owners) - 1)]
            for column in range(0, whole, LANES):
                prefetch(out, following * out.shape[1] + column, 1)
                store(out, owner * out.shape[1] + column, gather(strip[row], positions, column))
            for column in range(whole, len(positions)):
                out[owner, column] = strip[row, positions[column]]
