"""The pairs worth testing: the leading ones by stacked score, and those with a large contrast.

Genes are put in the order of `psi.precedence`, so that each owns its pairs with all later ones. The
rough scan picks candidates among those, and only they are scored exactly.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fbia_dask.method.differences.budget import score_exceeded_by
from fbia_dask.method.differences.contrasts import Contrast
from fbia_dask.method.differences.pairs import last_residuals
from fbia_dask.method.differences.rough import Rounded, rough_scores
from fbia_dask.method.differences.stack import Stack
from fbia_dask.method.scoring.cholesky import Cholesky, factorise, partial_correlations
from fbia_dask.method.scoring.psi import precedence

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
# A rough score is lower than the exact one where the separator explains some of the partner. The
# scan's level is lowered by as much as a sample of pairs shows, but for this share of them. Those
# are the partners with one of their few closest genes in the separator, and are always scored.
_SAMPLED_PAIRS, _RELATED_SHARE, _CLOSEST = 1000, 0.05, 3
_ROOM = 2  # where most pairs reach the level, so many are scored for each that can be kept


class Nominees(NamedTuple):
    genes: np.ndarray
    """(pairs, 2): the gene whose neighbours are the separator, then the other."""
    stacked: np.ndarray
    """(pairs,) signed scores in the stacked samples."""
    contrasts: np.ndarray
    """(pairs, contrasts) absolute scores."""

    def take(self, which: np.ndarray) -> "Nominees":
        return Nominees(*(column[which] for column in self))

    def leads(self, stack: Stack) -> np.ndarray:
        return _highest(np.abs(self.stacked), _leading_count(stack), _floors(stack)[0])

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
    """`neighbours` and their `strength` are all genes', from `common_neighbourhoods`."""

    def __init__(self, stack: Stack, neighbours: np.ndarray, strength: np.ndarray) -> None:
        self.stack, self.neighbours = stack, neighbours
        keys = precedence(neighbours, strength, stack.name_rank)[:, stack.compared]
        self.order = stack.compared[np.lexsort(keys)]

    @cached_property
    def _partners(self) -> Rounded:
        return Rounded.of(self.stack, self.order, self.stack.vectors[self.order]).in_panels()

    @cached_property
    def _closest(self) -> csr_array:
        """(genes, partners): each partner, and its closest neighbours."""
        return self._families(self.order, _CLOSEST).T.tocsr()

    def _families(self, genes: np.ndarray, width: int | None = None) -> csr_array:
        members = np.column_stack([genes, self.neighbours[genes, :width]])
        entries = np.nonzero(members >= 0)[0], members[members >= 0]
        shape = len(genes), len(self.neighbours)
        return csr_array((np.ones(len(entries[0]), bool), entries), shape)

    def nominees(self, contrasts: Sequence[Contrast], rows: range) -> Nominees:
        """The best among the pairs that one of the `strips` owns."""
        stack, owners = self.stack, self.order[rows.start : rows.stop]
        cholesky = factorise(stack.whole, owners, self.neighbours[owners])
        (own, partners), may_lead = self._candidates(contrasts, rows, cholesky)
        pairs = np.column_stack([owners[own], self.order[partners]])
        on = stack.both_on(pairs)

        def scores(k: int | None) -> np.ndarray:
            """The ψ-scores in one condition, or in the stacked samples."""
            source = stack.whole if k is None else stack.sides[k]
            given = cholesky if k is None else factorise(source, owners, self.neighbours[owners])
            rho, ranks = partial_correlations(source, given, own, pairs[:, 1])
            return np.arctanh(rho) * np.sqrt(np.maximum(source.vectors.shape[1] - ranks - 2, 0))

        # Zeros stand in where a gene is not on, and change the variance of its correlations.
        samples, shared = stack.sizes @ stack.on, np.maximum(stack.sizes @ on, 1)
        stacked = scores(None) * np.sqrt(samples[pairs].prod(axis=1) / shared / len(stack.labels))
        # A pair that only its contrast brought here must not lead, since that saw the labels.
        limit = np.where(may_lead, np.inf, 0.999 * _floors(stack)[0])
        stacked = stacked.clip(-limit, limit)
        precision = stack.precision[:, None]
        z = np.array(list(map(scores, range(len(on))))) / np.sqrt(precision)
        sizes = [
            np.abs(each.scores(z, precision if on.all() else precision * on))
            / np.sqrt(stack.variance(each, pairs))
            for each in contrasts
        ]
        found = Nominees(pairs, stacked.astype(np.float32), np.array(sizes, np.float32).T)
        return found.take(on.sum(axis=0) > 1).best(stack)

    def _candidates(
        self, contrasts: Sequence[Contrast], rows: range, cholesky: Cholesky
    ) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
        """The places of owners in `rows` and of partners, and which were found without labels."""
        stack, owners, genes = self.stack, self.order[rows.start : rows.stop], len(self.order)
        residuals = last_residuals(stack.vectors, cholesky)
        levels = _floors(stack) * self._shrinkage(rows, cholesky, residuals)
        rounded = Rounded.of(stack, owners, residuals)
        places, rough = rough_scores(stack, contrasts, rounded, self._partners, rows, levels)
        leading = _highest(rough[0], _ROOM * _leading_count(stack), levels[0])
        differing = _highest(rough[1], _ROOM * MOST_NOMINATED * len(contrasts), levels[1])
        own, partners = (self._families(owners) @ self._closest).nonzero()
        related = np.array([own + rows.start, partners])[:, own + rows.start < partners]
        listed = np.hstack([related, places[:, leading], places[:, differing]]).astype(np.int64)
        keys, first = np.unique((listed[0] - rows.start) * genes + listed[1], return_index=True)
        return np.divmod(keys, genes), first < related.shape[1] + leading.sum()

    def _shrinkage(self, rows: range, cholesky: Cholesky, residuals: np.ndarray) -> float:
        """The share of its exact score that the rough score of nearly every pair reaches."""
        if not rows:
            return 1
        rng = np.random.default_rng(0)
        own = rng.integers(len(rows), size=_SAMPLED_PAIRS)
        partners = self.order[rng.integers(rows.start + own, len(self.order))]
        rough = np.einsum("ij,ij->i", residuals[own], self.stack.vectors[partners])
        exact = partial_correlations(self.stack.whole, cholesky, own, partners)[0]
        shares = (np.abs(rough) + 1e-9) / (np.abs(exact) + 1e-9)
        return float(np.quantile(shares, _RELATED_SHARE).round(3))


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
