"""The plots of samples, traits and replication."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from fbia_dask.options.docstrings import shares_passages
from fbia_dask.results.modules.gene_sets import GeneSetSource
from fbia_dask.results.pictures.network_plots import NetworkPlots

if TYPE_CHECKING:
    from fbia_dask.inputs.study import Study
    from fbia_dask.options.arguments import Expressions


@shares_passages
class FindingPlots(NetworkPlots):
    def samples(self, **options: object) -> Figure:
        """Draw the samples' principal components, and the columns that hidden factors follow.

        Parameters
        ----------
        **options
            The options of `Result.samples`.

        {figure}

        Examples
        --------
        >>> result.plot.samples()
        """
        from fbia_dask.results.followup.samples import check_samples
        from fbia_dask.results.pictures.finding_figures import samples_figure

        return samples_figure(check_samples(self._run, options))

    def traits(self, *, gene_sets: GeneSetSource | None = None, **options: object) -> Figure:
        """Draw the heat map of modules against traits.

        Parameters
        ----------
        {gene_sets}
        **options
            `alpha2` and the options of `Result.traits`.

        {figure}

        Examples
        --------
        >>> result.plot.traits(traits=["age", "grade"])
        """
        from fbia_dask.results.followup.asking import titles_of
        from fbia_dask.results.followup.traits import relate_traits
        from fbia_dask.results.pictures.finding_figures import traits_figure

        found = relate_traits(self._finder, options)
        return traits_figure(found, titles_of(self._finder, gene_sets, options))

    def replicate(
        self,
        data: "Study | Expressions",
        *,
        gene_sets: GeneSetSource | None = None,
        **options: object,
    ) -> Figure:
        """Draw each module's coherence in another study, and the share of edges that hold there.

        Parameters
        ----------
        data
            The other study, given as for `fit`.
        {gene_sets}
        **options
            `alpha2` and the options of `Result.replicate`.

        {figure}

        Examples
        --------
        >>> result.plot.replicate("cohort2.tsv")
        """
        from fbia_dask.results.followup.asking import titles_of
        from fbia_dask.results.followup.replication import Replication
        from fbia_dask.results.pictures.finding_figures import replication_figure

        found = Replication(self._finder, data, options)
        return replication_figure(found, titles_of(self._finder, gene_sets, options))
