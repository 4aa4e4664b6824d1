"""Genes and their edges in one condition as a figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fbia_dask.results.modules.partition import Modules
from fbia_dask.results.pictures.canvas import name_points, new_figure, plain
from fbia_dask.results.pictures.drawing import AMBER, COLOURINGS, GREY, INK, Drawing
from fbia_dask.results.pictures.heat import RANGE, HeatMap
from fbia_dask.results.tables.degrees import Degrees
from fbia_dask.results.tables.table import take

_MOST_NAMED = 50


def _network(
    axes: Axes, degrees: Degrees, drawing: Drawing, k: int, colour: str, marked: list[int]
) -> None:
    edges, scheme = take(drawing.edges, drawing.edges["condition"] == k), COLOURINGS[colour]
    ends = np.searchsorted(drawing.genes, np.column_stack([edges["gene_a"], edges["gene_b"]]))
    for code, (label, shade) in enumerate(zip(scheme.labels, scheme.colours, strict=True)):
        if len(lines := drawing.positions[ends[edges[colour] == code]]):
            axes.add_collection(
                LineCollection(list(lines), colors=shade, lw=1, label=f"{label} ({len(lines)})")
            )
    degree, is_marked = degrees.degree[k, drawing.genes], np.isin(drawing.genes, marked)
    few = len(degree) <= 2 * _MOST_NAMED
    sizes = (16 if few else 4) + 3 * np.minimum(degree, 40) + 30 * is_marked
    shades = np.select([is_marked, degree > 0], [AMBER, INK], "#d5dbe1")
    axes.scatter(
        drawing.positions[:, 0], drawing.positions[:, 1], sizes, shades, linewidths=0, zorder=3
    )
    if (untested := ~degrees.run.tested[k, drawing.genes]).any():
        label, (x, y) = f"gene not tested ({untested.sum()})", drawing.positions[untested].T
        axes.scatter(x, y, sizes[untested], "white", edgecolors=GREY, lw=0.7, zorder=4, label=label)
    if len(degree) < 20:  # larger networks are stretched to fill the page
        axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.07)
    axes.invert_yaxis()
    axes.set_axis_off()
    if len(ends) or untested.any():
        handles = axes.get_legend_handles_labels()
        axes.figure.legend(
            *handles, title=scheme.title, loc="outside lower center", ncols=4, frameon=False
        )
    order = np.lexsort((-degree, ~is_marked))
    order = order if few else order[(degree > 0)[order] | is_marked[order]]
    names = [degrees.selection.names.shown[gene] for gene in drawing.genes[order]]
    name_points(axes, drawing.positions[order], sizes[order], names, _MOST_NAMED if few else 30)


def network_figure(
    degrees: Degrees, drawing: Drawing, k: int, colour: str, title: str, marked: list[int]
) -> Figure:
    """`marked` genes stand out, and are named first."""
    figure = new_figure(degrees.run, 9, 7)
    axes = figure.add_subplot()
    axes.set_title(title, parse_math=False)
    _network(axes, degrees, drawing, k, colour, marked)
    return figure


def _module_frame(modules: Modules, number: int, title: str) -> tuple[Figure, Axes]:
    """Room for the module's picture, beside its activity and coherence in every condition."""
    figure = new_figure(modules.run, 11, 7)
    grid = figure.add_gridspec(2, 2, width_ratios=[3, 1])
    axes, upper, lower = (figure.add_subplot(cell) for cell in (grid[:, 0], grid[0, 1], grid[1, 1]))
    names = [condition.name for condition in modules.run.conditions]
    for at, activity in enumerate(each[number] for each in modules.activity):
        jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(activity))
        upper.scatter(activity, at + jitter, s=7, color=GREY, linewidths=0)
        upper.vlines(activity.mean(), at - 0.35, at + 0.35, color=INK)
    centred = "" if modules.has_levels else ", centred in each"
    upper.set_xlabel(f"activity (s.d.){centred}")
    lower.barh(range(len(names)), modules.preservation[0][number], 0.6, color=INK)
    for at in np.flatnonzero(~modules.lives_in[number]).tolist():
        lower.text(0, at, " not tested", color=GREY, va="center", fontsize=8)
    lower.set_xlabel("coherence")
    for side in (upper, lower):
        plain(side).set_yticks(range(len(names)), names, parse_math=False, fontsize=8)
        side.set_ylim(len(names) - 0.5, -0.5)
    axes.set_title(title, parse_math=False)
    return figure, axes


def module_figure(
    modules: Modules, number: int, drawing: Drawing, k: int, colour: str, title: str
) -> Figure:
    figure, axes = _module_frame(modules, number, title)
    _network(axes, Degrees(modules.selection), drawing, k, colour, [])
    return figure


def heat_figure(modules: Modules, number: int, heat: HeatMap, title: str) -> Figure:
    figure, axes = _module_frame(modules, number, title)
    image = axes.imshow(
        heat.values, "RdBu_r", aspect="auto", interpolation="none", vmin=-RANGE, vmax=RANGE
    )
    names = [modules.selection.names.shown[gene] for gene in heat.genes]
    axes.set_yticks(range(len(names)), names, parse_math=False, fontsize=8)
    axes.set(xticks=[], xlabel=f"{heat.values.shape[1]:,} samples, by the module's activity")
    label = "expression (s.d. within the condition)"
    figure.colorbar(image, ax=axes, label=label, location="bottom", shrink=0.4, pad=0.02)
    return figure
