"""The plots of samples, traits and replication."""

from typing import Any

from matplotlib.figure import Figure

from fbia_dask.results.modules.gene_sets import GeneSetSource
from fbia_dask.results.pictures.network_plots import NetworkPlots


class FindingPlots(NetworkPlots):
    def samples(self, **options: Any) -> Figure:
        """The samples' components by condition, and the sheet's columns that hidden factors follow.

        `options` are those of `Result.samples`.
        """
        from fbia_dask.results.followup.samples import check_samples
        from fbia_dask.results.pictures.finding_figures import samples_figure

        return samples_figure(check_samples(self._run, options))

    def traits(self, *, gene_sets: GeneSetSource | None = None, **options: Any) -> Figure:
        """The heat map of modules, named by `gene_sets` or their hubs, against traits.

        `options` are those of `Result.traits`.
        """
        from fbia_dask.results.followup.asking import titles_of
        from fbia_dask.results.followup.traits import relate_traits
        from fbia_dask.results.pictures.finding_figures import traits_figure

        found = relate_traits(self._finder, options)
        return traits_figure(found, titles_of(self._finder, gene_sets, options))

    def replicate(
        self, data: Any, *, gene_sets: GeneSetSource | None = None, **options: Any
    ) -> Figure:
        """Each module's coherence in another study beside chance, and the edges that hold there.

        `data` and `options` are those of `Result.replicate`.
        """
        from fbia_dask.results.followup.asking import titles_of
        from fbia_dask.results.followup.replication import Replication
        from fbia_dask.results.pictures.finding_figures import replication_figure

        found = Replication(self._finder, data, options)
        return replication_figure(found, titles_of(self._finder, gene_sets, options))
