"""A rough scan of a tile, which finds the pairs that can matter with one product for each.

A ψ-score takes m + 1 products, where the separator has m genes. The product of the owner's residual
with the partner alone is the semi-partial correlation ρ √v, where v is the share of the partner's
variance that the separator leaves. That is nearly ρ unless the two genes are related, so related
pairs are always listed: those where one gene is the other's neighbour, or both have one in common.
So are two genes of a tight module, which neighbours mostly explain, if they correlate closely.

So a pair is missed only if it is unrelated and its salience is below about level / v. Samples are
rounded to 16 bits, which moves a correlation by about 0.00001 and makes the sums exact integers.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbia_dask.method.kernels.blocks import PANEL_GROUP, ROW_GROUP, multiply_block
from fbia_dask.method.kernels.compiled import kernel
from fbia_dask.method.kernels.lanes import (
    LANES,
    bits,
    convert,
    fma,
    load,
    lowest_bit,
    maximum,
    minimum,
    spread,
    store,
)
from fbia_dask.method.kernels.products import WIDTH, aligned_zeros, pack_panels
from fbia_dask.method.posterior.null import Null
from fbia_dask.method.posterior.scores import salience_of_sums
from fbia_dask.method.scoring.cholesky import Cholesky
from fbia_dask.method.scoring.psi import Block, rank_blocks

_UNIT = 32000  # of a unit vector's samples; rounding cannot then overflow a product
_BEND = 0.4  # r (1 + 0.4 r²) √(n − 1) is no less than r's normal score, up to r = 0.75
# A gene is tight if its neighbours leave less than this of it, and two are close from this |r|.
# Without them, a study of tissues loses one edge in 400 that is over 90% sure.
_TIGHT, _CLOSE = 0.6, 0.6
_BATCH = 4 * ROW_GROUP  # owners whose sums stay in the first cache


class _Side(NamedTuple):
    """A block's genes in the order of ownership, two samples to a word, conditions end to end."""

    order: np.ndarray  # (genes,) their places in the block
    residuals: np.ndarray  # (genes + ROW_GROUP, words) their unit residuals
    panels: np.ndarray  # (panels, words, LANES) their unit vectors
    variances: np.ndarray  # `Null.variances` where each is tested; a pair takes the smaller


