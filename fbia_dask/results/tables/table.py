"""A table that streams in batches and holds names as integer codes until it is written."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from fbia_dask.results.tables.kind import network_kind

if TYPE_CHECKING:
    import pandas as pd

    from fbia_dask.results.finished import FinishedRun
    from fbia_dask.results.naming.gene_names import GeneNames
    from fbia_dask.results.naming.loci import Loci

Batch = dict[str, np.ndarray]

_LABEL_OF = {"gene": "label", "name": "label", "gene_a": "label_a", "gene_b": "label_b"}


def take(batch: Batch, rows: np.ndarray | slice) -> Batch:
    return {column: values[rows] for column, values in batch.items()}


def concatenate(batches: Iterable[Batch]) -> Batch:
    parts = list(batches)
    return {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}


@dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    texts: Mapping[str, Sequence[str]]
    """For each text column, the names that its codes stand for."""
    batches: Iterable[Batch]
    """Read once. At least one, perhaps empty, so that a table without rows has its types."""
    metadata: Mapping[str, str] = field(default_factory=dict)
    """For the formats that have a place for it."""
    last: tuple[str, ...] = ()
    """Columns that go after the labels, so that programs which read by position keep working."""
    by_name: bool = False
    """Whether the user named its pairs, so that they stay however near their genes lie."""

    def frame(self) -> pd.DataFrame:
        import pandas as pd

        whole = concatenate(self.batches)
        # Plain strings: grouping by two categorical gene columns would make p² groups.
        for column, names in self.texts.items():
            whole[column] = np.array(names, dtype=object)[whole[column]]
        frame = pd.DataFrame({column: whole[column] for column in self.columns}, copy=False)
        frame.attrs.update(self.metadata)
        return frame


def far_enough(batch: Batch, loci: Loci | None) -> Batch:
    """The pairs that `--min-distance` leaves."""
    if loci is None or not loci.least:
        return batch
    return take(batch, ~loci.too_near(batch["gene_a"], batch["gene_b"]))


def _with_distances(table: Table, loci: Loci) -> Table:
    kept = (far_enough(batch, None if table.by_name else loci) for batch in table.batches)
    batches = (b | {"distance": loci.distance(b["gene_a"], b["gene_b"])} for b in kept)
    return replace(table, batches=batches, last=(*table.last, "distance"))


def described(table: Table, run: FinishedRun, names: GeneNames) -> Table:
    """The table as users get it: with the kind of network, then labels and distances last."""
    if table.metadata:  # it has been described, with names of its own
        return table
    table = replace(table, metadata={"network": network_kind(run).key})
    if names.loci and {"gene_a", "gene_b"} <= set(table.columns):
        table = _with_distances(table, names.loci)
    earlier = [column for column in table.columns if column not in table.last]
    if names.labels is None:
        return replace(table, columns=(*earlier, *table.last))
    added = {_LABEL_OF[column]: column for column in table.columns if column in _LABEL_OF}
    return replace(
        table,
        columns=(*earlier, *added, *table.last),
        texts={**table.texts, **dict.fromkeys(added, names.labels)},
        batches=(b | {new: b[old] for new, old in added.items()} for b in table.batches),
    )


def condition_table(
    run: FinishedRun,
    columns: Sequence[str],
    batches: Iterable[Batch],
    **texts: Sequence[str],
) -> Table:
    """Name the codes of the `condition` column, and add group and time where there are groups."""
    texts["condition"] = [condition.name for condition in run.conditions]
    if run.conditions[0].group is None:
        return Table(tuple(columns), texts, batches)
    texts["group"] = [str(condition.group) for condition in run.conditions]
    texts["time"] = [condition.time for condition in run.conditions]
    with_design = (
        batch | {"group": batch["condition"], "time": batch["condition"]} for batch in batches
    )
    return Table((*columns, "group", "time"), texts, with_design)
