"""The public face of a finished run."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fbia_dask.errors import InputError
from fbia_dask.options.docstrings import shares_passages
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


@shares_passages
class Result(Comparisons, Findings):
    """The networks of a finished run, read from its store on demand.

    `fit` and `open_result` return one. An unknown name in a filter is an error, except in a list of
    genes, where the unknown ones are counted.

    Besides the columns that each method lists, a table may have these:

    - `label`, or `label_a` and `label_b`: the genes' symbols, if there are labels.
    - `distance`: the bases between a pair's genes, if there are positions. It is infinite for genes
      on two chromosomes.
    - `group` and `time`: the two parts of a condition's name, if the design has groups.

    Examples
    --------
    >>> result = fbia_dask.open_result("study.zarr")
    >>> result.conditions
    """

    @property
    def path(self) -> Path:
        """The folder of the store."""
        return self._run.path

    @property
    def genes(self) -> tuple[str, ...]:
        """The identifiers of the genes, then any discrete nodes, in the order of matrices' rows."""
        return self._run.genes

    @property
    def labels(self) -> dict[str, str]:
        """Each gene's label by identifier; empty without labels."""
        return dict(zip(self.genes, self._names.labels or (), strict=False))

    @property
    def conditions(self) -> tuple[str, ...]:
        """The conditions' names, in order. With groups, a colon joins the group and the time."""
        return tuple(condition.name for condition in self._run.conditions)

    @property
    def settings(self) -> dict[str, Any]:
        """The run's options, by name."""
        return dict(self._run.settings)

    @property
    def summary(self) -> dict[str, Any]:
        """What the run found, such as the number of edges in each condition and the test used."""
        return dict(self._run.summary)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """What the run told its user; each has a `level` and a `text`."""
        return self._run.notices

    @property
    def plot(self) -> Plots:
        """The plots, such as `result.plot.network("tumour")`. Each returns a matplotlib figure."""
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
        """List the edges of each condition.

        Parameters
        ----------
        {alpha2}
        {conditions}
        {genes}
        {top}

        Returns
        -------
        pandas.DataFrame
            A row for each edge and condition, in the order of the genes; with `top`, strongest
            first.

            - `gene_a`, `gene_b`, `condition`: the pair, listed once, and where it is an edge.
            - `score`: the z-score, which pools the conditions.
            - `partial_correlation`: this condition's own estimate, whose sign can differ.
            - `q_value`: the least false discovery rate at which this is an edge.
            - `probability`: that it is an edge, if the run had `test="posterior"`.
            - `adjusted_for`: how many other genes the pair was adjusted for. With 0, the edge rests
              on correlation alone.

        Examples
        --------
        >>> result.edges()
        >>> result.edges(0.01, conditions="tumour", genes=["TP53", "MYC"])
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
        """List the edges, with what becomes of each between one time and the next.

        An edge near the threshold comes and goes by chance. `diff` tests the difference.

        Parameters
        ----------
        {alpha2}
        {conditions}
        {genes}
        {top}

        Returns
        -------
        pandas.DataFrame
            The table of `edges`, with a `change`: appear (absent at the time before), disappear
            (absent at the time after), both, stay, or untested (no change is seen, but one of its
            genes was not tested at an adjacent time).

        Examples
        --------
        >>> result.changes().query("change == 'appear'")
        """
        return self._frame("changes", alpha2, conditions, genes, top)

    def nodes(
        self,
        alpha2: float | None = None,
        *,
        conditions: Names | None = None,
        genes: Names | None = None,
        top: int | None = None,
    ) -> pd.DataFrame:
        """Count each gene's edges.

        Parameters
        ----------
        {alpha2}
        {conditions}
        genes
            List only these genes, given as for `edges`.
        {top}

        Returns
        -------
        pandas.DataFrame
            A row for each `gene` and each `condition` in which it was tested. `degree` is its
            number of edges, and `strength` the sum of their absolute scores.

        Examples
        --------
        >>> result.nodes(genes="TP53")
        """
        return self._frame("nodes", alpha2, conditions, genes, top)

    def hubs(
        self,
        alpha2: float | None = None,
        *,
        conditions: Names | None = None,
        genes: Names | None = None,
        top: int = DEFAULT_HUBS,
    ) -> pd.DataFrame:
        """List the best-connected genes of each condition.

        Parameters
        ----------
        {alpha2}
        {conditions}
        genes
            Rank only these genes, given as for `edges`.
        top
            The number of genes to list for each condition.

        Returns
        -------
        pandas.DataFrame
            A row for each `condition` and `gene`.

            - `rank`: 1 for the best, by degree and then by strength.
            - `degree`, `strength`: its number of edges, and the sum of their absolute scores.
            - `ties`: how many other genes have the same degree.

        Examples
        --------
        >>> result.hubs(top=5)
        """
        return self._frame("hubs", alpha2, conditions, genes, top)

    def degree_distribution(
        self, alpha2: float | None = None, *, conditions: Names | None = None
    ) -> pd.DataFrame:
        """Count the genes that have each number of edges, from 1 up.

        Parameters
        ----------
        {alpha2}
        {conditions}

        Returns
        -------
        pandas.DataFrame
            A row for each `condition` and `degree`, with the number of `genes` and the number
            `fitted` by a power law. The union of several conditions is listed as "(any)".

        Examples
        --------
        >>> result.degree_distribution(conditions="tumour")
        """
        return self._frame("degree-distribution", alpha2, conditions)

    def power_law(
        self, alpha2: float | None = None, *, conditions: Names | None = None
    ) -> pd.DataFrame:
        """Fit a power law to each condition's degrees. This is no test of scale-freeness.

        Parameters
        ----------
        {alpha2}
        {conditions}

        Returns
        -------
        pandas.DataFrame
            A row for each `condition`, and "(any)" for the union of several. A fit needs three
            distinct degrees, and is NaN otherwise.

            - `genes`, `edges`: the numbers of connected genes and of edges.
            - `exponent`, `r_squared`: the least-squares line on logarithmic axes.
            - `likelihood_exponent`: the exponent by maximum likelihood, which hubs bias less.

        Examples
        --------
        >>> result.power_law()
        """
        return self._frame("power-law", alpha2, conditions)

    def coverage(
        self, *, conditions: Names | None = None, genes: Names | None = None
    ) -> pd.DataFrame:
        """Say where each gene of the input was tested, and why not elsewhere.

        Parameters
        ----------
        {conditions}
        genes
            List only these genes, given as for `edges`.

        Returns
        -------
        pandas.DataFrame
            A row for each `gene` and `condition`: whether it was `tested`, the `reason` if not, and
            its `level`, which is its mean after the transform.

        Examples
        --------
        >>> result.coverage().query("not tested")
        """
        from fbia_dask.results.tables.coverage import coverage_table

        table = coverage_table(self._run, self._names, conditions, genes)
        return table.frame().astype({"tested": bool})

    def scores(self, kind: str = "integrated") -> xr.DataArray:
        """Get the scores of all pairs of genes, edges or not.

        Parameters
        ----------
        kind
            `"integrated"` for the z-scores that pool conditions, `"separate"` for each condition's
            own, or `"probability"` for those of a run with `test="posterior"`.

        Returns
        -------
        xarray.DataArray
            Symmetric, with the dimensions `condition`, `gene_a` and `gene_b`. Only the part that
            you use is read. A pair has NaN where one of its genes was not tested.

        Examples
        --------
        >>> result.scores().sel(condition="tumour", gene_a="TP53").to_pandas()
        """
        return self._run.scores(kind)

    @shows_options(Clustering)
    def modules(
        self,
        table: str = "genes",
        *,
        gene_sets: GeneSetSource | None = None,
        alpha2: float | None = None,
        **options: object,
    ) -> pd.DataFrame:
        """Find the modules: groups of genes that vary together. All conditions share them.

        Parameters
        ----------
        table
            `"genes"`, `"hubs"`, `"summary"`, `"activity"` or `"preservation"`.
        {gene_sets}
        {alpha2}

        Returns
        -------
        pandas.DataFrame
            Every table has the `module`, of which M1 is the largest.

            - genes: a row for each `gene` that is in a module, hubs first.
            - hubs: the same, with the gene's `rank`, its `degree` within the module over all
              conditions, and its `membership`, the correlation with the module's activity.
            - summary: a row for each module, with its numbers of `genes` and `edges`, its first
              `hubs` and its `title`. With `gene_sets`, also the `gene_set` that names it and that
              set's `q_value`.
            - activity: a row for each module and `sample`, with its `condition`. `activity` is the
              module's first principal component (its eigengene), standardised over all samples.
            - preservation: a row for each module and `condition`, with its `edges`, its mean
              `activity` and how many of its genes were `tested` there. `coherence` is the mean
              correlation of its pairs, each signed and weighted by the other conditions, and `z`
              compares that with random sets of genes.

        Examples
        --------
        >>> result.modules()
        >>> result.modules("hubs", resolution=2)
        >>> result.modules("summary", gene_sets="pathways.gmt")
        >>> result.modules("activity")
        >>> result.modules("preservation")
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
        **options: object,
    ) -> pd.DataFrame:
        """Find the gene sets that are over-represented in each module, or around some genes.

        The test is Fisher's, with the analysed genes as its background.

        Parameters
        ----------
        gene_sets
            `"go"` for human biological processes, a GMT file, a dict of lists, or a table with a
            row for each set and gene, as a file or a DataFrame.
        genes
            Test the neighbours of each of these genes, in place of the modules.
        conditions
            With `genes`, take the neighbours from only these conditions or groups.
        {alpha2}

        Returns
        -------
        pandas.DataFrame
            A row for each `module` or `gene`, and each set that passes `alpha`.

            - `gene_set`, `description`: as they were given.
            - `size`, `set_size`: the numbers of genes in the module or neighbourhood, and in the
              set.
            - `overlap`, `genes`: the number and the names of the genes in both.
            - `fold`: the overlap over what chance would give.
            - `p_value`, `q_value`: the test, and its false discovery rate over all tests.

        Examples
        --------
        >>> result.enrichment("pathways.gmt")
        >>> result.enrichment("pathways.gmt", genes="TP53", conditions="tumour")
        """
        options["alpha2"] = alpha2
        if genes is not None:
            return self._described(self._finder.neighbours(gene_sets, genes, conditions, options))
        if conditions is not None:
            raise InputError("Modules are shared by all conditions. Give conditions= with genes=.")
        return self._described(self._finder.table("enrichment", gene_sets, options))

    def edge(
        self, a: Names, b: Names, *, alpha2: float | None = None, conditions: Names | None = None
    ) -> pd.DataFrame:
        """Show the evidence for one pair of genes, whether or not it is an edge.

        Parameters
        ----------
        {pair}
        {alpha2}
        {conditions}

        Returns
        -------
        pandas.DataFrame
            A row for the pair, `gene_a` and `gene_b`, in each `condition`.

            - `n`: the number of samples.
            - `correlation`: before adjusting for other genes, but free of covariates and hidden
              factors.
            - `partial_correlation`, `low`, `high`: this condition's estimate, with a 95% interval
              that holds for a pair chosen beforehand.
            - `score`, `q_value`, `probability`: as in `edges`.
            - `called`, `tested`: whether it is an edge, and whether both genes were tested.
            - `separator`, `adjusted_for`: the genes that it was adjusted for, and their number.
            - `separator_weights`: how fully each of those counts, from 0 to 1. Only forward
              selection gives weights below 1, and `adjusted_for` counts those above a half.

        Examples
        --------
        >>> result.edge("TP53", "MDM2")
        """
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
        **options: object,
    ) -> pd.DataFrame:
        """Repeat the analysis on subsamples, and count how often each edge returns.

        Each subsample costs almost a run, and is kept in the store. Fewer samples find fewer edges,
        so an unstable edge may be weak but true.

        Parameters
        ----------
        {conditions}
        {genes}
        {client}

        Returns
        -------
        pandas.DataFrame
            The table of `edges` without `adjusted_for`, and with `stability`: the share of the
            subsamples that call the edge again.

        Examples
        --------
        >>> result.stability(subsamples=4).query("stability >= 0.5")
        """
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
        """Write a table to a file, without holding all of it in memory.

        Parameters
        ----------
        path
            A path, or a file that is open for writing bytes. A path that ends in .gz is compressed.
        table
            `"edges"`, `"changes"`, `"nodes"`, `"hubs"`, `"degree-distribution"` or `"power-law"`.
            Each has the columns of the method of that name.
        format
            `"tsv"`, `"csv"`, `"parquet"`, `"xlsx"` or, for edges, `"graphml"`. By default it is the
            path's suffix.
        names
            `"exact"`, or `"spreadsheet"` (the default for CSV) to put an apostrophe before names
            that would run as formulas.
        {alpha2}
        {conditions}
        {genes}
        top
            Keep only this many edges in each condition, the strongest; or this many hubs.

        Returns
        -------
        int
            The number of rows written.

        Examples
        --------
        >>> result.export("edges.tsv")
        >>> result.export("tumour.graphml", conditions="tumour", top=500)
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
        **options: object,
    ) -> nx.Graph:
        """Convert the networks to a NetworkX graph.

        Parameters
        ----------
        {alpha2}
        {conditions}
        {genes}
        {top}

        Returns
        -------
        networkx.Graph
            For several conditions it is a MultiGraph, whose edge keys are the conditions. Edges
            have the columns of `edges`, a `weight` (the absolute score) and a `sign`. Nodes have a
            `degree_CONDITION` for each condition, and their `module`, which the filters of edges do
            not change.

        Examples
        --------
        >>> graph = result.to_networkx(conditions="tumour")
        >>> list(graph.neighbors("TP53"))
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
        """Convert the networks to sparse matrices.

        Parameters
        ----------
        {values}
        {alpha2}
        {conditions}
        {genes}
        {top}

        Returns
        -------
        dict of scipy.sparse.csr_array
            By condition, a symmetric matrix whose rows and columns follow `Result.genes`.

        Examples
        --------
        >>> result.to_sparse(values="partial_correlation")["tumour"]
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
        **options: object,
    ) -> AnnData:
        """Put the networks and modules into an AnnData object.

        Parameters
        ----------
        adata
            The object to change, whose genes and samples are matched by name. By default a new one
            is made.
        {values}
        {alpha2}
        {conditions}
        {genes}
        {top}

        Returns
        -------
        anndata.AnnData
            `varp["fbia_CONDITION"]` has each condition's edges, `var["fbia_module"]` each gene's
            module, and `obsm["fbia_activity"]` a column for each module.

        Examples
        --------
        >>> adata = result.to_anndata()
        >>> adata.var["fbia_module"]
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
        **options: object,
    ) -> Path:
        """Write the interactive report: one HTML file, which works offline.

        Parameters
        ----------
        path
            The file to write.
        {alpha2}
        {gene_sets}

        Returns
        -------
        pathlib.Path
            The file that was written.

        Examples
        --------
        >>> result.report("study.html", gene_sets="pathways.gmt")
        """
        from fbia_dask.results.report.page import write_report

        return write_report(
            self._finder, Path(path).expanduser(), gene_sets, options | {"alpha2": alpha2}
        )

    def _frame(
        self,
        table: str,
        alpha2: float | None,
        conditions: Names | None,
        genes: Names | None = None,
        top: int | None = None,
    ) -> pd.DataFrame:
        return (
            TableRequest(self._run, self._names, table, alpha2, conditions, genes, top)
            .table()
            .frame()
        )

    def __repr__(self) -> str:
        edges = ", ".join(f"{name}: {n:,}" for name, n in self._run.summary["edges"].items())
        level = self._run.settings["alpha2"]
        kind = network_kind(self._run).key
        return f"<Result of {len(self.genes):,} genes; {kind} edges at FDR {level:g}: {edges}>"

    def _repr_html_(self) -> str:
        from fbia_dask.results.report.page import notebook_summary

        return notebook_summary(self._run)
