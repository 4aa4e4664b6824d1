"""The pairs worth testing: the leading ones by stacked score, and those with a large contrast.

Genes are put in the order of `psi.precedence`, so that each owns its pairs with all later ones. The
rough scan picks candidates among those, and only they are scored exactly. It cannot serve where
separators explain much of most partners, as with hidden factors left in. Then every pair is scored.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fbia_dask.method.differences.contrasts import Contrast
from fbia_dask.method.differences.pairs import last_residuals
from fbia_dask.method.differences.rough import Rounded, rough_scores
from fbia_dask.method.differences.stack import Stack
from fbia_dask.method.kernels.correlations import Correlations
from fbia_dask.method.pvalues import score_exceeded_by
from fbia_dask.method.scoring.cholesky import Cholesky, factorise, partial_correlations
from fbia_dask.method.scoring.psi import Block, fisher_scores, precedence, score_tile

# Ranks are exact among this many leading pairs for each gene, and a gene is judged by those pairs.
# Any further pair would weigh under a third of a leading edge in that sum.
_LEADING_PER_GENE = 3
# A pair that does not lead is tested if chance gives its contrast to at most this many for each
# gene. With half to three times as many, the benchmark's studies have the same calls.
_DIFFERING_PER_GENE = 1
_FEWEST = 5000  # of either kind, since a small panel's pairs cost nothing
MOST_NOMINATED = 200_000
"""For each contrast. Leaving out the rest can only raise the q-values of these."""
_STRIP_PAIRS = 1 << 23  # the scan lists up to so many, at 16 bytes each
# A rough score is lower than the exact one where the separator explains some of the partner. So the
# scan's levels shrink by as much as the scores of a sample of pairs do, but for a share of related
# ones. Those have one of the partner's few closest genes in the separator, and are always scored.
_SAMPLED_PAIRS, _RELATED_SHARE, _CLOSEST = 1000, 0.05, 3
# Below this, every pair is scored. The preset gives about 0.97. At 0.83 the scan lost no call
# between two tissues, and at 0.64 one in 18.
_LEAST_SHRINKAGE = 0.8
_ROOM = 2  # where most pairs reach the level, so many are scored for each that can be kept
_TILE_VALUES = 1 << 20  # so that a tile's passes stay in the cache


class Nominees(NamedTuple):
    genes: np.ndarray
    """(pairs, 2): the gene whose neighbours are the separator, then the other."""
    stacked: np.ndarray
    """(pairs,) signed scores in the stacked samples."""
    contrasts: np.ndarray
    """(pairs, contrasts) absolute scores."""
    blind: np.ndarray
    """(pairs,) whether each was found without a look at the labels, as a leading pair must be."""

    def take(self, which: np.ndarray) -> "Nominees":
        return Nominees(*(column[which] for column in self))

    def leads(self, stack: Stack) -> np.ndarray:
        sizes = np.where(self.blind, np.abs(self.stacked), -1)
        return _highest(sizes, _leading_count(stack), _floors(stack)[0])

    def best(self, stack: Stack) -> "Nominees":
        """Those that lead, or that have one of the highest scores of a contrast."""
        differs = (_highest(row, MOST_NOMINATED, _floors(stack)[1]) for row in self.contrasts.T)
        return self.take(np.any([self.leads(stack), *differs], axis=0))

    def fill_the_limit(self, stack: Stack) -> bool:
        return bool((self.contrasts >= _floors(stack)[1]).sum(axis=0).max() >= MOST_NOMINATED)


def best_of(parts: Iterable[Nominees], stack: Stack) -> Nominees:
    """The best of all strips, by name. Few more than those are ever held."""
    held: list[Nominees] = []

    def merged() -> Nominees:
        return Nominees(*map(np.concatenate, zip(*held, strict=True))).best(stack)

    for part in parts:
        held.append(part)
        if sum(len(each.genes) for each in held[1:]) > MOST_NOMINATED:
            held = [merged()]
    best = merged()
    return best.take(np.lexsort(stack.name_rank[best.genes].T[::-1]))


def strips(stack: Stack) -> list[range]:
    """Runs of owners, each with about as many pairs."""
    genes = len(stack.compared)
    count = max(math.ceil(genes**2 / 2 / _STRIP_PAIRS), 1)
    starts = [round(genes * (1 - math.sqrt(1 - each / count))) for each in range(count + 1)]
    return list(map(range, starts, starts[1:]))


class Scanner:
    """`neighbours` and their `strength` are all genes', from `common_neighbourhoods`.

    Within it, genes are numbered in the order of ownership.
    """

    def __init__(self, stack: Stack, neighbours: np.ndarray, strength: np.ndarray) -> None:
        keys = precedence(neighbours, strength, stack.name_rank)[:, stack.compared]
        self._order = stack.compared[np.lexsort(keys)]
        places = np.full(len(neighbours) + 1, -1)  # the last is that of the padding
        places[self._order] = np.arange(len(self._order))
        self._stack, self._neighbours = stack.of_genes(self._order), places[neighbours[self._order]]

    def nominees(self, contrasts: Sequence[Contrast], rows: range) -> Nominees:
        """The best among the pairs that one of the `strips` owns."""
        cholesky = self._factorised(self._stack.whole, rows)
        residuals = last_residuals(self._stack.vectors, cholesky)
        if (shrinkage := self._shrinkage(rows, cholesky, residuals)) < _LEAST_SHRINKAGE:
            found = best_of(self._every_pair(contrasts, rows), self._stack)
        else:
            a, b, blind = self._candidates(contrasts, rows, residuals, shrinkage)
            scores = self._scores(contrasts, self._listed_psi(rows, a, b), a, b)
            found = Nominees(np.column_stack([a, b]), scores[0], scores[1:].T, blind)
            found = found.take(~np.isnan(found.stacked)).best(self._stack)
        return found._replace(genes=self._order[found.genes])

    @property
    def _sources(self) -> list[Correlations]:
        return [self._stack.whole, *self._stack.sides]

    def _factorised(self, source: Correlations, genes: range, width: int | None = None) -> Cholesky:
        return factorise(source, np.array(genes, int), self._neighbours[genes, :width])

    def _scores(
        self, contrasts: Sequence[Contrast], psi: np.ndarray, a: np.ndarray, b: np.ndarray
    ) -> np.ndarray:
        """From the ψ in all `_sources`: the stacked score, then each contrast's absolute one.

        The genes `a` and `b` broadcast to a source's ψ. The stacked score is NaN for a pair that is
        not on together in two conditions.
        """
        stack, stacked = self._stack, psi[0]
        precision = stack.precision.astype(np.float32).reshape(-1, *[1] * a.ndim)
        z = psi[1:] / np.sqrt(precision)
        if not stack.on.all():
            on, samples = stack.on[:, a] & stack.on[:, b], stack.sizes @ stack.on
            shared = np.where(on.sum(axis=0) > 1, np.tensordot(stack.sizes, on, 1), np.nan)
            # Zeros stand in where a gene is not on, and change the variance of its correlations.
            stacked = stacked * np.sqrt(samples[a] * samples[b] / (shared * len(stack.labels)))
            precision = precision * on
        sizes = (np.abs(c.scores(z, precision)) / stack.variance(c, a, b) ** 0.5 for c in contrasts)
        return np.array([stacked, *sizes], np.float32)

    def _every_pair(self, contrasts: Sequence[Contrast], strip: range) -> Iterator[Nominees]:
        """Those that reach a floor, tile by tile."""
        size, floors = math.isqrt(_TILE_VALUES // len(self._sources)), _floors(self._stack)

        def block(source: Correlations, genes: range, width: int | None = None) -> Block:
            cholesky = self._factorised(source, genes, width)
            return Block(genes.start, self._neighbours[genes], cholesky, np.array([genes]))

        for rows in _cut(strip, size):
            owners = [block(source, rows) for source in self._sources]
            for columns in [rows, *_cut(range(rows.stop, len(self._order)), size)]:
                psi = np.zeros((len(owners), len(rows), len(columns)), np.float32)
                for source, own, out in zip(self._sources, owners, psi, strict=True):
                    # Later genes own none of these pairs, so they need no neighbours.
                    partners = own if columns is rows else block(source, columns, 0)
                    score_tile(source, source.vectors.shape[1] + 1, own, partners, out)
                a, b = np.array(rows)[:, None], np.array(columns)[None]
                scores = self._scores(contrasts, psi, a, b)
                reach = (np.abs(scores[0]) >= floors[0]) | (scores[1:].max(axis=0) >= floors[1])
                down, across = np.nonzero(reach & (a < b) & ~np.isnan(scores[0]))
                pairs, scores = np.column_stack([a[down], b.T[across]]), scores[:, down, across]
                yield Nominees(pairs, scores[0], scores[1:].T, np.ones(len(pairs), bool))

    def _listed_psi(self, rows: range, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """(sources, pairs), where the genes `a` are among the `rows`."""
        psi = []
        for source in self._sources:
            cholesky = self._factorised(source, rows)
            rho, ranks = partial_correlations(source, cholesky, a - rows.start, b)
            psi.append(fisher_scores(rho, ranks, source.vectors.shape[1] + 1))
        return np.array(psi)

    def _candidates(
        self, contrasts: Sequence[Contrast], rows: range, residuals: np.ndarray, shrinkage: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their owners and partners, and which of them were found without the labels."""
        stack, genes, levels = self._stack, len(self._order), _floors(self._stack) * shrinkage
        owners = Rounded.of(stack, rows, residuals)
        places, rough = rough_scores(stack, contrasts, owners, self._partners, rows, levels)
        leading = _highest(rough[0], _ROOM * _leading_count(stack), levels[0])
        differing = _highest(rough[1], _ROOM * MOST_NOMINATED * len(contrasts), levels[1])
        own, partners = (self._families(rows) @ self._closest).nonzero()
        related = np.array([own + rows.start, partners])[:, own + rows.start < partners]
        a, b = np.hstack([related, places[:, leading], places[:, differing]]).astype(np.int64)
        first = np.unique(a * genes + b, return_index=True)[1]
        return a[first], b[first], first < related.shape[1] + leading.sum()

    @cached_property
    def _partners(self) -> Rounded:
        return Rounded.of(self._stack, range(len(self._order)), self._stack.vectors).in_panels()

    @cached_property
    def _closest(self) -> csr_array:
        """(genes, partners): each partner, and its closest neighbours."""
        return self._families(range(len(self._order)), _CLOSEST).T.tocsr()

    def _families(self, genes: range, width: int | None = None) -> csr_array:
        members = np.column_stack([np.array(genes, int), self._neighbours[genes, :width]])
        entries = np.nonzero(members >= 0)[0], members[members >= 0]
        return csr_array((np.ones(len(entries[0]), bool), entries), (len(genes), len(self._order)))

    def _shrinkage(self, rows: range, cholesky: Cholesky, residuals: np.ndarray) -> float:
        """The share of its exact score that the rough score of nearly every pair reaches."""
        if not rows:
            return 1
        rng = np.random.default_rng(0)
        own = rng.integers(len(rows), size=_SAMPLED_PAIRS)
        partners = rng.integers(rows.start + own, len(self._order))
        rough = np.einsum("ij,ij->i", residuals[own], self._stack.vectors[partners])
        exact = partial_correlations(self._stack.whole, cholesky, own, partners)[0]
        shares = (np.abs(rough) + 1e-9) / (np.abs(exact) + 1e-9)
        return float(np.quantile(shares, _RELATED_SHARE).round(3))


def _cut(genes: range, size: int) -> list[range]:
    return [genes[start : start + size] for start in range(0, len(genes), size)]


def _leading_count(stack: Stack) -> int:
    return max(_LEADING_PER_GENE * len(stack.compared), _FEWEST)


def _floors(stack: Stack) -> np.ndarray:
    """The least stacked score of a leading pair, and the least contrast of any other nominee."""
    counts = _leading_count(stack), max(_DIFFERING_PER_GENE * len(stack.compared), _FEWEST)
    return np.array([score_exceeded_by(count, stack.pair_count) for count in counts])


def _highest(scores: np.ndarray, count: int, floor: float) -> np.ndarray:
    """Marks the `count` highest scores, as far as they reach the floor."""
    cut = np.partition(scores, -count)[-count] if len(scores) > count else floor
    return scores >= max(cut, floor)
