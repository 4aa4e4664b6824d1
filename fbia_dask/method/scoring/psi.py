"""ψ-scores of a tile of pairs in one condition, by the paper's equation 1:

    ψ = atanh(ρ) √(n − m − 3),

where ρ is the pair's partial correlation given a separator of m dimensions. One of the two genes
owns the pair, and the separator is that gene's neighbourhood without the other. The rule of
ownership, in `precedence`, is ours.

Each owner's pairs are scored from the samples or from correlations, whichever costs less. The few
pairs where cancellation could cost more than 0.001 are done again one by one.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fbia_dask.method.kernels.compiled import device, kernel
from fbia_dask.method.kernels.correlations import Correlations, Source, correlations_of
from fbia_dask.method.kernels.lanes import LANES, bits, load
from fbia_dask.method.pvalues import TABLE_FIRST, TABLE_KNOTS, TABLE_LAST, unsigned_table
from fbia_dask.method.scoring import from_correlations, from_samples
from fbia_dask.method.scoring.cholesky import Cholesky, partial_correlation, partial_correlations
from fbia_dask.method.scoring.ranked import Ranked, assemble, place_of, rank_pairs

_STEEP = 0.01  # below this |ψ| the unsigned score magnifies rounding


@dataclass(frozen=True)
class Block:
    """Consecutive genes with their separators."""

    start: int
    neighbours: np.ndarray
    """(genes, cap), padded with −1."""
    cholesky: Cholesky
    precedence: np.ndarray
    """(3, genes) sort keys, the last foremost; of two genes the earlier owns the pair."""

    def __len__(self) -> int:
        return self.precedence.shape[1]

    def part(self, genes: range) -> "Block":
        own = slice(genes.start - self.start, genes.stop - self.start)
        whole, bounds = self.cholesky, slice(own.start, own.stop + 1)
        cholesky = whole._replace(
            offsets=whole.offsets[bounds],
            inverse_offsets=whole.inverse_offsets[bounds],
            ranks=whole.ranks[own],
            residuals=whole.residuals[own],
        )
        return Block(genes.start, self.neighbours[own], cholesky, self.precedence[:, own])


def precedence(neighbours: np.ndarray, strength: np.ndarray, name_rank: np.ndarray) -> np.ndarray:
    """The smaller neighbourhood owns a pair, then the smaller strength, then the earlier name."""
    return np.stack([name_rank, strength.round(10), (neighbours >= 0).sum(axis=1)])


def rank_blocks(rows: Block, columns: Block) -> tuple[np.ndarray, np.ndarray]:
    """The genes' places in the ownership ranking. A gene in both blocks has its row first."""
    order = np.lexsort(np.hstack([rows.precedence, columns.precedence]))
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order))
    return places[: len(rows)], places[len(rows) :]


class Owned(NamedTuple):
    """Those of some pairs that the genes of one block own."""

    pairs: np.ndarray
    """Their places among the pairs."""
    owners: np.ndarray
    """Places in that block."""
    partners: np.ndarray
    """Rows of the vectors."""


def by_owner(rows: Block, columns: Block, a: np.ndarray, b: np.ndarray) -> tuple[Owned, Owned]:
    """Divide the pairs at positions (a, b) of a tile into the rows' and the columns'."""
    row_owns = np.ones(len(a), bool)
    for ours, theirs in zip(rows.precedence, columns.precedence, strict=True):
        ours, theirs = ours[a], theirs[b]
        row_owns = (ours < theirs) | (row_owns & (ours == theirs))
    first, second = np.flatnonzero(row_owns), np.flatnonzero(~row_owns)
    second = second[np.argsort(b[second], kind="stable")]  # so that an owner stays in the cache
    of_rows = Owned(first, a[first], b[first] + columns.start)
    return of_rows, Owned(second, b[second], a[second] + rows.start)


def score_tile(
    source: Source,
    n: int,
    rows: Block,
    columns: Block,
    out: np.ndarray,
    *,
    unsigned: bool = False,
) -> None:
    """Fill out[:len(rows), :len(columns)] with ψ; a gene with itself gets an arbitrary value.

    `n` is the effective sample size, and `out` is C-contiguous float32.
    """
    source, (row_places, column_places) = correlations_of(source), rank_blocks(rows, columns)
    by_row = by_column = rank_pairs(row_places, column_places, columns.start, side="row")
    _score_owned(source, n, rows.cholesky, by_row, unsigned)
    if rows.start != columns.start or len(rows) != len(columns):
        by_column = rank_pairs(column_places, row_places, rows.start, side="column")
        _score_owned(source, n, columns.cholesky, by_column, unsigned)
    assemble(by_row, by_column, out)


