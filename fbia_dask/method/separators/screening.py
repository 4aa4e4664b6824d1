"""Correlation screening, step (a) of the paper's section 2.1.

A gene's neighbourhood is its partners whose z = atanh(r) √(n − 3) is significant, cut to the
⌊n / (ξ ln n)⌋ strongest. The test needs all pairs, so one pass keeps both a histogram of |r|, from
which `testing.fdr` finds the cut, and each gene's strongest partners, to which the cut is applied.
"""

import math

import numpy as np

from fbia_dask.method import pvalues
from fbia_dask.method.kernels.blocks import PANEL_GROUP, ROW_GROUP
from fbia_dask.method.kernels.compiled import device, kernel
from fbia_dask.method.kernels.correlations import Correlations, Source, correlation, correlations_of
from fbia_dask.method.kernels.lanes import LANES, bits, convert, load, lowest_bit, minimum, store
from fbia_dask.method.kernels.products import WIDTH, aligned_zeros, multiply_wide
from fbia_dask.method.separators.leaders import offer
from fbia_dask.method.testing.fdr import WIDE_BULK, fit_binned
from fbia_dask.options.method import Scoring

CORRELATION_BINS = 8192
_BATCH = 16 * ROW_GROUP
_SPARE = 4  # float32 may swap near ties at the cap; float64 then ranks a few more than needed
# A list first takes only an |r| that chance gives to this many times its length, which spares most
# insertions. One that stays short is made again without that limit, so no list depends on it.
_SURPLUS = 3


def neighbourhood_cap(n: int, nodes: int, xi: float) -> int:
    """floor(n / (ξ ln n)), leaving ψ at least one degree of freedom."""
    return max(0, int(min(n / (xi * math.log(n)), n - 4, nodes - 1)))


def correlation_edges() -> np.ndarray:
    return np.arange(CORRELATION_BINS + 1) / CORRELATION_BINS


def correlation_log_p(n: int, *, exact: bool) -> np.ndarray:
    """Two-sided p at each edge of the histogram: by the t-test if `exact`, else by Fisher's z."""
    r = np.minimum(correlation_edges(), 1 - 0.01 / CORRELATION_BINS)
    if exact:
        return pvalues.log_p_regression(1 - r * r, 1, n - 2)
    return pvalues.log_p_two_sided(np.arctanh(r) * math.sqrt(n - 3))


