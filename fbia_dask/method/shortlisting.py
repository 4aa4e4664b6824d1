"""A rough scan of a tile, which finds the pairs that can matter with two products for each.

A ψ-score takes m + 1 products, where the separator has m genes. The scan multiplies the partner x
with the owner's scaled residual e, and with the unit sum g of the separator's genes. In that sum
each has the root of its weight w, and the sign that makes it agree with those before. Then

    ρ = e·x / √v,    v ≈ 1 − Σw (g·x)²,

where v is the share of the partner's variance that the separator leaves. This v is exact up to
m = 1. With more it is right on average for an unrelated partner, and too small, which only lists
more, for one that follows what the separator's genes share. A pair is missed only if its partner
follows a contrast between those genes, or if it is within rounding of the level.

A gene's pairs with its own neighbours have other separators, so they are all listed.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fbia_dask.method.kernels.blocks import (
    PANEL_GROUP,
    ROW_GROUP,
    multiply_block,
    rough_inverse_root,
)
from fbia_dask.method.kernels.compiled import device, kernel
from fbia_dask.method.kernels.lanes import (
    LANES,
    bits,
    fma,
    load,
    lowest_bit,
    maximum,
    minimum,
    splat,
    spread,
    store,
)
from fbia_dask.method.kernels.products import WIDTH, aligned_zeros, inner, pack_panels
from fbia_dask.method.kernels.rounded import (
    ERROR,
    UNIT,
    round_for_panel,
    round_for_row,
    rounded_correlations,
)
from fbia_dask.method.kernels.vectors import Lanes
from fbia_dask.method.posterior.null import Null
from fbia_dask.method.scoring.cholesky import Cholesky
from fbia_dask.method.scoring.psi import Block, rank_blocks

_BEND = 0.4  # r (1 + 0.4 r²) √(n − 1) is no less than r's normal score, up to r = 0.75
_LEAST_LEFT = 2 * ERROR  # what rounding can make of a v near 0
_BATCH = 4 * ROW_GROUP  # owners whose sums stay in the first cache
_GROUP, _PLANE = ROW_GROUP * WIDTH, _BATCH * WIDTH  # the products of one row group; a batch's sums


class _Side(NamedTuple):
    """A block's genes in the order of ownership, four samples to a word, conditions end to end.

    What is kept for owners is padded by ROW_GROUP genes.
    """

    order: np.ndarray  # (genes,) their places in the block
    panels: np.ndarray  # (panels, words, LANES) their unit vectors x
    rows: np.ndarray  # (2, genes, words) their e and g
    offsets: np.ndarray  # (K, genes, 2) for the products with e and g
    terms: np.ndarray  # (K, genes, 3) z = u (terms[0] + terms[1] u²), and v = 1 + terms[2] (g·x)²
    variances: np.ndarray  # `Null.variances` where each is tested; a pair takes the smaller
    unseparated: int  # how many of the first genes have no separator in any condition


class Scannable:
    """A block of genes, made ready once for all its tiles. All conditions must rank it alike."""

    def __init__(self, vectors: Sequence[np.ndarray], blocks: Sequence[Block], null: Null) -> None:
        self.blocks = blocks
        self.bounds = np.cumsum([0, *(-(-each.shape[1] // 4) for each in vectors)])
        self.side = _side(vectors, blocks, self.bounds, null)
        distinct = {each.neighbours.tobytes(): each.neighbours for each in blocks}.values()
        neighbours = np.hstack(list(distinct))
        self.links = np.nonzero(neighbours >= 0)[0], neighbours[neighbours >= 0]
        """Genes by their place in the block, and a neighbour that each has in some condition."""

    def links_with(self, other: "Scannable") -> tuple[np.ndarray, np.ndarray]:
        """The links to neighbours in another block, with those by their place in it."""
        genes, places = self.links[0], self.links[1] - other.blocks[0].start
        inside = (places >= 0) & (places < len(other.blocks[0]))
        return genes[inside], places[inside]


def scan_tile(rows: Scannable, columns: Scannable, null: Null, level: float) -> np.ndarray:
    """A (rows, columns) mask of the pairs that are neighbours, or roughly reach a salience."""
    # Rounding moves a score by more where samples are many, so the level gives way by as much.
    lowered = max(math.sqrt(level) - ERROR * math.sqrt(max(null.design.df)), 0) ** 2
    weights = null.direction.astype(np.float32)
    given = rows.bounds, weights, _limits(lowered, len(weights))
    scratch = aligned_zeros((2, ROW_GROUP, WIDTH), np.uint32), aligned_zeros((3, _BATCH, WIDTH))
    diagonal, sides = rows.blocks[0].start == columns.blocks[0].start, (rows.side, columns.side)
    places = rank_blocks(rows.blocks[0], columns.blocks[0])
    mask = np.zeros((len(places[0]), len(places[1])), bool)
    for own, steps in enumerate([(mask.shape[1], 1), (1, mask.shape[1])][: 2 - diagonal]):
        first = np.searchsorted(np.sort(places[own if diagonal else 1 - own]), np.sort(places[own]))
        ends = sides[own], sides[1 - own], first + diagonal
        _scan(*ends, *given, *scratch, mask.reshape(-1), *steps)
    mask[rows.links_with(columns)] = mask.T[columns.links_with(rows)] = True
    return np.triu(mask | mask.T, 1) if diagonal else mask


def _limits(level: float, conditions: int) -> tuple[np.float32, ...]:
    """What each of the three statistics in `scores.salience` needs to reach `level` on its own."""
    # The mean square r > 1 solves r − 1 − ln r = level / K.
    mean_square = -special.lambertw(-np.exp(-1 - np.clip(level / conditions, 1e-6, 700)), -1).real
    return tuple(map(np.float32, (level, conditions * mean_square, level + 2 * np.log(conditions))))


def _side(
    vectors: Sequence[np.ndarray], blocks: Sequence[Block], bounds: np.ndarray, null: Null
) -> _Side:
    order = np.lexsort(blocks[0].precedence)
    padded = len(order) + ROW_GROUP
    genes = np.zeros((len(order), bounds[-1]), np.uint32)
    rows = np.zeros((2, padded, bounds[-1]), np.uint32)
    offsets = np.zeros((len(blocks), padded, 2), np.int32)
    for each, block, start, own in zip(vectors, blocks, 4 * bounds[:-1], offsets, strict=True):
        results = genes.view(np.uint8), rows.view(np.int8), own
        _round(each, block.cholesky, order, start, np.empty((2, each.shape[1])), *results)

    padding, factorised = [(0, 0), (0, ROW_GROUP)], [block.cholesky for block in blocks]
    ranks = np.pad([each.ranks[order] for each in factorised], padding)
    sizes = np.pad([_separator_weights(each)[order] for each in factorised], padding)
    roots = np.sqrt((np.array(null.design.df) - 1 - ranks.T).clip(0)) / null.scales
    unit = float(UNIT)
    terms = np.dstack([roots.T / unit, _BEND * roots.T / unit**3, -sizes / unit**2])
    tested = np.array([each[blocks[0].start + order].any(axis=1) for each in vectors])
    variances = np.pad(null.variances(tested), (0, WIDTH), constant_values=1)
    unseparated = int(np.append(sizes.any(axis=0), True).argmax())
    panels = pack_panels(genes, dtype=np.uint32)
    return _Side(
        order, panels, rows, offsets, terms.astype(np.float32, "C"), variances, unseparated
    )


def _separator_weights(cholesky: Cholesky) -> np.ndarray:
    return np.add.reduceat(cholesky.weights, cholesky.offsets[:-1]) - 1


@kernel
def _round(
    vectors: np.ndarray,
    cholesky: Cholesky,
    order: np.ndarray,
    start: int,
    scratch: np.ndarray,
    genes: np.ndarray,
    rows: np.ndarray,
    offsets: np.ndarray,
) -> None:
    """Write the bytes of each gene's x, e and g from the column `start` on, and their offsets."""
    residual, total, n = scratch[0], scratch[1], vectors.shape[1]
    for row, gene in enumerate(order):
        members = cholesky.members[cholesky.offsets[gene] : cholesky.offsets[gene + 1]]
        coefficients = cholesky.inverse[cholesky.inverse_offsets[gene + 1] - len(members) :]
        scratch[:] = 0
        for j, member in enumerate(members):
            coefficient, samples = coefficients[j], vectors[member]
            agrees = inner(total, 0, samples, 0, n) >= 0
            sign = 0 if j == len(members) - 1 else 1 if agrees else -1  # the last is the gene
            share = sign * math.sqrt(cholesky.weights[cholesky.offsets[gene] + j])
            for i in range(n):
                residual[i] += coefficient * samples[i]
                total[i] += share * samples[i]
        scale = 1 / math.sqrt(max(inner(total, 0, total, 0, n), 1e-12))
        for i in range(n):
            total[i] *= scale
        round_for_panel(vectors[members[-1]], genes[row, start:])
        for which in range(2):
            offsets[row, which] = round_for_row(scratch[which], rows[which, row, start:])


