"""A result's way to its modules, which keeps the costly graph between questions."""

from collections.abc import Mapping
from typing import Any

from fbia_dask.errors import InputError
from fbia_dask.notices import logger
from fbia_dask.options.declare import refuse_unknown
from fbia_dask.options.modules import Clustering, Enriching
from fbia_dask.results.finished import FinishedRun
from fbia_dask.results.modules.enrichment import Enrichment, Library, neighbour_table
from fbia_dask.results.modules.gene_sets import GeneSetSource
from fbia_dask.results.modules.listing import MODULE_TABLES, summary_table
from fbia_dask.results.modules.partition import GeneGraph, Modules
from fbia_dask.results.naming.gene_names import GeneNames, Names
from fbia_dask.results.tables.selection import Selection
from fbia_dask.results.tables.table import Table


class ModuleFinder:
    """Its `options` are `alpha2` and those of `Clustering` and `Enriching`."""

    def __init__(self, run: FinishedRun, names: GeneNames) -> None:
        self._run, self._names = run, names
        self._last: Modules | None = None

    def select(self, options: Mapping[str, Any], *filters: Any) -> Selection:
        refuse_unknown(options, ["alpha2", *Clustering.names(), *Enriching.names()])
        return Selection(self._run, options.get("alpha2"), *filters, names=self._names)

    def modules(self, options: Mapping[str, Any]) -> Modules:
        selection, clustering, last = self.select(options), Clustering.pick(options), self._last
        if last is None or last.selection.level != selection.level:
            last = Modules(GeneGraph(selection.remember()), clustering)
        elif last.options != clustering:
            last = Modules(last.graph, clustering)
        if last is not self._last:
            logger.info(_found(last))
        self._last = last
        return last

    def enrichment(self, gene_sets: GeneSetSource, options: Mapping[str, Any]) -> Enrichment:
        library = Library(gene_sets, self.select(options), Enriching.pick(options))
        modules = self.modules(options)
        return Enrichment(library, modules.members, modules.lives_in @ self._run.tested)

    def table(
        self, name: str, gene_sets: GeneSetSource | None, options: Mapping[str, Any]
    ) -> Table:
        refuse_unknown([name], [*MODULE_TABLES, "enrichment"], "table")
        if gene_sets is None and name != "enrichment":
            return MODULE_TABLES[name](self.modules(options))
        if gene_sets is None or name not in ("summary", "enrichment"):
            raise InputError("--gene-sets goes with the tables enrichment and summary.")
        enrichment, modules = self.enrichment(gene_sets, options), self.modules(options)
        if name == "summary":
            return summary_table(modules, enrichment)
        return enrichment.table("module", modules.names, range(len(modules)))

    def neighbours(
        self,
        gene_sets: GeneSetSource,
        genes: Names,
        conditions: Names | None,
        options: Mapping[str, Any],
    ) -> Table:
        selection = self.select(options, conditions, genes)
        selection.tell_of_untested()
        return neighbour_table(Library(gene_sets, selection, Enriching.pick(options)), selection)


def _found(modules: Modules) -> str:
    if not (sizes := [len(rows) for rows in modules.rows]):
        return (
            f"No {modules.options.min_size} genes are clearly tied to each other, so there is no "
            "module. A lower --min-size or --resolution may find some."
        )
    return (
        f"{len(sizes):,} module(s) of {min(sizes):,} to {max(sizes):,} genes hold {sum(sizes):,} "
        f"of the {len(modules.graph.genes):,} genes."
    )
