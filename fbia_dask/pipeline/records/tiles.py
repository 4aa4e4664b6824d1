"""Blocks of genes and square tiles of pairs, on and above the diagonal."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fbia_dask.method.keys import pair_keys

_STEP = 16  # the kernels' vector width
CHUNK_BYTES = 32 << 20  # few files and few tasks, yet little memory per thread
_BLOCK_BYTES = 128 << 20  # of a block's factorisations
_LARGEST = 1536  # a condition's square and its transpose stay in the last-level cache
_TASK_SECONDS = 10  # the most work that a lost task should cost
_BAND_VALUES = 1 << 18


@dataclass(frozen=True)
class Tile:
    """The pairs of two blocks of genes, or of a range within each."""

    row: int
    column: int
    rows: range
    columns: range
    corner: tuple[int, int]
    """The first gene of each block."""

    @property
    def label(self) -> str:
        """The tile's name in the names of its files."""
        return f"{self.row}-{self.column}"

    @property
    def diagonal(self) -> bool:
        return self.row == self.column

    @property
    def n_pairs(self) -> int:
        later = self.columns.stop - 1 - np.arange(self.rows.start, self.rows.stop)
        return int(later.clip(0, len(self.columns)).sum())

    def holds(self, gene_a: np.ndarray, gene_b: np.ndarray) -> np.ndarray:
        """Which of these pairs are the tile's."""
        in_rows = (gene_a >= self.rows.start) & (gene_a < self.rows.stop)
        return in_rows & (gene_b >= self.columns.start) & (gene_b < self.columns.stop)

    def first_pair(self, row: int) -> int:
        """The first column in which this row has a pair. Both count from the tile's own start."""
        return min(max(self.rows[row] + 1 - self.columns.start, 0), len(self.columns))


@dataclass(frozen=True)
class Tiling:
    genes: int
    size: int

    @property
    def n_blocks(self) -> int:
        return -(-self.genes // self.size)

    @property
    def n_tiles(self) -> int:
        return self.n_blocks * (self.n_blocks + 1) // 2

    @property
    def n_pairs(self) -> int:
        return self.genes * (self.genes - 1) // 2

    def block(self, index: int) -> range:
        return range(index * self.size, min((index + 1) * self.size, self.genes))

    def tile(self, row: int, column: int) -> Tile:
        return Tile(
            row, column, self.block(row), self.block(column), (row * self.size, column * self.size)
        )

    def tiles(self) -> list[Tile]:
        blocks = range(self.n_blocks)
        return [self.tile(row, column) for row in blocks for column in blocks[row:]]


def split(whole: range, parts: int) -> list[range]:
    """Cut a range into `parts` consecutive ones of about equal length, or fewer if too short."""
    parts = min(parts, len(whole))
    return [whole[len(whole) * i // parts : len(whole) * (i + 1) // parts] for i in range(parts)]


def choose_tile_size(
    genes: int,
    conditions: int,
    seconds_per_pair: float,
    bytes_per_gene: int = 0,
    chunk_bytes: int = CHUNK_BYTES,
) -> int:
    """Choose the genes per tile from the design alone, so that any cluster can resume the run.

    `seconds_per_pair` covers all stages and conditions. `bytes_per_gene` is the size of a gene's
    factorisations.
    """
    pairs = min(chunk_bytes / (4 * conditions), _TASK_SECONDS / max(seconds_per_pair, 1e-9))
    largest = min(_LARGEST, math.isqrt(int(pairs)), _BLOCK_BYTES // max(bytes_per_gene, 1))
    # Few genes must fill the workers too, also in the stages that have one task per block.
    seconds = genes**2 / 2 * seconds_per_pair
    shared = max(min(4, 1 + int(math.sqrt(seconds / 0.02))), min(16, 2 * int(math.sqrt(seconds))))
    size = -(-genes // max(-(-genes // max(largest, _STEP)), shared))
    step = 4 * _STEP if size > 32 * _STEP else _STEP  # products go four vectors at a time
    return min(genes, -(-size // step) * step)


def blank_outside(chunk: np.ndarray, tile: Tile) -> None:
    """Put NaN, the fill value, wherever a tile's scores, or its larger chunk, hold no pair."""
    chunk[:, len(tile.rows) :] = np.nan
    chunk[:, :, len(tile.columns) :] = np.nan
    if tile.diagonal:
        for row in range(len(tile.rows)):
            chunk[:, row, : tile.first_pair(row)] = np.nan


@dataclass(frozen=True)
class Band:
    """Some rows of a tile, few enough that their scores fit the CPU's cache.

    `take` copies their scores out of a chunk as a (K, pairs) array, and `put` copies them back.
    """

    tile: Tile
    top: int
    bottom: int

    def take(self, chunk: np.ndarray) -> np.ndarray:
        width = len(self.tile.columns)
        if self.tile.diagonal:
            first = self.tile.first_pair
            rows = [chunk[:, row, first(row) : width] for row in range(self.top, self.bottom)]
            return np.ascontiguousarray(np.concatenate(rows, axis=1))
        return np.ascontiguousarray(chunk[:, self.top : self.bottom, :width]).reshape(
            len(chunk), -1
        )

    def put(self, chunk: np.ndarray, scores: np.ndarray) -> None:
        width = len(self.tile.columns)
        if not self.tile.diagonal:
            chunk[:, self.top : self.bottom, :width] = scores.reshape(len(chunk), -1, width)
            return
        end = 0
        for row in range(self.top, self.bottom):
            first = self.tile.first_pair(row)
            start, end = end, end + width - first
            chunk[:, row, first:width] = scores[:, start:end]

    def keys(self, name_keys: np.ndarray) -> np.ndarray:
        """The identity of each pair, from that of every gene."""
        rows, columns = self.tile.rows[self.top : self.bottom], self.tile.columns
        a, b = np.arange(rows.start, rows.stop)[:, None], np.arange(columns.start, columns.stop)
        keys = pair_keys(name_keys[a], name_keys[b])
        return keys[a < b] if self.tile.diagonal else keys.ravel()


def bands(tile: Tile, conditions: int, *, whole: bool = False) -> Iterator[Band]:
    """Cut a tile into bands. With `whole`, one off the diagonal stays whole, to spare a copy."""
    height = max(1, _BAND_VALUES // (conditions * len(tile.columns)))
    height = len(tile.rows) if whole and not tile.diagonal else height
    for top in range(0, len(tile.rows), height):
        yield Band(tile, top, min(top + height, len(tile.rows)))