@device
def _add_scores(
    owners: _Side,
    k: int,
    first: int,
    weight: Lanes,
    products: np.ndarray,
    sums: np.ndarray,
    top: int,
) -> None:
    """Add condition k's scores of the owners from `first` on to the sums from the row `top` on."""
    offsets, terms = owners.offsets, owners.terms
    for row in range(ROW_GROUP):
        own = k * terms.shape[1] + first + row
        of_residual, of_total = spread(offsets, 2 * own), spread(offsets, 2 * own + 1)
        linear, cubic = spread(terms, 3 * own), spread(terms, 3 * own + 1)
        explained, separated = spread(terms, 3 * own + 2), terms[k, first + row, 2] < 0
        for panel in range(PANEL_GROUP):
            at = row * WIDTH + panel * LANES
            u = rounded_correlations(products, at, of_residual)
            if separated:
                g = rounded_correlations(products, _GROUP + at, of_total)
                u *= rough_inverse_root(maximum(fma(g * g, explained, 1), _LEAST_LEFT))
            z, cell = u * fma(u * u, cubic, linear), top * WIDTH + at
            store(sums, cell, fma(z, weight, load(sums, cell)))
            store(sums, _PLANE + cell, fma(z, z, load(sums, _PLANE + cell)))
            store(sums, 2 * _PLANE + cell, maximum(z * z, load(sums, 2 * _PLANE + cell)))


