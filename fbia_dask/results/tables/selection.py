"""The edges that a user asked for: a level, some conditions, some genes, the strongest few."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Self

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.notices import logger
from fbia_dask.options.declare import integer
from fbia_dask.results.naming.gene_names import GeneNames, Names, entries_of, unknown_names
from fbia_dask.results.tables.changes import CHANGES, classify_changes
from fbia_dask.results.tables.table import (
    Batch,
    Table,
    concatenate,
    condition_table,
    far_enough,
    take,
)

if TYPE_CHECKING:
    from fbia_dask.results.finished import FinishedRun

_DTYPES = {"gene_a": np.int32, "gene_b": np.int32, "condition": np.int32, "q_value": np.float64}
_MOST_ROWS_REMEMBERED = 4_000_000
_MOST_EXPLAINED = 3


def parse_top(top: int | str) -> int:
    try:
        return int(integer(1)(top))
    except ValueError as error:
        raise InputError(f"--top must be {error}, not {top!r}.") from None


def _resolve(given: Names, known: Mapping[str, Sequence[int]], what: str) -> list[int]:
    """Indices of the named things. Text that is no name itself may be a comma list of names."""
    names: list[str] = []
    for entry in entries_of(given):
        names += [entry] if entry in known else [part.strip() for part in entry.split(",")]
    if not names:
        raise InputError(f"The list of {what}s is empty. Name at least one, or leave it out.")
    if unknown := [name for name in names if name not in known]:
        raise unknown_names(unknown, list(known), what)
    return sorted({index for name in names for index in known[name]})


def _condition_names(run: FinishedRun) -> dict[str, list[int]]:
    """Each condition's name, and each group's, which stands for all its times."""
    groups: dict[str, list[int]] = {}
    for index, condition in enumerate(run.conditions):
        if condition.group is not None:
            groups.setdefault(condition.group, []).append(index)
    return groups | {condition.name: [index] for index, condition in enumerate(run.conditions)}


def edge_signs(run: FinishedRun, batch: Batch) -> np.ndarray:
    """(rows,) int8: 1 or -1, and 0 for an edge to a discrete node, which has no sign."""
    correlation = batch["partial_correlation"]
    signed = batch["score"] if run.two_sided else correlation
    return np.where(np.isnan(correlation), 0, np.sign(signed)).astype(np.int8)


def evidence(run: FinishedRun, batch: Batch) -> np.ndarray:
    """The scores as the test sees them: larger is stronger."""
    return np.abs(batch["score"]) if run.two_sided else batch["score"]


def strongest_first(run: FinishedRun, batch: Batch) -> np.ndarray:
    """The order of rows by condition, then by falling evidence, then by genes."""
    probability = [-batch["probability"]] if "probability" in batch else []
    strength = [-evidence(run, batch), *probability, batch["q_value"]]
    return np.lexsort([batch["gene_b"], batch["gene_a"], *strength, batch["condition"]])


def pair_keys(run: FinishedRun, batch: Batch) -> np.ndarray:
    """(rows,) int64: one number for each pair of genes, rising in the order of batches."""
    return batch["gene_a"].astype(np.int64) * len(run.genes) + batch["gene_b"]


def rank_in_condition(condition: np.ndarray) -> np.ndarray:
    """0, 1, 2, ... within each run of a sorted condition column."""
    return np.arange(len(condition)) - np.searchsorted(condition, condition)


class Selection:
    """Checks its filters on construction; `batches` may then be read any number of times.

    If the `names` have a least distance, nearer pairs are no edges.
    """

    def __init__(
        self,
        run: FinishedRun,
        alpha2: float | None = None,
        conditions: Names | None = None,
        genes: Names | None = None,
        top: int | None = None,
        *,
        names: GeneNames | None = None,
    ) -> None:
        run.edge_batches(alpha2)  # refuses a level that the store cannot serve
        self.run = run
        self.names = names or GeneNames(run.genes)
        self.alpha2 = alpha2
        self.level = float(run.settings["alpha2"] if alpha2 is None else alpha2)
        self.top = None if top is None else parse_top(top)
        self.conditions = list(range(len(run.conditions)))
        if conditions is not None:
            self.conditions = _resolve(conditions, _condition_names(run), "condition")
        self._remembered: list[Batch] | None = None
        self.genes = None if genes is None else self.names.resolve(genes)

    def tell_of_untested(self, genes: Sequence[int] | None = None) -> None:
        """Say where these genes, or the chosen ones, have no edge because they were not tested."""
        run, shown = self.run, self.names.shown
        lacking = [g for g in genes or self.genes or () if not run.tested[self.conditions, g].all()]
        names, rows = run.condition_names, np.flatnonzero(run.coverage.analysed)
        for gene in lacking[:_MOST_EXPLAINED]:
            why = run.coverage.explain(rows[gene], names, self.conditions)
            logger.warning(f"{shown[gene]} is not tested everywhere: {why}.")
        if (more := len(lacking) - _MOST_EXPLAINED) > 0:
            logger.warning(f"Nor are {more:,} more of these genes. `fbia genes` lists them.")

    def batches(self, *, changes: bool = False) -> Iterator[Batch]:
        """At least one batch. Sorted by pair and condition, or with `top` by `strongest_first`."""
        if self.top is None:
            return self._matching(changes)
        return iter([self.strongest(self.top, changes=changes)])

    def remember(self) -> Self:
        """Hold the edges in memory if they fit: at a high level each pass rereads all scores."""
        batches, rows = [], 0
        for batch in self._stored():
            batches.append(batch)
            rows += len(batch["condition"])
            if rows > _MOST_ROWS_REMEMBERED:
                return self
        self._remembered = batches
        return self

    def table(self, *, changes: bool = False) -> Table:
        columns = list(self.run.edge_columns)
        texts = {"gene_a": self.run.genes, "gene_b": self.run.genes}
        if changes:
            columns.append("change")
            texts["change"] = CHANGES
        return condition_table(self.run, columns, self.batches(changes=changes), **texts)

    def _stored(self) -> Iterator[Batch]:
        found = False
        for batch in self.run.edge_batches(self.alpha2):
            found = True
            yield far_enough(batch, self.names.loci)
        if not found:
            yield {
                column: np.empty(0, _DTYPES.get(column, np.float32))
                for column in self.run.edge_columns
            }

    def _matching(self, changes: bool) -> Iterator[Batch]:
        for batch in self._remembered or self._stored():
            if changes:  # before filtering, which would hide the adjacent times
                batch = batch | {"change": classify_changes(self.run, batch)}
            if len(self.conditions) < len(self.run.conditions):
                batch = take(batch, np.isin(batch["condition"], self.conditions))
            if self.genes is not None:
                first, second = (np.isin(batch[end], self.genes) for end in ("gene_a", "gene_b"))
                batch = take(batch, first | second)
            yield batch

    def strongest(self, top: int, *, changes: bool = False) -> Batch:
        kept: list[Batch] = []
        worst_q = np.full(len(self.run.conditions), np.inf)
        for batch in self._matching(changes):
            contenders = take(batch, batch["q_value"] <= worst_q[batch["condition"]])
            pool = concatenate([*kept, contenders])
            order = strongest_first(self.run, pool)
            rank = rank_in_condition(pool["condition"][order])
            last = order[rank == top - 1]
            worst_q[pool["condition"][last]] = pool["q_value"][last]
            kept = [take(pool, order[rank < top])]
        return kept[0]
