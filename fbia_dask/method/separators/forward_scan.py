"""The quick side of forward selection: a pass over all genes nominates candidates.

It multiplies each gene's unit residual with all genes, which gives semi-partial correlations r, and
ranks them by `forward`'s statistic with z = (r + 0.73 r³) √(n − m − 3).
The samples are rounded to bytes.
"""

import math
from typing import NamedTuple

import numpy as np

from fbia_dask.method.kernels.blocks import (
    PANEL_GROUP,
    ROW_GROUP,
    multiply_block,
    rough_inverse_root,
)
from fbia_dask.method.kernels.compiled import device, kernel
from fbia_dask.method.kernels.correlations import source_at
from fbia_dask.method.kernels.lanes import (
    LANES,
    bits,
    fma,
    load,
    lowest_bit,
    maximum,
    splat,
    spread,
    store,
)
from fbia_dask.method.kernels.products import WIDTH, aligned_zeros, pack_panels, panel_count
from fbia_dask.method.kernels.rounded import (
    UNIT,
    round_for_panel,
    round_for_row,
    rounded_correlations,
)
from fbia_dask.method.kernels.vectors import Lanes
from fbia_dask.method.separators.forward_exact import BEND, Problem, Selection
from fbia_dask.method.separators.leaders import offer

NOMINEES = 14  # from 8 to 32 the neighbourhoods hardly differ; more only take longer
_SLACK = np.float32(0.99)  # no pair's cut is this far below that of genes without stability
_LEAST_LEFT = 0.01  # about the error of a variance left, which is tracked from rounded products
_CUBIC = 1 / math.sqrt(1 - BEND) - 1  # r + 0.73 r³ is never weaker than the bent r, and quicker


class Panels(NamedTuple):
    """All genes, four samples to a word."""

    words: np.ndarray
    """(panels, words, LANES): the conditions end to end, but for those that have a matrix."""
    spans: np.ndarray
    """(K, 2): where each condition starts and stops in a residual's words. One with a matrix lies
    beyond the panels' words, and holds the finished product with each gene."""
    stability: np.ndarray
    """Padded like the panels."""


class _Residuals(NamedTuple):
    words: np.ndarray
    """(genes, words)"""
    offsets: np.ndarray
    """(genes, K): for `rounded_correlations`."""
    terms: np.ndarray
    """(genes, K, 3): z = u (terms[0] + terms[1] u²) for a product u, and z's weight."""


class Variances(NamedTuple):
    """What each gene's neighbours leave of every candidate's variance."""

    left: np.ndarray
    """(groups of panels, slots, K, WIDTH)"""
    slots: np.ndarray
    """(genes,) where each gene of a pass has its own."""


_UNTRACKED = Variances(np.zeros((0, 0, 0, 0), np.float32), np.zeros(0, np.int64))


