"""How many other genes each pair's correlation was adjusted for."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fbia_dask.method.counted import counted_neighbours
from fbia_dask.pipeline.records.outcome import CHOLESKY
from fbia_dask.results.tables.selection import Selection
from fbia_dask.results.tables.table import Batch, Table
from fbia_dask.store.sealed import read_bundle

if TYPE_CHECKING:
    from fbia_dask.results.finished import FinishedRun

ADJUSTED_FOR = "adjusted_for"


class SeparatorSizes:
    """A pair's separator is the neighbourhood of the gene that owns it, less the other gene."""

    def __init__(self, run: FinishedRun) -> None:
        self._shape = conditions, genes = len(run.conditions), len(run.genes)
        precedence = np.zeros((conditions, 3, genes))
        self._sizes = np.zeros(self._shape, np.int32)
        links = [np.array([conditions * genes**2])]  # beyond all others, so a search always lands
        for index, file in enumerate(run.outcome.files[CHOLESKY]):
            arrays, own = read_bundle(run.path, file), np.array(run.tiling.block(index))
            for k in range(conditions):
                neighbours = counted_neighbours(arrays, k)
                precedence[k][:, own] = arrays[f"precedence{k}"]
                self._sizes[k, own] = (neighbours >= 0).sum(axis=1)
                rows, places = np.nonzero(neighbours >= 0)
                links.append(self._key(k, own[rows], neighbours[rows, places]))
        self._links = np.sort(np.concatenate(links))
        self._place = np.array([np.argsort(np.lexsort(keys)) for keys in precedence])

    def _key(self, k: int | np.ndarray, owner: np.ndarray, other: np.ndarray) -> np.ndarray:
        return (np.asarray(k, np.int64) * self._shape[1] + owner) * self._shape[1] + other

    def of(self, batch: Batch) -> np.ndarray:
        """(rows,) for pairs in conditions that test them."""
        a, b, k = batch["gene_a"], batch["gene_b"], batch["condition"]
        owner, other = np.where(self._place[k, a] < self._place[k, b], [a, b], [b, a])
        keys = self._key(k, owner, other)
        return self._sizes[k, owner] - (self._links[np.searchsorted(self._links, keys)] == keys)


def with_adjustment(table: Table, run: FinishedRun) -> Table:
    """A table of edges, with their separators' sizes in a last column."""
    sizes = SeparatorSizes(run)
    batches = (batch | {ADJUSTED_FOR: sizes.of(batch)} for batch in table.batches)
    return replace(table, batches=batches, last=(*table.last, ADJUSTED_FOR))


def adjustment_summary(selection: Selection) -> str:
    """A sentence on all the selected edges; empty if there are none."""
    sizes, counts = SeparatorSizes(selection.run), np.zeros(len(selection.run.genes), np.int64)
    for batch in selection.batches():
        counts += np.bincount(sizes.of(batch), minlength=len(counts))
    plain, total = int(counts[0]), int(counts.sum())
    if plain == total:
        return "No edge was adjusted for another gene, so all rest on correlation alone." * (
            total > 0
        )
    least, most = np.flatnonzero(counts[1:])[[0, -1]] + 1
    span = f"{least} to {most}" if least < most else f"{most}"
    if not plain:
        return f"Every edge was adjusted for {span} other gene{'s' * int(most > 1)}."
    return (
        f"Of the {total:,} edges, {plain:,} ({plain / total:.0%}) were adjusted for no other gene, "
        f"and so rest on correlation alone; the rest were adjusted for {span}."
    )
