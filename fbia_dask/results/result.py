"""The public face of a finished run."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fbia_dask.errors import InputError
from fbia_dask.options.execution import Placement
from fbia_dask.options.findings import Relating, Replicating
from fbia_dask.options.modules import Clustering, Enriching
from fbia_dask.options.signature import shows_options
from fbia_dask.options.subsampling import Subsampling
from fbia_dask.results.catalogue import TableRequest
from fbia_dask.results.comparisons import Comparisons
from fbia_dask.results.export import graphs
from fbia_dask.results.export.anndata_matrices import to_anndata
from fbia_dask.results.export.writing import Export, Target
from fbia_dask.results.findings import Findings
from fbia_dask.results.naming.gene_names import Names
from fbia_dask.results.tables.degrees import DEFAULT_HUBS
from fbia_dask.results.tables.kind import network_kind

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
    import xarray as xr
    from anndata import AnnData
    from distributed import Client
    from scipy.sparse import csr_array

    from fbia_dask.notices import Notice
    from fbia_dask.results.modules.gene_sets import GeneSetSource
    from fbia_dask.results.pictures.plots import Plots


class Result(Comparisons, Findings):
    """The networks of a finished run, read from its store on demand.

    Methods share four filters. `alpha2` is the false discovery rate, by default the run's.
    `conditions` names conditions or groups. `genes` keeps the edges that touch those genes:
    identifiers, labels, a file of either, or "transcription-factors". `top` then keeps the
    strongest edges of each condition. An unknown name is an error, except in a list of genes,
    where it is counted.
    """

    @property
    def path(self) -> Path:
        """The store."""
        return self._run.path

    @property
    def genes(self) -> tuple[str, ...]:
        """Every node, in the order of the matrices' rows."""
        return self._run.genes

    @property
    def labels(self) -> dict[str, str]:
        """Each gene's label by identifier; empty without labels."""
        return dict(zip(self.genes, self._names.labels or (), strict=False))

    @property
    def conditions(self) -> tuple[str, ...]:
        return tuple(condition.name for condition in self._run.conditions)

    @property
    def settings(self) -> dict[str, Any]:
        """The run's options, by name."""
        return dict(self._run.settings)

    @property
    def summary(self) -> dict[str, Any]:
        """What the run found: edges per condition, the test used, the null's scale and more."""
        return dict(self._run.summary)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """What the run told its user; each has a `level` and a `text`."""
        return self._run.notices

    @property
    def plot(self) -> Plots:
        """Static plots, such as `result.plot.network("B1")`; each returns a matplotlib figure."""
        from fbia_dask.results.pictures.plots import Plots

        return Plots(self._run, self._names, self._finder)

    def edges(
        self,
        alpha2: float | None = None,
        *,
        conditions: Names | None = None,
        genes: Names | None = None,
        top: int | None = None,
    ) -> pd.DataFrame:
        """One row per edge and condition, in gene order; with `top`, strongest first.

        `adjusted_for` counts the genes of its separator. With positions, `distance` is in bases.
        """
        return self._frame("edges", alpha2, conditions, genes, top)

    def changes(
        self,
        alpha2: float | None = None,
        *,
        conditions: Names | None = None,
        genes: Names | None = None,
        top: int | None = None,
    ) -> pd.DataFrame:
        """The edges with a `change`: appear, disappear, both, stay or untested."""
        return self._frame("changes", alpha2, conditions, genes, top)

    def nodes(
        self,
        alpha2: float | None = None,
        *,
        conditions: Names | None = None,
        genes: Names | None = None,
        top: int | None = None,
    ) -> pd.DataFrame:
        """A row per gene and condition that tests it: its degree, and its sum of |score|."""
        return self._frame("nodes", alpha2, conditions, genes, top)

    def hubs(
        self,
        alpha2: float | None = None,
        *,
        conditions: Names | None = None,
        genes: Names | None = None,
        top: int = DEFAULT_HUBS,
    ) -> pd.DataFrame:
        """The `top` genes of each condition by degree, then by strength."""
        return self._frame("hubs", alpha2, conditions, genes, top)

    def degree_distribution(
        self, alpha2: float | None = None, *, conditions: Names | None = None
    ) -> pd.DataFrame:
        """The number of genes with each degree, and the number on the fitted power law."""
        return self._frame("degree-distribution", alpha2, conditions)

    def power_law(
        self, alpha2: float | None = None, *, conditions: Names | None = None
    ) -> pd.DataFrame:
        """The power-law fit of each condition's degrees, and of the union "(any)"."""
        return self._frame("power-law", alpha2, conditions)

    def coverage(
        self, *, conditions: Names | None = None, genes: Names | None = None
    ) -> pd.DataFrame:
        """One row per gene of the input and condition: `tested`, the `reason` if not, and `level`.

        The level is the gene's mean after the transform.
        """
        from fbia_dask.results.tables.coverage import coverage_table

        table = coverage_table(self._run, self._names, conditions, genes)
        return table.frame().astype({"tested": bool})

    def scores(self, kind: str = "integrated") -> xr.DataArray:
        """Lazy, symmetric (condition, gene_a, gene_b): integrated, separate or probability.

        A pair has NaN where one of its genes was not tested.
        """
        return self._run.scores(kind)

    @shows_options(Clustering)
    def modules(
        self,
        table: str = "genes",
        *,
        gene_sets: GeneSetSource | None = None,
        alpha2: float | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Modules shared by all conditions: one row per assigned gene, hubs first.

        Other tables are hubs, summary (named from `gene_sets`, if given), activity and
        preservation.
        """
        return self._described(self._finder.table(table, gene_sets, options | {"alpha2": alpha2}))

    @shows_options(Clustering, Enriching)
    def enrichment(
        self,
        gene_sets: GeneSetSource,
        *,
        genes: Names | None = None,
        conditions: Names | None = None,
        alpha2: float | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The gene sets over-represented in each module, or among each of `genes`' neighbours.

        `gene_sets` is "go", a GMT file, a dict of lists, or a long table with a row for each set
        and gene, as a file or a DataFrame.
        """
        options["alpha2"] = alpha2
        if genes is not None:
            return self._described(self._finder.neighbours(gene_sets, genes, conditions, options))
        if conditions is not None:
            raise InputError("Modules are shared by all conditions. Give conditions= with genes=.")
        return self.modules("enrichment", gene_sets=gene_sets, **options)

    def edge(
        self, a: Names, b: Names, *, alpha2: float | None = None, conditions: Names | None = None
    ) -> pd.DataFrame:
        """The evidence for a pair, called or not: one row per condition, with a 95% interval."""
        from fbia_dask.results.evidence.pairs import evidence_table, named_pairs

        selection = self._select(alpha2, conditions)
        table = self._described(evidence_table(selection, named_pairs(selection, a, b)))
        return table.astype({"called": bool, "tested": bool})

    @shows_options(Subsampling, Placement)
    def stability(
        self,
        *,
        conditions: Names | None = None,
        genes: Names | None = None,
        client: Client | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The edges, with the share of subsamples whose analysis calls each again."""
        from fbia_dask.results.evidence.stability import stability_table

        return self._described(
            stability_table(self._select(None, conditions, genes), client=client, **options)
        )

    def export(
        self,
        path: Target,
        *,
        table: str = "edges",
        format: str | None = None,
        names: str | None = None,
        alpha2: float | None = None,
        conditions: Names | None = None,
        genes: Names | None = None,
        top: int | None = None,
    ) -> int:
        """Stream a table to a path or an open binary file, and return the number of rows.

        `table` is edges, changes, nodes, hubs, degree-distribution or power-law. `format` is
        tsv, csv, parquet, graphml or xlsx, by default the path's suffix. `names` is "exact", or
        "spreadsheet" (the default for CSV) to put an apostrophe before formula-like names.
        """
        export = Export(path, format, names)
        request = TableRequest(self._run, self._names, table, alpha2, conditions, genes, top)
        return request.write(export, lambda: self._finder.modules({}))

    @shows_options(Clustering)
    def to_networkx(
        self,
        *,
        alpha2: float | None = None,
        conditions: Names | None = None,
        genes: Names | None = None,
        top: int | None = None,
        **options: Any,
    ) -> nx.Graph:
        """A Graph for one condition; for several, a MultiGraph whose edge keys are conditions.

        Nodes have their `module`, which the filters of edges do not change.
        """
        selection = self._select(alpha2, conditions, genes, top)
        return graphs.to_networkx(selection, self._finder.modules(options))

    def to_sparse(
        self,
        *,
        values: str = "score",
        alpha2: float | None = None,
        conditions: Names | None = None,
        genes: Names | None = None,
        top: int | None = None,
    ) -> dict[str, csr_array]:
        """Each condition's symmetric matrix over `self.genes`.

        `values` is score, partial_correlation, probability, weight (|score|) or sign.
        """
        return graphs.to_sparse(self._select(alpha2, conditions, genes, top), values)

    @shows_options(Clustering)
    def to_anndata(
        self,
        adata: AnnData | None = None,
        *,
        values: str = "score",
        alpha2: float | None = None,
        conditions: Names | None = None,
        genes: Names | None = None,
        top: int | None = None,
        **options: Any,
    ) -> AnnData:
        """Write into `adata`, or into a new object, matching genes and samples by name.

        `varp["fbia_CONDITION"]` has the edges, `var["fbia_module"]` each gene's module, and
        `obsm["fbia_activity"]` a column for each module.
        """
        selection = self._select(alpha2, conditions, genes, top)
        return to_anndata(selection, self._finder.modules(options), adata, values)

    @shows_options(Clustering, Enriching, Relating, Replicating)
    def report(
        self,
        path: str | os.PathLike[str],
        *,
        alpha2: float | None = None,
        gene_sets: GeneSetSource | None = None,
        **options: Any,
    ) -> Path:
        """Write one HTML file that works offline, and return its path.

        `gene_sets` name the modules.
        """
        from fbia_dask.results.report.page import write_report

        return write_report(
            self._finder, Path(path).expanduser(), gene_sets, options | {"alpha2": alpha2}
        )

    def _frame(self, table: str, *filters: Any) -> pd.DataFrame:
        return TableRequest(self._run, self._names, table, *filters).table().frame()

    def __repr__(self) -> str:
        edges = ", ".join(f"{name}: {n:,}" for name, n in self._run.summary["edges"].items())
        level = self._run.settings["alpha2"]
        kind = network_kind(self._run).key
        return f"<Result of {len(self.genes):,} genes; {kind} edges at FDR {level:g}: {edges}>"

    def _repr_html_(self) -> str:
        from fbia_dask.results.report.page import notebook_summary

        return notebook_summary(self._run)
