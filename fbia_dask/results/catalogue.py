"""The tables that a result offers, by name, for DataFrames and exports alike."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from fbia_dask.errors import InputError
from fbia_dask.notices import logger
from fbia_dask.options.declare import refuse_unknown
from fbia_dask.results.export.graphs import graph_edges, graph_nodes
from fbia_dask.results.export.writing import Export
from fbia_dask.results.naming.gene_names import GeneNames, Names
from fbia_dask.results.tables.adjustment import with_adjustment
from fbia_dask.results.tables.changes import steps_in_time
from fbia_dask.results.tables.degrees import (
    DEFAULT_HUBS,
    Degrees,
    distribution_table,
    power_law_table,
)
from fbia_dask.results.tables.selection import Selection, parse_top
from fbia_dask.results.tables.table import Table, described

if TYPE_CHECKING:
    from fbia_dask.results.finished import FinishedRun
    from fbia_dask.results.modules.partition import Modules

EDGE_TABLES = ("edges", "changes")
GENE_TABLES = ("hubs", "nodes", "degree-distribution", "power-law")


def _check_times(run: FinishedRun) -> None:
    if not steps_in_time(run):
        raise InputError(
            "Changes need at least two times in a group, and this result has one. "
            "To compare two groups, use `fbia diff`."
        )
    if not run.summary["ordered"]:
        order = ", ".join(run.grid.times)
        logger.warning(
            f"The conditions have no order, so changes follow their list: {order}. "
            "`fbia diff` tests what differs."
        )


class TableRequest:
    """A table and its filters, checked on construction."""

    def __init__(
        self,
        run: FinishedRun,
        names: GeneNames,
        name: str,
        alpha2: float | None,
        conditions: Names | None,
        genes: Names | None = None,
        top: int | None = None,
    ) -> None:
        refuse_unknown([name], EDGE_TABLES + GENE_TABLES, "table")
        self.name = name
        self.hubs = DEFAULT_HUBS
        if name == "changes":
            _check_times(run)
        elif name == "hubs" and top is not None:  # here `top` counts genes, not edges
            self.hubs, top = parse_top(top), None
        elif name in ("degree-distribution", "power-law") and not (genes is top is None):
            raise InputError(f"The {name} table describes whole networks. Drop --gene and --top.")
        self.selection = Selection(run, alpha2, conditions, genes, top, names=names)
        self.selection.tell_of_untested()

    def table(self) -> Table:
        return described(self._table(), self.selection.run, self.selection.names)

    def _table(self) -> Table:
        if self.name in EDGE_TABLES:
            edges = self.selection.table(changes=self.name == "changes")
            return with_adjustment(edges, self.selection.run)
        degrees = Degrees(self.selection)
        if self.name == "hubs":
            return degrees.hub_table(self.hubs)
        if self.name == "nodes":
            return degrees.node_table()
        return power_law_table(degrees) if self.name == "power-law" else distribution_table(degrees)

    def write(self, export: Export, modules: Callable[[], Modules]) -> int:
        """Returns the number of rows written. Only a graph needs the `modules`."""
        is_graph = export.format == "graphml"
        if is_graph and self.name not in EDGE_TABLES:
            raise InputError(
                f"GraphML holds edges, not the {self.name} table. Use TSV, CSV, Parquet or xlsx."
            )
        with export.open(self.selection.run.path) as stream:
            if is_graph:
                edges = graph_edges(self.selection, changes=self.name == "changes")
                export.write_graph(graph_nodes(self.selection, modules()), edges, stream)
            else:
                export.write_table(self.table(), stream)
        return export.rows
