"""What all methods of a result stand on."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from fbia_dask.notices import announce
from fbia_dask.results.naming.labels import stored_names
from fbia_dask.results.tables.lookalikes import lookalike_notices
from fbia_dask.results.tables.selection import Selection
from fbia_dask.results.tables.table import Table, described

if TYPE_CHECKING:
    import pandas as pd

    from fbia_dask.options.arguments import LabelSource, StrPath
    from fbia_dask.results.finished import FinishedRun
    from fbia_dask.results.modules.finder import ModuleFinder
    from fbia_dask.results.naming.gene_names import GeneNames, Names


def names_for(
    run: FinishedRun,
    labels: LabelSource | None = None,
    positions: StrPath | None = None,
    min_distance: int | str | None = None,
) -> GeneNames:
    """Also says what new labels or positions show of the edges. The run has told of its own."""
    names = stored_names(run, labels, positions, min_distance)
    if not (labels is positions is min_distance is None):
        announce(lookalike_notices(Selection(run, names=names)))
    return names


class OpenedRun:
    def __init__(
        self,
        run: FinishedRun,
        labels: LabelSource | None = None,
        positions: StrPath | None = None,
        min_distance: int | str | None = None,
    ) -> None:
        self._run = run
        self._names = names_for(run, labels, positions, min_distance)

    @cached_property
    def _finder(self) -> ModuleFinder:
        from fbia_dask.results.modules.finder import ModuleFinder

        return ModuleFinder(self._run, self._names)

    def _described(self, table: Table) -> pd.DataFrame:
        return described(table, self._run, self._names).frame()

    def _select(
        self,
        alpha2: float | None = None,
        conditions: Names | None = None,
        genes: Names | None = None,
        top: int | None = None,
    ) -> Selection:
        return Selection(self._run, alpha2, conditions, genes, top, names=self._names)
