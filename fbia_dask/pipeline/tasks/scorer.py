"""A tile's scores of any kind, read if they were stored and computed if not, to the same bits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from fbia_dask.method.integration.integrator import Integrator
from fbia_dask.method.kernels.workspace import reused
from fbia_dask.method.posterior.format2 import Format2Model
from fbia_dask.method.pvalues import unsigned_scores
from fbia_dask.method.scoring import mixed
from fbia_dask.method.scoring.psi import Block, score_tile
from fbia_dask.method.testing.histogram import count_scores
from fbia_dask.options.method import Scoring
from fbia_dask.pipeline.records.migration import read_shortlist
from fbia_dask.pipeline.records.outcome import CHOLESKY, CHUNKS, PROBABILITIES, SHORTLISTS
from fbia_dask.pipeline.records.shortlist import Shortlist
from fbia_dask.pipeline.records.tiles import Tile, Tiling, bands, blank_outside
from fbia_dask.pipeline.tasks.conditions import (
    Condition,
    blank_untested,
    load_conditions,
    load_recurrence,
)
from fbia_dask.pipeline.tasks.factorise import load_blocks
from fbia_dask.store.layout import SCORE_ARRAYS, chunk_name
from fbia_dask.store.sealed import Arrays, Sealed, read_bundle, read_into


@dataclass(frozen=True)
class TileFiles:
    """A tile, or a part of one, and what the store holds of it."""

    tile: Tile
    left: Sealed
    """The factorisations of its rows' block."""
    right: Sealed
    chunks: Mapping[str, Sealed]
    """The tile's stored chunks, by the name of their score array."""
    listed: tuple[Sealed, ...]
    """The files with the columns of its shortlist."""

    def part(self, rows: range, columns: range | None = None) -> Self:
        tile = replace(self.tile, rows=rows, columns=columns or self.tile.columns)
        return replace(self, tile=tile)


def tile_files(
    tiling: Tiling, files: Mapping[str, Sequence[Sealed]]
) -> dict[tuple[int, int], TileFiles]:
    """Sort a run's files, given by role, into those of each tile, keyed by row and column."""
    roles = CHUNKS, SHORTLISTS, PROBABILITIES
    chunks = {file.name: file for file in files.get(roles[0], [])}
    lists = [{Path(file.name).stem: file for file in files.get(role, [])} for role in roles[1:]]
    found = {}
    for tile in tiling.tiles():
        names = {array: chunk_name(array, tile.row, tile.column) for array in SCORE_ARRAYS}
        stored = {array: chunks[name] for array, name in names.items() if name in chunks}
        listed = tuple(each[tile.label] for each in lists if tile.label in each)
        sides = files[CHOLESKY][tile.row], files[CHOLESKY][tile.column]
        found[tile.row, tile.column] = TileFiles(tile, *sides, stored, listed)
    return found


@dataclass(frozen=True)
class Scorer:
    """Gives the scores of any tile of a run. The thread's next tile overwrites those returned."""

    root: Path
    tiling: Tiling
    prepared: Sequence[Sealed]
    scoring: Scoring
    integrator: Integrator
    model: Format2Model | None = None

    @property
    def signed(self) -> bool:
        return self.scoring.score == "fisher"

    @property
    def conditions(self) -> list[Condition]:
        return load_conditions(self.root, self.prepared)

    @property
    def name_keys(self) -> np.ndarray:
        return load_conditions(self.root, self.prepared[:1])[0].name_keys

    def blocks(self, files: TileFiles) -> tuple[list[Block], list[Block]]:
        """The whole blocks of a tile's rows and of its columns, in each condition."""
        (top, left), count = files.tile.corner, len(self.prepared)
        rows = load_blocks(self.root, files.left, top, count)
        return rows, rows if top == left else load_blocks(self.root, files.right, left, count)

    def shortlist(self, files: TileFiles) -> Shortlist | None:
        """The whole tile's shortlist, or None in an earlier format that stored only chunks."""
        arrays: Arrays = {}
        for file in files.listed:
            arrays |= read_bundle(self.root, file)
        whole = self.tiling.tile(files.tile.row, files.tile.column)
        return read_shortlist(arrays, whole, len(self.prepared)) if arrays else None

    def scores(self, kind: str, files: TileFiles) -> np.ndarray:
        """(K, rows, columns) of one of the SCORE_ARRAYS, with NaN where no pair is tested."""
        tile, size = files.tile, self.tiling.size
        shape = len(self.prepared), len(tile.rows), len(tile.columns)
        if kind in files.chunks:
            chunk = reused("scores", (shape[0], size, size))
            top, left = tile.rows.start - tile.corner[0], tile.columns.start - tile.corner[1]
            read_into(self.root, files.chunks[kind], chunk)
            return chunk[:, top : top + shape[1], left : left + shape[2]]
        if kind == "separate":
            scores = self.separate(files)
        elif kind == "integrated":
            self.integrate(tile, scores := self.scores("separate", files))
        elif self.model is None:  # a pair off the shortlist has a probability of 0
            (scores := reused("scores", shape))[:] = 0
            self._blank(scores, tile)
        else:
            scores = self.scores("separate", files)
            for band in bands(tile, len(scores)):
                band.put(scores, self.model.probabilities(band.take(scores)))
        if shortlist := self.shortlist(files):
            shortlist.overlay(kind, tile, scores)
        return scores

    def separate(self, files: TileFiles) -> np.ndarray:
        """The ψ-scores of every pair."""
        tile, conditions = files.tile, self.conditions
        recurrence, unsigned = load_recurrence(self.root, self.prepared), not self.signed
        scores = reused("scores", (len(conditions), len(tile.rows), len(tile.columns)))
        for each, rows, columns, out in zip(conditions, *self.blocks(files), scores, strict=True):
            given = each.n, rows.part(tile.rows), columns.part(tile.columns)
            score_tile(each.correlations, *given, out, unsigned=unsigned and not recurrence)
            if discrete := each.discrete:
                mixed.score_discrete(each.vectors, *given, discrete, each.name_rank, out)
        if recurrence:
            recurrence.deflate(scores, np.array(tile.rows)[:, None], np.array(tile.columns))
            for k, each in enumerate(conditions if unsigned else []):  # deflation needs the signs
                scores[k] = unsigned_scores(scores[k], each.n)
        self._blank(scores, tile)
        return scores

    def _blank(self, scores: np.ndarray, tile: Tile) -> None:
        blank_outside(scores, tile)
        if self.integrator.gaps:
            genes = np.array(tile.rows)[:, None], np.array(tile.columns)
            blank_untested(self.conditions, scores, *genes)

    def integrate(self, tile: Tile, scores: np.ndarray) -> Arrays:
        """Pool ψ-scores in place. Returns their histogram and summed squared Monte Carlo error."""
        sampled, whole = self.integrator.method == "mcmc", scores.flags.c_contiguous
        counts, squared_error = count_scores(np.empty(0), two_sided=self.signed), 0.0
        for band in bands(tile, len(scores), whole=whole):
            psi, keys = band.take(scores), band.keys(self.name_keys) if sampled else None
            squared_error += self.integrator.pool(psi, keys, psi)
            seen = psi[~np.isnan(psi)] if self.integrator.gaps else psi
            counts += count_scores(seen, two_sided=self.signed)
            band.put(scores, psi)
        return {"counts": counts, "squared_error": np.array(squared_error)}
