"""The tasks of a comparison: common separators, a histogram per tile, then the few candidates.

Scores are computed twice rather than stored, and only in the tiles that hold a candidate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fbia_dask.method.differences.wald import (
    Side,
    common_neighbourhoods,
    confirm,
    pooling_weights,
    wald_scores,
)
from fbia_dask.method.preparation.recurrence import Recurrence, subject_codes
from fbia_dask.method.scoring.cholesky import factorise
from fbia_dask.method.scoring.psi import Block, precedence
from fbia_dask.method.testing.histogram import count_scores
from fbia_dask.pipeline.records.digest import digest
from fbia_dask.pipeline.records.tiles import Tile, Tiling
from fbia_dask.pipeline.tasks.conditions import Condition, load_conditions, load_recurrence
from fbia_dask.pipeline.tasks.factorise import block_arrays, load_blocks
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Arrays, Sealed

REVISION = 1
"""Raised whenever a release computes other differential scores."""
_LEAST_VARIANCE = 0.05  # of a paired difference, over an unpaired one's


@dataclass(frozen=True)
class Contrast:
    """What to compare. A layer of scores is one time or, after several, their pool."""

    store: Path
    """Only read: the stages write through their job, which may have another root."""
    tiling: Tiling
    prepared: tuple[Sealed, ...]
    """Of all the run's conditions."""
    times: tuple[tuple[int, int], ...]
    """The two conditions at each time."""

    @property
    def layers(self) -> int:
        return len(self.times) + (len(self.times) > 1)

    def key(self, cholesky: Sequence[Sealed]) -> str:
        return digest(REVISION, self.prepared, cholesky, self.times)

    def conditions(self) -> list[list[Condition]]:
        return [load_conditions(self.store, [self.prepared[k] for k in two]) for two in self.times]

    def shared_subjects(self) -> int:
        sides = zip(*self.conditions(), strict=True)
        a, b = ({who for condition in side for who in condition.subjects or []} for side in sides)
        return len(a & b)

    def recurrence(self) -> Recurrence | None:
        """Of the conditions of each time in turn."""
        return load_recurrence(self.store, [self.prepared[k] for two in self.times for k in two])


def factorise_both(job: Job, contrast: Contrast, index: int, source: Sealed) -> Receipt:
    genes = np.array(job.tiling.block(index))
    stored = load_blocks(contrast.store, source, int(genes[0]), len(contrast.prepared))
    arrays: Arrays = {}
    for time, both in enumerate(contrast.conditions()):
        name_rank = both[0].name_rank
        neighbours, strength = common_neighbourhoods(
            [condition.vectors for condition in both],
            [condition.n for condition in both],
            genes,
            [stored[k].neighbours for k in contrast.times[time]],
            name_rank,
        )
        keys = precedence(neighbours, strength, name_rank[genes])
        for side, condition in enumerate(both):
            cholesky = factorise(condition.correlations, genes, neighbours)
            arrays |= block_arrays(
                Block(int(genes[0]), neighbours, cholesky, keys), 2 * time + side
            )
    return Receipt.of(job.save("diff-factor", index, arrays))


class _TileScores:
    """A tile's Wald scores in every layer, (rows, columns) each."""

    def __init__(self, job: Job, contrast: Contrast, tile: Tile, left: Sealed, right: Sealed):
        rows = load_blocks(job.root, left, tile.rows.start, job.conditions)
        columns = load_blocks(job.root, right, tile.columns.start, job.conditions)
        flat = [condition for both in contrast.conditions() for condition in both]
        parts = zip(flat, rows, columns, _subjects(flat), strict=True)
        sides = [Side(c.correlations, c.n, row, column, who) for c, row, column, who in parts]
        self.times = times = list(zip(sides[::2], sides[1::2], strict=True))
        self.wald = [wald_scores(*both) for both in times]
        self.weights = list(np.eye(len(times)))
        if len(times) > 1:
            weights = pooling_weights(*zip(*((a.n, b.n) for a, b in times), strict=True))
            pooled = np.zeros_like(self.wald[0])
            for weight, scores in zip(weights.tolist(), self.wald, strict=True):
                pooled += weight * scores
            self.wald.append(pooled)
            self.weights.append(weights)
        self.tile, self.recurrence = tile, contrast.recurrence()
        for layer, wald in enumerate(self.wald if self.recurrence else []):
            down, across = np.arange(len(tile.rows))[:, None], np.arange(len(tile.columns))
            wald /= np.sqrt(self._variance(layer, down, across))
        self.is_pair = np.less.outer(tile.rows, tile.columns)

    def _variance(self, layer: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Under the null. Subjects on both sides lower it, and those at several times raise it."""
        if self.recurrence is None:
            return np.ones(len(rows))
        freedom = np.array([(b.n - 3, a.n - 3) for a, b in self.times])
        sides = np.sqrt(freedom / freedom.sum(axis=1, keepdims=True)) * [1, -1]
        genes = rows + self.tile.rows.start, columns + self.tile.columns.start
        found = self.recurrence.variance((self.weights[layer][:, None] * sides).ravel(), *genes)
        return np.maximum(found, _LEAST_VARIANCE)

    def confirmed(
        self, layer: int, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        used = np.flatnonzero(weights := self.weights[layer])
        first = self.wald[layer][rows, columns], self._variance(layer, rows, columns)
        return confirm([self.times[time] for time in used], weights[used], rows, columns, *first)


def _subjects(conditions: Sequence[Condition]) -> list[np.ndarray]:
    """Without --subject, every sample is its own."""
    return subject_codes(
        [
            condition.subjects or [f"{k}-{i}" for i in range(condition.vectors.shape[1])]
            for k, condition in enumerate(conditions)
        ]
    )


def count_tile(job: Job, contrast: Contrast, tile: Tile, left: Sealed, right: Sealed) -> Receipt:
    scores = _TileScores(job, contrast, tile, left, right)
    pairs = (wald[scores.is_pair] if tile.diagonal else wald for wald in scores.wald)
    return Receipt.of(None, {"counts": np.stack([count_scores(x, two_sided=True) for x in pairs])})


def select_tile(
    job: Job, contrast: Contrast, cuts: np.ndarray, tile: Tile, left: Sealed, right: Sealed
) -> Receipt:
    scores = _TileScores(job, contrast, tile, left, right)
    parts = []
    for layer, wald in enumerate(scores.wald):
        rows, columns = np.nonzero((np.abs(wald) >= cuts[layer]) & scores.is_pair)
        score, rho = scores.confirmed(layer, rows, columns)
        pairs = rows + tile.rows.start, columns + tile.columns.start, np.full(len(rows), layer)
        parts.append(np.vstack([*pairs, *rho, score])[:, np.abs(score) >= cuts[layer]])
    found = np.hstack(parts)
    if found.size == 0:
        return Receipt.of(None)
    return Receipt.of(job.save("diff-select", tile.label, {"found": found}))
