"""The plots of what differs between conditions."""

from typing import Any

from matplotlib.figure import Figure

from fbia_dask.options.docstrings import shares_passages
from fbia_dask.results.modules.gene_sets import GeneSetSource
from fbia_dask.results.pictures.network_plots import NetworkPlots


@shares_passages
class DifferencePlots(NetworkPlots):
    def diff(
        self,
        a: str | None = None,
        b: str | None = None,
        *,
        gene_sets: GeneSetSource | None = None,
        **options: Any,
    ) -> Figure:
        """Draw what differs: the overall test, the rewired modules and genes, and their edges.

        Parameters
        ----------
        a, b
            The two conditions or groups, as for `Result.diff`.
        gene_sets
            Also show which of these sets are rewired. They are given as for `Result.enrichment`.
        **options
            `client` and the options of `Result.diff`.

        {figure}

        Examples
        --------
        >>> result.plot.diff("tumour", "normal").savefig("differences.pdf")
        """
        from fbia_dask.results.differences.levels import Differences
        from fbia_dask.results.pictures.difference_figure import difference_figure

        client = options.pop("client", None)
        return difference_figure(Differences(self._finder, a, b, options, gene_sets, client))
