"""The few pairs of a tile that can matter, with their scores in every condition."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fbia_dask.pipeline.records.tiles import Tile
from fbia_dask.store.sealed import Arrays

_PLENTY = 1 << 22  # scores, which take no room to speak of


def strongest_share(scores: int) -> float:
    """The share of pairs that the paper's test lists. It is ample, as no threshold is known yet."""
    return min(max(_PLENTY / scores, 1 / 100), 1 / 4)


@dataclass(frozen=True)
class Shortlist:
    columns: Arrays
    """The (pairs,) gene_a and gene_b, and (K, pairs) scores under the names of their arrays."""
    floor: float = 0.0
    """Every pair whose tested score or probability reaches this somewhere is listed."""

    @classmethod
    def of(cls, tile: Tile, chosen: np.ndarray, scores: Arrays, floor: float = 0.0) -> Self:
        """The pairs of a (rows, columns) mask, with their values in (K, rows, columns) `scores`."""
        places = np.flatnonzero(chosen)
        a, b = np.divmod(places.astype(np.int32), np.int32(chosen.shape[1]))
        genes = {"gene_a": a + tile.rows.start, "gene_b": b + tile.columns.start}
        listed = {kind: x.reshape(len(x), -1).take(places, axis=1) for kind, x in scores.items()}
        return cls(genes | listed, floor)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def select(self, pairs: np.ndarray) -> Self:
        """The pairs that a mask marks."""
        columns = {name: x.compress(pairs, axis=-1) for name, x in self.columns.items()}
        return type(self)(columns, self.floor)

    def within(self, tile: Tile) -> Self:
        return self.select(tile.holds(self["gene_a"], self["gene_b"]))

    def places(self, tile: Tile) -> tuple[slice, np.ndarray, np.ndarray]:
        """The index of its pairs in a tile's (K, rows, columns) array."""
        return slice(None), self["gene_a"] - tile.rows.start, self["gene_b"] - tile.columns.start

    def overlay(self, kind: str, tile: Tile, scores: np.ndarray) -> None:
        """Put the listed scores of this kind into a tile's, so that tables and arrays agree."""
        if kind in self.columns:
            own = self.within(tile)
            places = own.places(tile)
            scores[places] = np.where(np.isnan(own[kind]), scores[places], own[kind])

    def to_arrays(self) -> Arrays:
        return {"floor": np.array(self.floor), **self.columns}
