"""The stages that test: single pairs, and units whose pairs are summed under permuted labels.

A unit is a gene with its leading pairs, or a module or gene set with the pairs within it. Its
statistic is the weighted sum of its pairs' scores to the fourth power, which sees a few large
changes as well as many small ones.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fbia_dask.method.differences import null
from fbia_dask.method.differences.contrasts import departures
from fbia_dask.method.differences.pairs import correlations, pairs_within, residuals
from fbia_dask.method.scoring.cholesky import factorise, partial_correlations
from fbia_dask.pipeline.tasks.compare.design import Design, Source
from fbia_dask.pipeline.tasks.compare.stack import Stack, load_stack
from fbia_dask.pipeline.tasks.conditions import load_conditions
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Arrays, Sealed, read_bundle

_BATCH_VALUES = 1 << 18  # of a batch's correlations, so that they stay in the cache
_FEWEST_IN_BATCH = 64  # with fewer pairs, the products wait for the labels
_DRAWS_OF_CHANGE = 32  # a mean needs few


class Pairs(NamedTuple):
    genes: np.ndarray
    """(pairs, 2): the gene whose neighbours are the separator, then the other."""
    neighbours: np.ndarray
    """(all genes, width), padded with −1."""

    def separators(self, stack: Stack, part: slice) -> np.ndarray:
        """Without the pair itself, and without genes that are not on wherever the pair is."""
        genes = self.genes[part]
        separators = self.neighbours[genes[:, 0]]
        lacking = stack.both_on(genes)[:, :, None] & ~stack.on[:, separators]
        return np.where((separators == genes[:, 1:]) | lacking.any(axis=0), -1, separators)

    def batches(
        self, stack: Stack, draws: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Some pairs at a time, with what `correlations` gives for them."""
        widest = max(len(stack.on) * len(draws), len(stack.labels))
        step = max(_FEWEST_IN_BATCH, _BATCH_VALUES // widest)
        for start in range(0, len(self.genes), step):
            genes = self.genes[part := slice(start, start + step)]
            values = residuals(stack.vectors, genes, self.separators(stack, part))
            yield part, *correlations(values, stack.both_on(genes), draws)


def score_pairs(
    job: Job, source: Source, stacked: Sealed, design: Design, chosen: Sealed, part: slice
) -> Receipt:
    """Leaves the scores of some nominees, and the run's own estimates given the same separators."""
    stack, given = load_stack(job.root, source.store, stacked), read_bundle(job.root, chosen)
    pairs = Pairs(given["genes"][part], given["neighbours"])
    scores = np.zeros((len(design.contrasts), len(pairs.genes)), np.float32)
    variances = np.ones_like(scores)
    for row, contrast in zip(variances, design.contrasts, strict=True):
        row[:] = stack.variance(contrast, *pairs.genes.T)
    for batch, r, precision in pairs.batches(stack, stack.labels[None]):
        scores[:, batch] = [c.scores(np.arctanh(r), precision)[0] for c in design.contrasts]

    owners, places = np.unique(pairs.genes[:, 0], return_inverse=True)
    z, precision = np.zeros((2, len(stack.on), len(pairs.genes)), np.float32)
    for k, condition in enumerate(load_conditions(source.store, source.prepared)):
        own = condition.correlations
        cholesky = factorise(own, owners, pairs.neighbours[owners])
        rho, ranks = partial_correlations(own, cholesky, places, pairs.genes[:, 1])
        z[k] = np.arctanh(rho)
        precision[k] = np.maximum(condition.n - ranks - 3, 1) * stack.both_on(pairs.genes)[k]
    found: Arrays = {"scores": scores / np.sqrt(variances), "variances": variances, "z": z}
    return Receipt.of(job.save("diff-pairs", part.start, found | {"precision": precision}))


def permute_genes(
    job: Job, source: Source, stacked: Sealed, design: Design, chosen: Sealed, genes: range
) -> Receipt:
    """`genes` are ranks by name, so that the input's order does not change how sums are rounded."""
    stack, given = load_stack(job.root, source.store, stacked), read_bundle(job.root, chosen)
    ends = stack.name_rank[given["leading"]] - genes.start
    rows, sides = np.nonzero((ends >= 0) & (ends < len(genes)))
    pairs = Pairs(given["leading"][rows], given["neighbours"])
    found = _permute(stack, design, pairs, ends[rows, sides], given["shares"][rows], len(genes))
    return Receipt.of(job.save("diff-genes", genes.start, found))


def permute_sets(
    job: Job,
    source: Source,
    stacked: Sealed,
    design: Design,
    first: int,
    sets: Sequence[np.ndarray],
) -> Receipt:
    """Modules or gene sets, by the plain correlations among their genes."""
    stack, within = load_stack(job.root, source.store, stacked), []
    for genes in sets:
        compared = genes[stack.on[:, genes].any(axis=0)]
        by_name = compared[np.argsort(stack.name_rank[compared])]
        within.append(pairs_within(stack.vectors, by_name, np.random.default_rng(design.seed)))
    pairs = Pairs(np.vstack(within), np.empty((len(stack.vectors), 0), np.intp))
    units = np.repeat(np.arange(len(sets)), list(map(len, within)))
    found = _permute(stack, design, pairs, units, np.ones(len(units)), len(sets))
    return Receipt.of(job.save("diff-sets", first, found))


def _permute(
    stack: Stack, design: Design, pairs: Pairs, units: np.ndarray, weights: np.ndarray, count: int
) -> Arrays:
    """For each contrast: the units' scores and changes, their null and the pairs', and the total.

    Each of the pairs belongs to one of `count` units, in which it has its weight.
    """
    draws, layers = design.draws(stack.labels, stack.subjects), len(design.contrasts)
    sums, pair_counts = np.zeros((layers, count, len(draws))), np.zeros((layers, null.BINS))
    excess, mass = np.zeros((2, layers, count))
    apart, tested = np.zeros((count, len(stack.on))), np.zeros(layers, np.int64)
    for part, r, precision in pairs.batches(stack, draws):
        genes, weight, z = pairs.genes[part], weights[part], np.arctanh(r)
        own, places = np.unique(units[part], return_inverse=True)
        members = csr_array((weight.astype(np.float32), (places, np.arange(len(places)))))
        apart[own] += members @ departures(z[:, 0], precision[:, 0]).T ** 2
        for layer, contrast in enumerate(design.contrasts):
            counted = contrast.tests(stack.both_on(genes))
            scale = counted / np.sqrt(stack.variance(contrast, *genes.T))
            sizes = np.abs(contrast.scores(z, precision)) * scale
            sums[layer, own] += members @ np.square(np.square(sizes)).T
            pair_counts[layer] += null.count_pairs(sizes[1:], weight * counted)
            tested[layer] += counted.sum()
            few = slice(_DRAWS_OF_CHANGE)
            squares = contrast.squared_gaps(r[:, few], precision[:, few])
            excess[layer, own] += members @ (squares[0] - squares[1:].mean(axis=0))
            mass[layer, own] += members @ counted
    scores = np.array([null.unit_scores(each.T) for each in sums])
    return {
        "scores": np.where(mass > 0, scores[:, 0], np.nan),
        "changes": np.sqrt(np.maximum(excess, 0) / np.where(mass > 0, mass, np.nan)),
        "standouts": apart.argmax(axis=1),
        "unit_counts": np.array(
            [null.count_units(s[1:, m > 0]) for s, m in zip(scores, mass, strict=True)]
        ),
        "pair_counts": pair_counts,
        "totals": sums.sum(axis=1),
        "excess": excess.sum(axis=1),
        "mass": mass.sum(axis=1),
        "tested": tested,
    }
