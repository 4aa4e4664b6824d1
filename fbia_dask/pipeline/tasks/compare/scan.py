"""The stages "diff-factor" and "diff-scan": common separators, then a cheap look at every pair.

A tile nominates its leading pairs by their stacked score, and those whose contrast might be
significant. Only they are tested.
"""

from collections.abc import Sequence

import numpy as np

from fbia_dask.method.differences.budget import score_exceeded_by
from fbia_dask.method.differences.pairs import common_neighbourhoods
from fbia_dask.method.scoring.cholesky import factorise
from fbia_dask.method.scoring.psi import Block, precedence, row_owns, score_tile
from fbia_dask.pipeline.records.tiles import Tile
from fbia_dask.pipeline.tasks.compare.design import Design, Source
from fbia_dask.pipeline.tasks.compare.stack import Stack, load_stack
from fbia_dask.pipeline.tasks.factorise import block_arrays, load_blocks
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Arrays, Sealed, read_bundle

# Ranks are exact among this many leading pairs for each gene, and a gene is judged by those pairs.
# Any further pair would weigh under a fifth of a leading edge in that sum.
_LEADING_PER_GENE = 3
_FEWEST_LEADING = 5000  # a small panel's pairs cost nothing
MOST_NOMINATED = 200_000
"""For each contrast. Leaving out the rest can only raise the q-values of these."""
_BAND_VALUES = 1 << 18


def leading_count(stack: Stack) -> int:
    return max(_LEADING_PER_GENE * int(stack.on.any(axis=0).sum()), _FEWEST_LEADING)


def pair_count(stack: Stack) -> int:
    """Of the pairs that are on together in two conditions."""
    patterns, genes = np.unique(stack.on, axis=1, return_counts=True)
    together = patterns.T.astype(np.float32) @ patterns > 1
    return int(genes @ (together @ genes) - genes @ together.diagonal()) // 2


def factorise_all(job: Job, source: Source, stacked: Sealed, index: int, stored: Sealed) -> Receipt:
    """`stored` has the run's own neighbourhoods of this block."""
    stack, genes = load_stack(job.root, source.store, stacked), np.array(job.tiling.block(index))
    own = read_bundle(source.store, stored)
    given = [own[f"neighbours{k}"] for k in source.conditions]
    neighbours, strength = common_neighbourhoods(stack.vectors, genes, given, stack.name_rank)
    keys = precedence(neighbours, strength, stack.name_rank[genes])
    arrays: Arrays = {}
    for k, each in enumerate(stack.sources):
        block = Block(int(genes[0]), neighbours, factorise(each, genes, neighbours), keys)
        arrays |= block_arrays(block, k)
    return Receipt.of(job.save("diff-factor", index, arrays), {"neighbours": neighbours})


def scan_tile(
    job: Job,
    source: Source,
    stacked: Sealed,
    design: Design,
    pairs: int,
    tile: Tile,
    files: Sequence[Sealed],
) -> Receipt:
    """Leaves its nominees: the gene whose neighbours separate the pair, the other, and scores."""
    stack = load_stack(job.root, source.store, stacked)
    count, most = len(stack.sources), leading_count(stack)
    rows = load_blocks(job.root, files[0], tile.rows.start, count)
    columns = load_blocks(job.root, files[1], tile.columns.start, count)
    psi = np.zeros((count, len(tile.rows), len(tile.columns)), np.float32)
    for k, each in enumerate(stack.sources):
        score_tile(each, each.vectors.shape[1] + 1, rows[k], columns[k], psi[k])

    floor, found = score_exceeded_by(most, pairs), []
    height = max(1, _BAND_VALUES // (count * len(tile.columns)))
    for top in range(0, len(tile.rows), height):
        a, b = np.array(tile.rows[top : top + height]), np.array(tile.columns)
        scores = _scores(stack, design, psi[:, top : top + height], a, b)
        down, across = np.nonzero((scores.max(axis=0) >= floor) & (a[:, None] < b))
        found.append(np.vstack([down + top, across, scores[:, down, across]]))
    nominees = np.hstack(found)
    limits = [most] + [MOST_NOMINATED] * len(design.contrasts)
    best = [highest(row, limit, floor) for row, limit in zip(nominees[2:], limits, strict=True)]
    nominees = nominees[:, np.any(best, axis=0)]

    down, across = nominees[:2].astype(np.int32)
    genes = np.array([down + tile.rows.start, across + tile.columns.start], np.int32)
    genes = np.where(row_owns(rows[0], columns[0], down, across), genes, genes[::-1])
    arrays = {"genes": genes, "scores": nominees[2:].astype(np.float32)}
    return Receipt.of(job.save("diff-scan", tile.label, arrays))


def highest(scores: np.ndarray, count: int, floor: float) -> np.ndarray:
    """Marks the `count` highest scores, as far as they reach the floor."""
    cut = np.partition(scores, -count)[-count] if len(scores) > count else floor
    return scores >= max(cut, floor)


def _scores(
    stack: Stack, design: Design, psi: np.ndarray, a: np.ndarray, b: np.ndarray
) -> np.ndarray:
    """(1 + contrasts, a, b) absolute scores, the stacked one first. An untested pair has −1."""
    precision = stack.precision.astype(np.float32)[:, None, None]
    z, stacked = psi[:-1] / np.sqrt(precision), np.abs(psi[-1])
    on_a, on_b = stack.on[:, a], stack.on[:, b]
    if (stack.on == stack.on[0]).all():
        tested = on_a[0][:, None] & on_b[0]
    else:
        both, sizes = on_a[:, :, None] & on_b[:, None], stack.sizes.astype(np.float32)
        precision, tested = precision * both, both.sum(axis=0) > 1
        # Zeros stand in where a gene is not on, and change the variance of its correlations.
        shared = (on_a.T * sizes) @ on_b * sizes.sum()
        stacked *= np.sqrt(np.outer(sizes @ on_a, sizes @ on_b) / np.maximum(shared, 1))
    contrasts = (
        np.abs(each.scores(z, precision)) / np.sqrt(stack.variance(each, a[:, None], b))
        for each in design.contrasts
    )
    return np.where(tested, [stacked, *contrasts], np.float32(-1))