def pack(problem: Problem) -> Panels:
    """Round all genes to bytes, and lay them out for `nominate`."""
    p, shapes = len(problem.name_rank), problem.sources[:, :, 2]  # samples, and a matrix's genes
    padded, sampled = panel_count(p) * LANES, shapes[:, 1] == 0
    widths = np.where(sampled, -(-shapes[:, 0] // 4), padded)
    words = aligned_zeros((panel_count(p), widths[sampled].sum(), LANES), np.uint32)
    spans, stop = np.zeros((len(widths), 2), np.int64), 0
    for k in np.argsort(~sampled, kind="stable"):
        spans[k] = start, stop = stop, stop + widths[k]
        if sampled[k]:
            rounded = np.zeros((p, widths[k]), np.uint32)
            _round(problem.sources, k, rounded.view(np.uint8))
            words[:, start:stop] = pack_panels(rounded, dtype=np.uint32)
    return Panels(words, spans, np.pad(problem.stability, (0, padded - p)).astype(np.float32))


def nominate(
    problem: Problem, panels: Panels, selection: Selection, variances: Variances = _UNTRACKED
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's NOMINEES strongest partners, padded with −1, and their statistics over the cut.

    With `variances` the correlations are partial ones. Each gene's row must then follow a row
    with the unit residual of its newest neighbour, which is taken out of `variances` on the way.
    """
    genes, conditions = selection.coefficients.shape[:2]
    residuals = _Residuals(
        np.zeros((genes + ROW_GROUP, panels.spans.max()), np.uint32),
        np.zeros((genes, conditions), np.int32),
        np.zeros((genes, conditions, 3), np.float32),
    )
    work = np.empty(4 * np.ptp(panels.spans, axis=1).max())
    _form_residuals(problem, panels, selection, work, residuals.words.view(np.int8), residuals)
    leaders = np.full((genes, NOMINEES), -1), np.zeros((genes, NOMINEES), np.float32)
    scratch = aligned_zeros((conditions, ROW_GROUP, WIDTH), np.uint32), aligned_zeros((LANES,))
    own, cuts = selection.members[:, 0].copy(), problem.cuts.astype(np.float32)
    _scan(panels, residuals, variances, own, cuts, problem.name_rank, *scratch, *leaders)
    return leaders


@kernel
def _round(table: np.ndarray, k: int, rounded: np.ndarray) -> None:
    vectors = source_at(table, k).vectors
    for gene in range(vectors.shape[0]):
        round_for_panel(vectors[gene], rounded[gene])


@kernel
def _form_residuals(
    problem: Problem,
    panels: Panels,
    selection: Selection,
    work: np.ndarray,
    signed_bytes: np.ndarray,
    residuals: _Residuals,
) -> None:
    """Fill `residuals`, whose words `signed_bytes` also views."""
    for row, members in enumerate(selection.members):
        for k, freedom in enumerate(problem.freedom):
            source, start, size = source_at(problem.sources, k), panels.spans[k, 0], -1
            rows = source.matrix if len(source.matrix) else source.vectors
            for i in range(rows.shape[1]):
                work[i] = 0
            while size + 1 < len(members) and members[size + 1] >= 0:
                size += 1
                coefficient, member = selection.coefficients[row, k, size], rows[members[size]]
                for i in range(len(member)):
                    work[i] += coefficient * member[i]
            if len(source.matrix):
                words = residuals.words[row, start:]
                for i in range(rows.shape[1]):
                    words[i] = np.int32(np.rint(work[i] * (UNIT >> 16))) << 16
            else:
                samples = signed_bytes[row, 4 * start :]
                residuals.offsets[row, k] = round_for_row(work[: rows.shape[1]], samples)
            terms, root = residuals.terms[row, k], math.sqrt(max(freedom - size, 0))
            terms[0], terms[1] = root / UNIT, root * _CUBIC / float(UNIT) ** 3
            terms[2] = math.sqrt(freedom)


@device
def _multiply(panels: Panels, rows: np.ndarray, group: int, top: int, products: np.ndarray) -> None:
    """Fill (K, ROW_GROUP, WIDTH) for the residuals from `top` on and a group of panels."""
    for k in range(len(products)):
        start, stop, at = panels.spans[k, 0], panels.spans[k, 1], k * ROW_GROUP * WIDTH
        if start < panels.words.shape[1]:
            multiply_block(rows, top, panels.words, group * PANEL_GROUP, start, stop, products, at)
            continue
        for row in range(ROW_GROUP):
            first = (top + row) * rows.shape[1] + start + group * WIDTH
            for column in range(0, WIDTH, LANES):
                store(products, at + row * WIDTH + column, load(rows, first + column))


@device
def _product(residuals: _Residuals, products: np.ndarray, row: int, k: int, column: int) -> Lanes:
    """The correlations of a residual with a panel of genes in condition `k`, times UNIT."""
    offset = spread(residuals.offsets, row * len(products) + k)
    return rounded_correlations(
        products, (k * ROW_GROUP + row % ROW_GROUP) * WIDTH + column, offset
    )


@device
def _sums(
    residuals: _Residuals, products: np.ndarray, row: int, column: int, left: np.ndarray, at: int
) -> tuple[Lanes, Lanes]:
    """(Σ weight · z)² and Σ z² of a residual and a panel, whose variances are in `left` at `at`."""
    stouffer = squares = splat(np.float32(0))
    for k in range(len(products)):
        u, terms = _product(residuals, products, row, k, column), 3 * (row * len(products) + k)
        if len(left):
            loading = _product(residuals, products, row - 1, k, column) * (1 / UNIT)
            variance = load(left, at + k * WIDTH) - loading * loading
            store(left, at + k * WIDTH, variance)
            u *= rough_inverse_root(maximum(variance, _LEAST_LEFT))
        z = u * fma(u * u, spread(residuals.terms, terms + 1), spread(residuals.terms, terms))
        stouffer, squares = fma(z, spread(residuals.terms, terms + 2), stouffer), fma(z, z, squares)
    return stouffer * stouffer, squares


@device
def _cut(cuts: np.ndarray, row: int, stabilities: Lanes) -> Lanes:
    """One of the two cuts of `pair_cuts`, at these products of two genes' stabilities."""
    slope = fma(stabilities, spread(cuts, 3 * row + 2), spread(cuts, 3 * row + 1))
    return fma(slope, stabilities, spread(cuts, 3 * row))


@kernel
def _scan(
    panels: Panels,
    residuals: _Residuals,
    variances: Variances,
    genes: np.ndarray,
    cuts: np.ndarray,
    name_rank: np.ndarray,
    products: np.ndarray,
    statistics: np.ndarray,
    partners: np.ndarray,
    strengths: np.ndarray,
) -> None:
    """Keep each row's partners with the largest statistic over its cut."""
    left, slots = variances
    lowest = cuts[0, 0] * _SLACK, cuts[1, 0] * _SLACK
    for group in range(len(panels.words) // PANEL_GROUP):
        for row, own in enumerate(genes):
            if row % ROW_GROUP == 0:
                _multiply(panels, residuals.words, group, row, products)
            if len(left) and row % 2 == 0:
                continue
            at = (
                (group * left.shape[1] + slots[row // 2]) * len(products) * WIDTH
                if len(left)
                else 0
            )
            for column in range(0, WIDTH, LANES):
                stouffer, squares = _sums(residuals, products, row, column, left, at + column)
                floor = strengths[row, -1]
                reaching = bits((stouffer > lowest[0] * floor) | (squares > lowest[1] * floor))
                if not reaching:
                    continue
                first = group * WIDTH + column
                both = load(panels.stability, first) * spread(panels.stability, own)
                ratios = stouffer / _cut(cuts, 0, both), squares / _cut(cuts, 1, both)
                store(statistics, 0, maximum(*ratios))
                while reaching:
                    lane, reaching = lowest_bit(reaching), reaching & reaching - 1
                    if first + lane != own and first + lane < len(name_rank):
                        offer(partners, strengths, row, first + lane, statistics[lane], name_rank)