@kernel
def _scan(
    owners: _Side,
    partners: _Side,
    first_owned: np.ndarray,
    bounds: np.ndarray,
    weights: np.ndarray,
    limits: tuple[float, float, float],
    products: np.ndarray,
    sums: np.ndarray,
    mask: np.ndarray,
    owner_step: int,
    partner_step: int,
) -> None:
    """Set the flat `mask` where a pair reaches a limit. Owners' pairs start at `first_owned`."""
    residuals, totals, panels = owners.rows[0], owners.rows[1], partners.panels
    for left in range(0, len(partners.order), WIDTH):
        count, panel = 0, left // WIDTH * PANEL_GROUP
        while count < len(first_owned) and first_owned[count] < left + WIDTH:
            count += 1
        for top in range(0, count, _BATCH):
            height = min(_BATCH, count - top)
            for at in range(0, 3 * _PLANE, LANES):
                store(sums, at, splat(np.float32(0)))
            for k in range(len(weights)):
                start, stop = bounds[k], bounds[k + 1]
                for row in range(0, height, ROW_GROUP):
                    first = top + row
                    multiply_block(residuals, first, panels, panel, start, stop, products, 0)
                    if first + ROW_GROUP > owners.unseparated:
                        multiply_block(totals, first, panels, panel, start, stop, products, _GROUP)
                    _add_scores(owners, k, first, spread(weights, k), products, sums, row)
            for at in range(0, height * WIDTH, LANES):
                slot, first = top + at // WIDTH, left + at % WIDTH
                variance = minimum(load(partners.variances, first), spread(owners.variances, slot))
                total = load(sums, at)
                reaching = bits(
                    (total * total >= variance * limits[0])
                    | (load(sums, _PLANE + at) >= limits[1])
                    | (load(sums, 2 * _PLANE + at) >= limits[2])
                )
                while reaching:
                    position = first + lowest_bit(reaching)
                    reaching &= reaching - 1
                    if first_owned[slot] <= position < len(partners.order):
                        owner, partner = owners.order[slot], partners.order[position]
                        mask[owner * owner_step + partner * partner_step] = True
