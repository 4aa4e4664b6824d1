"""The plots of what differs between conditions."""

from typing import Any

from matplotlib.figure import Figure

from fbia_dask.results.modules.gene_sets import GeneSetSource
from fbia_dask.results.pictures.network_plots import NetworkPlots


class DifferencePlots(NetworkPlots):
    def diff(
        self,
        a: str | None = None,
        b: str | None = None,
        *,
        gene_sets: GeneSetSource | None = None,
        **options: Any,
    ) -> Figure:
        """The overall test, the rewired modules, `gene_sets` and genes, and the first genes drawn
        on both sides. The arguments are those of `Result.diff`.

            result.plot.diff("tumour", "normal").savefig("differences.pdf")
        """
        from fbia_dask.results.differences.levels import Differences
        from fbia_dask.results.pictures.difference_figure import difference_figure

        client = options.pop("client", None)
        return difference_figure(Differences(self._finder, a, b, options, gene_sets, client))