def pair_correlations(
    source: Source, rows: Block, columns: Block, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """ρ and the separator's dimension for the pairs at positions (a, b) of a tile."""
    return owned_correlations(source, rows, columns, by_owner(rows, columns, a, b))


def owned_correlations(
    source: Source, rows: Block, columns: Block, divided: tuple[Owned, Owned]
) -> tuple[np.ndarray, np.ndarray]:
    """As `pair_correlations`. Conditions that rank their genes alike can share one `by_owner`."""
    count = sum(len(each.pairs) for each in divided)
    rho, ranks = np.empty(count), np.empty(count, np.int64)
    for block, (pairs, *ends) in zip((rows, columns), divided, strict=True):
        rho[pairs], ranks[pairs] = partial_correlations(source, block.cholesky, *ends)
    return rho, ranks


def fisher_scores(rho: np.ndarray, ranks: np.ndarray, n: int) -> np.ndarray:
    """ψ = atanh(ρ) · √(n − m − 3) as float32, where the separator has m dimensions."""
    doubled = np.log((1 + rho) / (1 - rho))  # twice as quick as np.arctanh
    return (doubled * np.sqrt(n - ranks - 3) / 2).astype(np.float32)


def _score_owned(
    source: Correlations, n: int, cholesky: Cholesky, pairs: Ranked, unsigned: bool
) -> None:
    """Fill `pairs.squares` with the scores of the pairs that one block's genes own."""
    slots = np.flatnonzero(pairs.suffixes < len(pairs.partners))
    sizes = np.diff(cholesky.offsets)
    fewest = 0 if len(source.matrix) else from_correlations.fewest_members(len(source.vectors))
    wide = sizes[pairs.owners[slots]] >= fewest
    if wide.any():
        from_correlations.score(source, n, cholesky, pairs, slots[wide])
    if not wide.all():
        from_samples.score(source.vectors, n, cholesky, pairs, slots[~wide])
    largest = int(cholesky.ranks.max())
    table = unsigned_table(n, largest) if unsigned else np.zeros((0, 0), np.float32)
    _mark_partial_neighbours(cholesky, pairs)
    _finish(source, n, cholesky, pairs, table, np.zeros(sizes.max()))


def _mark_partial_neighbours(cholesky: Cholesky, pairs: Ranked) -> None:
    """A pair's separator lacks its partner, so a gene's pairs with its neighbours are done again.

    Those of full weight are marked already, as the separator leaves nothing of them.
    """
    offsets = cholesky.offsets
    partial = offsets[0] + np.flatnonzero(cholesky.weights[offsets[0] : offsets[-1]] < 1)
    places = cholesky.members[partial] - pairs.partners.min()
    inside = (places >= 0) & (places < len(pairs.partners))
    if inside.any():
        owners = np.searchsorted(offsets, partial[inside], side="right") - 1
        slots, at = np.argsort(pairs.owners)[owners], np.argsort(pairs.partners)[places[inside]]
        pairs.squares[slots // LANES, at // LANES, slots % LANES, at % LANES] = np.nan
        pairs.marked[slots] = True


@device
def _unsigned(table: np.ndarray, rank: int, psi: float) -> float:
    """Φ⁻¹(1 − p) of one ψ, interpolated in `pvalues.unsigned_table`."""
    place = (math.log(abs(psi) + 1e-30) - TABLE_FIRST) / (TABLE_LAST - TABLE_FIRST)
    place = min(max(place, 0.0), 1 - 1e-9) * (TABLE_KNOTS - 1)
    knot = int(place)
    return table[rank, knot] + (place - knot) * (table[rank, knot + 1] - table[rank, knot])


@kernel
def _finish(
    source: Correlations,
    n: int,
    cholesky: Cholesky,
    pairs: Ranked,
    table: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Score the marked pairs exactly, and with a `table` make all scores unsigned."""
    owners, partners, suffixes, squares, marked = pairs
    for slot, owner in enumerate(owners):
        if not (marked[slot] or len(table)):
            continue
        for panel in range(suffixes[slot] // LANES, (len(partners) + LANES - 1) // LANES):
            at, left = place_of(squares, slot, panel), panel * LANES
            if bits(abs(load(squares, at)) >= 0) == (1 << LANES) - 1 and not len(table):
                continue
            for position in range(max(left, suffixes[slot]), min(left + LANES, len(partners))):
                score, rank = squares.flat[at + position - left], cholesky.ranks[owner]
                if math.isnan(score) or (len(table) and abs(score) < _STEEP):
                    partner = partners[position]
                    rho, rank = partial_correlation(source, cholesky, owner, partner, scratch)
                    score = np.float32(math.atanh(rho) * math.sqrt(n - rank - 3))
                if len(table):
                    score = np.float32(_unsigned(table, rank, score))
                squares.flat[at + position - left] = score
