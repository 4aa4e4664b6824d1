"""The report's pictures as matplotlib figures."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from fbia_dask.options.docstrings import shares_passages
from fbia_dask.results.pictures.canvas import new_figure, plain
from fbia_dask.results.pictures.difference_plots import DifferencePlots
from fbia_dask.results.pictures.drawing import BLUE, GREY, INK, RED
from fbia_dask.results.pictures.finding_plots import FindingPlots
from fbia_dask.results.pictures.score_bins import coarse_histogram
from fbia_dask.results.tables.degrees import DEFAULT_HUBS, POOLED, Degrees, distributions
from fbia_dask.results.tables.overlap import jaccard, shared_edges
from fbia_dask.results.tables.selection import Selection, parse_top

_MOST_NUMBERED = 40


def _say_empty(axes: Axes) -> None:
    axes.text(0.5, 0.5, "No edges", transform=axes.transAxes, ha="center", color=INK)


@shares_passages
class Plots(DifferencePlots, FindingPlots):
    """The plots of a result, as `result.plot`.

    Each method returns a matplotlib figure, whose text stays editable in PDF and SVG. A gene keeps
    its place in the drawings of all conditions.

    Examples
    --------
    >>> result.plot.modules().savefig("modules.pdf")
    """

    def hubs(
        self, condition: str | None = None, *, top: int = DEFAULT_HUBS, alpha2: float | None = None
    ) -> Figure:
        """Draw the degrees of one condition's best-connected genes as bars.

        Parameters
        ----------
        {condition}
        top
            The number of genes.
        {alpha2}

        {figure}

        Examples
        --------
        >>> result.plot.hubs("tumour", top=20)
        """
        k = self._index(condition)
        degrees = Degrees(Selection(self._run, alpha2, names=self._names))
        genes = degrees.hubs(k, parse_top(top)).genes
        figure, axes = self._axes(5.5, 1.2 + 0.26 * max(len(genes), 4))
        axes.barh(range(len(genes)), degrees.degree[k, genes], color=INK)
        axes.set_yticks(range(len(genes)), [self._names.shown[g] for g in genes], parse_math=False)
        axes.invert_yaxis()
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlabel("degree")
        axes.set_title(f"Hubs of condition {self._run.conditions[k].name}", parse_math=False)
        if not len(genes):
            _say_empty(axes)
        return figure

    def scores(self, *, alpha2: float | None = None) -> Figure:
        """Draw the histogram of all scores, with what chance would give and the threshold.

        Parameters
        ----------
        {alpha2}

        {figure}

        Examples
        --------
        >>> result.plot.scores()
        """
        selection = Selection(self._run, alpha2)
        histogram = coarse_histogram(selection)
        figure, axes = self._axes(6.5, 4)
        axes.stairs(histogram.counts, histogram.edges, fill=True, color=GREY, label="observed")
        middles = (histogram.edges[1:] + histogram.edges[:-1]) / 2
        axes.plot(middles, histogram.null_counts, color=INK, label="null")
        if histogram.threshold is not None:
            label = f"threshold at FDR {selection.level:g}"
            axes.axvline(histogram.threshold, color=RED, linestyle="--", label=label)
        beyond = f" ({histogram.beyond:,} more to the right)" if histogram.beyond else ""
        axes.set(yscale="log", ylim=(0.5, 2 * max(histogram.counts.max(), 5)))
        axes.set(xlabel=histogram.label + beyond, ylabel="scores")
        axes.legend(frameon=False)
        return figure

    def degrees(self, condition: str | None = None, *, alpha2: float | None = None) -> Figure:
        """Draw the number of genes with each degree, and the fitted power laws.

        Parameters
        ----------
        condition
            A condition, or a group for the union of its networks. By default, the union of all.
        {alpha2}

        {figure}

        Examples
        --------
        >>> result.plot.degrees("tumour")
        """
        selection = Selection(self._run, alpha2, condition, names=self._names)
        network = distributions(Degrees(selection))[-1]
        figure, axes = self._axes(5.5, 4)
        axes.set(xlabel="degree", ylabel="genes")
        name = f"condition {network.name}"
        if network.name == POOLED:
            name = f"any condition{f' of {condition}' if condition else ''}"
        axes.set_title(f"Degrees in {name}", parse_math=False)
        if not len(network.degrees):
            _say_empty(axes)
            return figure
        axes.loglog(network.degrees, network.genes, "o", color=INK)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
            axis.set_minor_formatter(NullFormatter())
        if np.isfinite((fit := network.fit).exponent):
            label = f"least squares: exponent {fit.exponent:.2f}, R² {fit.r_squared:.2f}"
            axes.plot(network.degrees, fit.line(network.degrees), color=RED, label=label)
            label = f"maximum likelihood: exponent {fit.likelihood_exponent:.2f}"
            axes.plot(network.degrees, fit.likeliest(network.degrees), color=BLUE, label=label)
            axes.set_ylim(bottom=0.6)
            axes.legend(frameon=False)
        return figure

    def overlap(self, *, alpha2: float | None = None) -> Figure:
        """Draw how many edges each two conditions share, among the genes that both test.

        The colour is the Jaccard index: the shared edges over the edges of either.

        Parameters
        ----------
        {alpha2}

        {figure}

        Examples
        --------
        >>> result.plot.overlap()
        """
        shared, either = shared_edges(Selection(self._run, alpha2, names=self._names))
        index = jaccard(shared, either)
        names = [condition.name for condition in self._run.conditions]
        side = min(2.6 + 0.5 * len(names), 20)
        figure, axes = self._axes(side + 1.2, side)
        image = axes.imshow(index, cmap="Blues", vmin=0, vmax=1)
        figure.colorbar(image, label="shared edges / edges of either", shrink=0.8)
        for i, j in np.ndindex(shared.shape if len(names) <= _MOST_NUMBERED else (0, 0)):
            share = "" if i == j or np.isnan(index[i, j]) else f"{index[i, j]:.0%}\n"
            shade = "white" if index[i, j] > 0.55 else INK
            axes.text(
                j, i, f"{share}{shared[i, j]:,}", ha="center", va="center", size=8, color=shade
            )
        axes.set_xticks(range(len(names)), names, rotation=45, ha="right", parse_math=False)
        axes.set_yticks(range(len(names)), names, parse_math=False)
        return figure

    def _axes(self, width: float, height: float) -> tuple[Figure, Axes]:
        figure = new_figure(self._run, width, height + 0.2)
        return figure, plain(figure.add_subplot())
