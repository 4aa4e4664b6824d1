"""Rough scores of all pairs, from one product of 16-bit samples for each.

Of two genes, one owns the pair. Its residual in the stacked samples is multiplied with the other
gene, condition by condition. The sum of those products is exact, so no label can change it. It is
the stacked correlation ρ √v, where v is the share of the partner's variance that the separator
leaves. Scaled to unit length in each condition, the same products give the contrasts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fbia_dask.method.differences.contrasts import Contrast
from fbia_dask.method.differences.stack import LEAST_VARIANCE, Stack
from fbia_dask.method.kernels.blocks import PANEL_GROUP, ROW_GROUP, multiply_block
from fbia_dask.method.kernels.compiled import device, kernel
from fbia_dask.method.kernels.lanes import (
    LANES,
    bits,
    convert,
    fma,
    load,
    lowest_bit,
    maximum,
    minimum,
    splat,
    spread,
    sqrt,
    store,
)
from fbia_dask.method.kernels.products import WIDTH, aligned_zeros, pack_panels
from fbia_dask.method.kernels.vectors import Lanes

_UNIT = 32000  # the length of a rounded vector, at which no product overflows
_TINY = 1e-6


class Rounded(NamedTuple):
    """Genes or residuals. Each array has zeros beyond the last of them."""

    words: np.ndarray
    """Two samples to an int32, with each condition starting a new one. Partners' are in panels."""
    scales: np.ndarray
    """(K, genes) the inverse of the rounded vector's length in each condition."""
    precision: np.ndarray
    """(K, genes), 0 where a gene is not on."""
    stacked_scales: np.ndarray
    """The product of two genes' turns a sum into a score, but for the samples that they share."""
    stability: np.ndarray

    @classmethod
    def of(cls, stack: Stack, genes: range, vectors: np.ndarray) -> "Rounded":
        """From those genes' unit `vectors`, or their residuals."""
        on, bounds = stack.on[:, genes], 2 * _word_bounds(stack)
        samples, scales = np.zeros((len(genes) + WIDTH, bounds[-1]), np.int16), np.zeros(on.shape)
        for k, span in enumerate(stack.spans):
            own = np.rint(vectors[:, span] * (_UNIT * on[k, :, None]))
            samples[: len(genes), bounds[k] : bounds[k] + own.shape[1]] = own
            scales[k] = (np.einsum("ij,ij->i", own, own) + 1) ** -0.5
        precision = stack.precision[:, None] * on
        rest = np.sqrt(precision.sum(axis=0)) / _UNIT, stack.recurrence.stability[genes]
        return cls(samples.view(np.int32), *map(_padded, (scales, precision, *rest)))

    def in_panels(self) -> "Rounded":
        return self._replace(words=pack_panels(self.words, dtype=np.int32))


class _Layers(NamedTuple):
    """Contrasts as arrays."""

    strata: np.ndarray
    """(layers, strata, conditions), padded with −1."""
    codes: np.ndarray
    """(layers, K), all 0 in a contrast without codes."""
    has_codes: np.ndarray
    overlaps: np.ndarray
    least_overlap: np.float32

    @classmethod
    def of(cls, stack: Stack, contrasts: Sequence[Contrast]) -> "_Layers":
        count = len(stack.on)
        strata = np.full((len(contrasts), count, count), -1)
        for layer, contrast in zip(strata, contrasts, strict=True):
            for row, stratum in zip(layer, contrast.strata, strict=False):
                row[: len(stratum)] = stratum
        codes = np.array([each.codes or [0] * count for each in contrasts], np.float32)
        overlaps = np.array(list(map(stack.overlap, contrasts)), np.float32)
        has_codes = np.array([each.codes is not None for each in contrasts])
        return cls(strata, codes, has_codes, overlaps, overlaps.min())


