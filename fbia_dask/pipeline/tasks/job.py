"""What every task of a run is told."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fbia_dask.method.kernels.workspace import reused
from fbia_dask.options.method import Scoring
from fbia_dask.pipeline.records.soundness import Bounds
from fbia_dask.pipeline.records.tiles import Tile, Tiling, blank_outside
from fbia_dask.store.layout import chunk_name, stage_folder
from fbia_dask.store.sealed import Arrays, Sealed, Writer


@dataclass(frozen=True)
class Job:
    writer: Writer
    keys: dict[str, str]
    tiling: Tiling
    conditions: int
    scoring: Scoring
    indicators: tuple[int, ...] = ()
    """As in `Bounds`."""

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.tiling, self.conditions, self.indicators)

    @property
    def root(self) -> Path:
        return self.writer.root

    def folder(self, stage: str) -> str:
        return stage_folder(stage, self.keys[stage])

    def save(self, stage: str, label: int | str, arrays: Arrays) -> Sealed:
        return self.writer.write_bundle(f"{self.folder(stage)}/{label}.bin", arrays)

    def write_chunk(self, array: str, tile: Tile, chunk: np.ndarray) -> Sealed:
        if chunk.shape[1:] != (self.tiling.size, self.tiling.size):
            scores, chunk = chunk, reused("chunk", (len(chunk), self.tiling.size, self.tiling.size))
            chunk[:, : len(tile.rows), : len(tile.columns)] = scores
        blank_outside(chunk, tile)
        little_endian = chunk.astype("<f4", copy=False)
        return self.writer.write_array(chunk_name(array, tile.row, tile.column), little_endian)