def scan_correlations(
    source: Source, panels: np.ndarray, start: int, stop: int, cap: int, name_rank: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Correlate the genes from `start` to `stop` with all genes.

    `panels` are all genes from `pack_panels`, and are not read if the source has a matrix.
    Returns the (CORRELATION_BINS,) counts of |r| with later genes, then the indices and the |r| of
    each gene's candidates, (stop − start, cap + spare), padded with −1. `strongest` orders them.
    """
    source, kept = correlations_of(source), cap + _SPARE
    rows = aligned_zeros((_BATCH, source.vectors.shape[1]))
    scratch = aligned_zeros((ROW_GROUP, WIDTH)), aligned_zeros((ROW_GROUP, WIDTH), np.uint32)

    def scan(genes: np.ndarray, least: float, bins: int) -> tuple[np.ndarray, ...]:
        lists = np.full((len(genes), kept), -1, np.int32), np.full((len(genes), kept), -1.0)
        floors, counts = np.full(len(genes), least, np.float32), np.zeros(bins, np.int64)
        tally = np.zeros(bins, np.uint32)
        _scan(source, rows, panels, genes, name_rank, *lists, floors, counts, tally, *scratch)
        return counts, *lists

    least = _reached_by_chance(source.vectors, _SURPLUS * kept)
    counts, partners, strengths = scan(np.arange(start, stop), least, CORRELATION_BINS)
    if least:
        short = np.flatnonzero(partners[:, -1] < 0)
        _, partners[short], strengths[short] = scan(start + short, 0, 0)
    return counts, partners, strengths


def _reached_by_chance(vectors: np.ndarray, count: int) -> float:
    """The |r| that about `count` unrelated genes reach. Untested ones have vectors of zeros."""
    score = pvalues.score_exceeded_by(count, int(np.count_nonzero(vectors[:, 0])))
    return math.tanh(score / math.sqrt(vectors.shape[1]))


def strongest(
    partners: np.ndarray, strengths: np.ndarray, cap: int, name_rank: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's `cap` strongest candidates, in order; names break ties between duplicates."""
    order = np.lexsort((name_rank[partners], -strengths.round(12)), axis=1)[:, :cap]
    return np.take_along_axis(partners, order, 1), np.take_along_axis(strengths, order, 1)


def significant(
    partners: np.ndarray, strengths: np.ndarray, cut: float
) -> tuple[np.ndarray, np.ndarray]:
    """Neighbourhoods at |r| ≥ cut, padded with −1, and each gene's mean r² to its neighbours."""
    passed = strengths >= cut
    mean_square = (strengths**2 * passed).sum(axis=1) / np.maximum(passed.sum(axis=1), 1)
    return np.where(passed, partners, -1).astype(np.int32), mean_square


def with_discrete(
    associations: np.ndarray, block: range, partners: np.ndarray, strengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add the discrete nodes to the genes' candidates, and give those in the block their own."""
    count, nodes = associations.shape
    genes, width = nodes - count, partners.shape[1]
    counts = np.zeros(CORRELATION_BINS, np.int64)
    for node, row in enumerate(associations, start=genes):
        earlier = row[block.start : min(block.stop, node)]
        counts += np.histogram(earlier, correlation_edges())[0]
    partners = np.hstack([partners, np.tile(np.arange(genes, nodes), (len(partners), 1))])
    strengths = np.hstack([strengths, associations[:, block.start :][:, : len(strengths)].T])
    rows = associations[max(block.start - genes, 0) : max(block.stop - genes, 0)]
    rows = np.pad(rows, [(0, 0), (0, width)], constant_values=-1)
    top = np.argsort(-rows, axis=1, kind="stable")[:, : width + count]
    top_strengths = np.take_along_axis(rows, top, 1)
    top[top_strengths < 0] = -1
    return counts, np.vstack([partners, top]), np.vstack([strengths, top_strengths])


def fit_screening(counts: np.ndarray, n: int, genes: int, scoring: Scoring) -> tuple[float, str]:
    """The least significant |r| and the test that found it, from a histogram of |r|."""
    edges = correlation_edges()
    log_p = correlation_log_p(n, exact=scoring.score != "fisher")
    fit = fit_binned(edges, log_p, counts, "mixture")
    partners_per_gene = (genes - 1) * counts[fit.q <= scoring.alpha1].sum() / counts.sum()
    if fit.bulk_scale > WIDE_BULK and partners_per_gene < 1:
        # So many genes are correlated that the fitted null has swallowed them.
        fit = fit_binned(edges, log_p, counts, "bh")
    return min(max(fit.cut(scoring.alpha1), 0.0), 2.0), fit.test


def among_tested(
    neighbours: np.ndarray, weights: np.ndarray, genes: np.ndarray, tested: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Remove untested genes from all neighbourhoods, and empty their own. The order is kept."""
    lost = (neighbours < 0) | ~tested[neighbours] | ~tested[genes, None]
    order = np.arange(len(genes))[:, None], lost.argsort(axis=1, kind="stable")
    return np.where(lost, -1, neighbours)[order], weights[order]


@device
def _count_later(
    products: np.ndarray,
    height: int,
    skipped: int,
    filled: int,
    bins: np.ndarray,
    tally: np.ndarray,
) -> None:
    """Count |r| in the first `filled` columns, but for `skipped` of them and one more each row."""
    for at in range(0, height * WIDTH, LANES):
        scaled = minimum(abs(load(products, at)) * CORRELATION_BINS, CORRELATION_BINS - 1)
        store(bins, at, convert(scaled, np.int32))
    for row in range(height):
        if skipped + row <= 0 and filled == WIDTH:
            for column in range(WIDTH):
                tally[bins[np.uint64(row), column]] += 1
        else:
            for column in range(max(skipped + row, 0), filled):
                tally[bins[row, column]] += 1


@kernel
def _scan(
    source: Correlations,
    rows: np.ndarray,
    panels: np.ndarray,
    listed: np.ndarray,
    name_rank: np.ndarray,
    partners: np.ndarray,
    strengths: np.ndarray,
    floors: np.ndarray,
    counts: np.ndarray,
    tally: np.ndarray,
    products: np.ndarray,
    bins: np.ndarray,
) -> None:
    """Fill the lists of the `listed` genes, which must be consecutive unless `counts` is empty."""
    vectors, matrix = source
    genes, (block, kept) = len(vectors), partners.shape
    for first in range(0, block, _BATCH):
        batch = min(_BATCH, block - first)
        for row in range(batch):
            for sample in range(0 if len(matrix) else vectors.shape[1]):
                rows[row, sample] = vectors[listed[first + row], sample]
        for left in range(0, genes, WIDTH):
            filled = min(WIDTH, genes - left)
            for top in range(0, batch, ROW_GROUP):
                height, gene = min(ROW_GROUP, batch - top), listed[first + top]
                if len(matrix):
                    for row in range(height):
                        for column in range(filled):
                            products[row, column] = matrix[listed[first + top + row], left + column]
                else:
                    multiply_wide(rows, top, height, panels, left // LANES, products)
                if len(counts) and left + filled > gene:
                    _count_later(products, height, gene + 1 - left, filled, bins, tally)
                for row in range(height):
                    own = first + top + row
                    floor, reaching = floors[np.uint64(own)], 0
                    for panel in range(PANEL_GROUP):
                        r = abs(load(products, row * WIDTH + panel * LANES))
                        reaching |= bits(r >= floor) << (panel * LANES)
                    while reaching:
                        column = lowest_bit(reaching)
                        reaching &= reaching - 1
                        if column < filled and left + column != listed[own]:
                            strength = abs(products[row, column])
                            offer(partners, strengths, own, left + column, strength, name_rank)
                            floors[own] = max(floor, strengths[own, kept - 1])
        for at in range(len(tally)):  # narrow counts leave the cache to the products
            counts[at], tally[at] = counts[at] + tally[at], 0
    for row in range(block):
        for at in range(kept):
            if partners[row, at] >= 0:
                strengths[row, at] = abs(correlation(source, listed[row], partners[row, at]))