def rough_scores(
    stack: Stack,
    contrasts: Sequence[Contrast],
    owners: Rounded,
    partners: Rounded,
    rows: range,
    levels: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of `owners`, which are these `rows` of the partners, with all later partners.

    Returns the (2, pairs) places among the partners of those with a score that reaches its level,
    and their (2, pairs) absolute scores: the stacked one, and the largest of the contrasts'.
    """
    genes, count = len(stack.vectors), len(stack.on)
    # Memory that is never written costs nothing, so there is room for every pair.
    room = len(rows) * (genes - rows.start)
    places, scores = np.empty((2, room), np.int32), np.empty((2, room), np.float32)
    scratch = aligned_zeros((count, ROW_GROUP, WIDTH), np.int32), aligned_zeros((2, count, LANES))
    given = _word_bounds(stack), _Layers.of(stack, contrasts), np.square(levels, dtype=np.float32)
    found = _scan(owners, partners, rows.start, rows.stop, genes, *given, *scratch, places, scores)
    return places[:, :found], np.sqrt(scores[:, :found])


def _word_bounds(stack: Stack) -> np.ndarray:
    return np.cumsum([0, *(stack.sizes + 1) // 2])


def _padded(values: np.ndarray) -> np.ndarray:
    padded = np.zeros((*values.shape[:-1], values.shape[-1] + WIDTH), np.float32)
    padded[..., :-WIDTH] = values
    return padded


@device
def _largest_square(layers: _Layers, terms: np.ndarray, stability: Lanes) -> Lanes:
    """Of the scores that `Contrast.scores` gives for the z and precisions in `terms`."""
    count = terms.shape[1]
    largest = zero = splat(np.float32(0))
    for layer in range(len(layers.strata)):
        along = code_spread = z_spread = tested = zero
        for stratum in range(count):
            if layers.strata[layer, stratum, 0] < 0:
                break
            weight = code_sum = z_sum = zero
            for member in range(count):
                k = layers.strata[layer, stratum, member]
                if k < 0:
                    break
                z, w = load(terms, k * LANES), load(terms, (count + k) * LANES)
                code = spread(layers.codes, layer * count + k)
                weight, tested = weight + w, tested + minimum(w, 1)
                code_sum, code_spread = fma(w, code, code_sum), fma(w * code, code, code_spread)
                z_sum, z_spread = fma(w, z, z_sum), fma(w * z, z, z_spread)
                along = fma(w * code, z, along)
            share = 1 / (weight + _TINY)
            along -= code_sum * z_sum * share
            code_spread -= code_sum * code_sum * share
            z_spread -= z_sum * z_sum * share
        if layers.has_codes[layer]:
            square = along * along / maximum(code_spread, _TINY)
        else:
            score = maximum(sqrt(maximum(z_spread, 0)) - sqrt(maximum(tested - 1, 1)) + 1, 0)
            square = score * score
        variance = maximum(fma(stability, layers.overlaps[layer], 1), LEAST_VARIANCE)
        largest = maximum(square / variance, largest)
    return largest


@kernel
def _scan(
    owners: Rounded,
    partners: Rounded,
    start: int,
    stop: int,
    genes: int,
    bounds: np.ndarray,
    layers: _Layers,
    levels: np.ndarray,
    products: np.ndarray,
    terms: np.ndarray,
    places: np.ndarray,
    squared_scores: np.ndarray,
) -> int:
    """List the pairs where a squared score reaches its level, and return their number."""
    count, found, leading, differing = len(products), 0, levels[0], levels[1]
    owner_step, partner_step = owners.scales.shape[1], partners.scales.shape[1]
    for left in range(start - start % WIDTH, genes, WIDTH):
        panel = left // WIDTH * PANEL_GROUP
        for top in range(0, min(stop, left + WIDTH) - start, ROW_GROUP):
            for k in range(count):
                first, last, out = bounds[k], bounds[k + 1], k * ROW_GROUP * WIDTH
                multiply_block(owners.words, top, partners.words, panel, first, last, products, out)
            for at in range(0, min(ROW_GROUP, stop - start - top) * WIDTH, LANES):
                row, column = top + at // WIDTH, left + at % WIDTH
                total, squares = splat(np.int32(0)), splat(np.float32(0))
                shared = squares + _TINY
                for k in range(count):
                    product = load(products, k * ROW_GROUP * WIDTH + at)
                    ours, theirs = k * owner_step + row, k * partner_step + column
                    scale = load(partners.scales, theirs) * spread(owners.scales, ours)
                    r = convert(product, np.float32) * scale
                    z = fma(r * r * r, fma(r * r, 0.5, 1 / 3), r)  # atanh to 4%, up to r = 0.9
                    w = minimum(load(partners.precision, theirs), spread(owners.precision, ours))
                    store(terms, k * LANES, z)
                    store(terms, (count + k) * LANES, w)
                    total, squares, shared = total + product, fma(w * z, z, squares), shared + w
                scale = load(partners.stacked_scales, column) * spread(owners.stacked_scales, row)
                stacked = convert(total, np.float32) * scale
                stability = load(partners.stability, column) * spread(owners.stability, row)
                # No contrast exceeds the sum of squares, which rules out most pairs cheaply.
                least = fma(stability, layers.least_overlap, 1) * differing
                if not bits(stacked * stacked >= shared * leading) | bits(squares >= least):
                    continue
                stacked = stacked * stacked / shared
                contrast = _largest_square(layers, terms, stability)
                reaching = bits(stacked >= leading) | bits(contrast >= differing)
                store(terms, 0, stacked)
                store(terms, count * LANES, contrast)
                while reaching:
                    lane = lowest_bit(reaching)
                    reaching &= reaching - 1
                    if start + row < column + lane < genes:
                        places[0, found], places[1, found] = start + row, column + lane
                        squared_scores[0, found] = terms[0, 0, lane]
                        squared_scores[1, found] = terms[1, 0, lane]
                        found += 1
    return found
