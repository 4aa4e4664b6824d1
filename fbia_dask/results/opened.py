"""What all methods of a result stand on."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

from fbia_dask.results.naming.labels import stored_names
from fbia_dask.results.tables.selection import Selection
from fbia_dask.results.tables.table import Table, described

if TYPE_CHECKING:
    import pandas as pd

    from fbia_dask.results.finished import FinishedRun
    from fbia_dask.results.modules.finder import ModuleFinder


class OpenedRun:
    def __init__(self, run: FinishedRun, labels: Any = None) -> None:
        self._run = run
        self._names = stored_names(run, labels)

    @cached_property
    def _finder(self) -> ModuleFinder:
        from fbia_dask.results.modules.finder import ModuleFinder

        return ModuleFinder(self._run, self._names)

    def _described(self, table: Table) -> pd.DataFrame:
        return described(table, self._run, self._names).frame()

    def _select(self, *filters: Any) -> Selection:
        return Selection(self._run, *filters, names=self._names)