class Scannable:
    """A block of genes, made ready once for all its tiles. All conditions must rank it alike."""

    def __init__(self, vectors: Sequence[np.ndarray], blocks: Sequence[Block], null: Null) -> None:
        self.blocks, self.families = blocks, _families(blocks, len(vectors[0]))
        self.bounds = np.cumsum([0, *(-(-each.shape[1] // 2) for each in vectors)])
        self.side = _side(vectors, blocks, self.bounds, null)
        left = (block.cholesky.residuals for block in blocks)
        self.tight = [np.flatnonzero((each > 0) & (each < _TIGHT)) for each in left]
        places = zip(vectors, self.tight, strict=True)
        self.tight_vectors = [v[blocks[0].start + at].astype(np.float32) for v, at in places]


def scan_tile(rows: Scannable, columns: Scannable, null: Null, level: float) -> np.ndarray:
    """A (rows, columns) mask of the pairs that are related, or roughly reach a salience."""
    roots = np.sqrt(np.array(null.design.df) - 1) / null.scales
    terms = np.column_stack([roots / _UNIT**2, _BEND * roots / float(_UNIT) ** 6, null.direction])
    given = rows.bounds, terms.astype(np.float32), np.float32(level), 2 * np.log(len(terms))
    scratch = aligned_zeros((ROW_GROUP, WIDTH), np.int32), aligned_zeros((3, _BATCH, WIDTH))
    diagonal, sides = rows.blocks[0].start == columns.blocks[0].start, (rows.side, columns.side)
    places = rank_blocks(rows.blocks[0], columns.blocks[0])
    mask = np.zeros((len(places[0]), len(places[1])), bool)
    for own, steps in enumerate([(mask.shape[1], 1), (1, mask.shape[1])][: 2 - diagonal]):
        first = np.searchsorted(np.sort(places[own if diagonal else 1 - own]), np.sort(places[own]))
        ends = sides[own], sides[1 - own], first + diagonal
        _scan(*ends, *given, *scratch, mask.reshape(-1), *steps)
    mask[(rows.families @ columns.families.T).nonzero()] = True
    for k, least in enumerate(np.tanh(np.sqrt(level) / roots).clip(_CLOSE)):
        r = rows.tight_vectors[k] @ columns.tight_vectors[k].T
        a, b = np.divmod(np.flatnonzero(np.abs(r, out=r) > np.float32(least)), max(r.shape[1], 1))
        mask[rows.tight[k][a], columns.tight[k][b]] = True
    return np.triu(mask | mask.T, 1) if diagonal else mask


def _families(blocks: Sequence[Block], genes: int) -> sparse.csr_array:
    """(block, genes): each gene with its neighbours in any condition."""
    distinct = {each.cholesky.members.tobytes(): each.cholesky for each in blocks}.values()
    entries = ((np.ones(len(c.members), bool), c.members, c.offsets) for c in distinct)
    return reduce(add, (sparse.csr_array(each, (len(blocks[0]), genes)) for each in entries))


def _side(
    vectors: Sequence[np.ndarray], blocks: Sequence[Block], bounds: np.ndarray, null: Null
) -> _Side:
    order = np.lexsort(blocks[0].precedence)
    genes, residuals = np.zeros((2, len(order) + ROW_GROUP, 2 * bounds[-1]), np.int16)
    for each, block, start in zip(vectors, blocks, 2 * bounds[:-1], strict=True):
        _round(each, block.cholesky, order, start, np.empty(each.shape[1]), genes, residuals)
    panels = pack_panels(genes.view(np.int32)[: len(order)], dtype=np.int32)
    tested = np.array([each[blocks[0].start + order].any(axis=1) for each in vectors])
    variances = np.pad(null.variances(tested), (0, WIDTH), constant_values=1)
    return _Side(order, residuals.view(np.int32), panels, variances)


@kernel
def _round(
    vectors: np.ndarray,
    cholesky: Cholesky,
    order: np.ndarray,
    start: int,
    residual: np.ndarray,
    genes: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Write each gene's unit vector and unit residual from the column `start` on."""
    for row, gene in enumerate(order):
        members = cholesky.members[cholesky.offsets[gene] : cholesky.offsets[gene + 1]]
        weights = cholesky.inverse[cholesky.inverse_offsets[gene + 1] - len(members) :]
        residual[:] = 0
        for j, member in enumerate(members):
            weight, samples = weights[j], vectors[member]
            for i in range(len(residual)):
                residual[i] += weight * samples[i]
        own = vectors[members[-1]]
        gene_out, residual_out = genes[row, start:], residuals[row, start:]
        for i in range(len(residual)):
            gene_out[i] = np.int32(np.rint(own[i] * _UNIT))
            residual_out[i] = np.int32(np.rint(residual[i] * _UNIT))


@kernel
def _scan(
    owners: _Side,
    partners: _Side,
    first_owned: np.ndarray,
    bounds: np.ndarray,
    terms: np.ndarray,
    level: float,
    allowance: float,
    products: np.ndarray,
    sums: np.ndarray,
    mask: np.ndarray,
    owner_step: int,
    partner_step: int,
) -> None:
    """Set the flat `mask` where a pair reaches `level`. Owners' pairs start at `first_owned`."""
    plane, words, panels = _BATCH * WIDTH, owners.residuals, partners.panels
    for left in range(0, len(partners.order), WIDTH):
        count, panel = 0, left // WIDTH * PANEL_GROUP
        while count < len(first_owned) and first_owned[count] < left + WIDTH:
            count += 1
        for top in range(0, count, _BATCH):
            height = min(_BATCH, count - top)
            sums[:] = 0
            for k in range(len(terms)):
                linear, cubic = spread(terms, 3 * k), spread(terms, 3 * k + 1)
                weight, start, stop = spread(terms, 3 * k + 2), bounds[k], bounds[k + 1]
                for row in range(0, height, ROW_GROUP):
                    multiply_block(words, top + row, panels, panel, start, stop, products, 0)
                    for at in range(0, ROW_GROUP * WIDTH, LANES):
                        u, cell = convert(load(products, at), np.float32), row * WIDTH + at
                        z = u * fma(u * u, cubic, linear)
                        store(sums, cell, fma(z, weight, load(sums, cell)))
                        store(sums, plane + cell, fma(z, z, load(sums, plane + cell)))
                        store(sums, 2 * plane + cell, maximum(z * z, load(sums, 2 * plane + cell)))
            for at in range(0, height * WIDTH, LANES):
                slot, first = top + at // WIDTH, left + at % WIDTH
                total, squares = load(sums, at), load(sums, plane + at)
                largest = load(sums, 2 * plane + at)
                variance = minimum(load(partners.variances, first), spread(owners.variances, slot))
                found = salience_of_sums(total, variance, squares, largest, len(terms), allowance)
                reaching = bits(found >= level)
                while reaching:
                    position = first + lowest_bit(reaching)
                    reaching &= reaching - 1
                    if first_owned[slot] <= position < len(partners.order):
                        owner, partner = owners.order[slot], partners.order[position]
                        mask[owner * owner_step + partner * partner_step] = True
