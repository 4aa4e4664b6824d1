"""One pair's evidence as a figure."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from fbia_dask.errors import InputError
from fbia_dask.notices import logger
from fbia_dask.results.evidence.pairs import PairReader, evidence_table
from fbia_dask.results.pictures.canvas import new_figure, plain
from fbia_dask.results.pictures.drawing import BLUE, GREY, INK, RED
from fbia_dask.results.tables.kind import network_kind
from fbia_dask.results.tables.selection import Selection
from fbia_dask.results.tables.table import concatenate

_MOST_COLUMNS = 6
_MOST_NAMED = 6


def _strongest(selection: Selection, pairs: list[tuple[int, int]]) -> tuple[int, int]:
    if len(pairs) == 1:
        return pairs[0]
    rows = concatenate(evidence_table(selection, pairs).batches)
    best = np.lexsort((-np.abs(rows["score"]), rows["q_value"]))[0]
    logger.info(f"The names stand for {len(pairs)} pairs. The strongest is drawn.")
    return int(rows["gene_a"][best]), int(rows["gene_b"][best])


def edge_figure(selection: Selection, pairs: list[tuple[int, int]]) -> Figure:
    """The estimates, then each condition's samples before and after conditioning."""
    run, shown, (a, b) = selection.run, selection.names.shown, _strongest(selection, pairs)
    rows, reader = concatenate(evidence_table(selection, [(a, b)]).batches), PairReader(run)
    rho, names = rows["partial_correlation"], [run.conditions[k].name for k in rows["condition"]]
    if not rows["tested"].any():
        raise InputError(f"No chosen condition tests both {shown[a]} and {shown[b]}.")
    if np.isnan(rho).all():
        raise InputError(f"{shown[b]} is a discrete node, which has no correlation to draw.")
    views = [reader.conditioning(a, b, k) for k in selection.conditions]
    stages = 1 + any(view.separator for view in views)
    bands = -(-len(views) // _MOST_COLUMNS)
    columns = -(-len(views) // bands)
    heights = [0.6 + 0.24 * len(views)] + [2.3] * (stages * bands)
    figure = new_figure(run, max(2.3 * columns, 5.5), sum(heights) + 1)
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)

    top, places = plain(figure.add_subplot(grid[0, :])), np.arange(len(views))
    top.axvline(0, color=GREY, lw=0.8)
    top.hlines(places, rows["low"], rows["high"], color=INK)
    for called, label, face in ((1, "an edge", INK), (0, "not called", "white")):
        if (kept := rows["called"] == called).any():
            top.plot(rho[kept], places[kept], "o", color=INK, mfc=face, label=label)
    for place in np.flatnonzero(rows["tested"] == 0).tolist():
        top.text(0.02, place, "not tested", color=GREY, va="center", fontsize=8)
    if stages > 1:
        top.plot(rows["correlation"], places, "x", color=GREY, label="before conditioning")
    top.set_yticks(places, names, parse_math=False)
    top.set(xlim=(-1, 1), ylim=(len(views) - 0.5, -0.5))
    top.set_xlabel(f"{network_kind(run).measure}, with its 95% interval")
    top.set_title(f"{shown[a]} – {shown[b]}", loc="left", pad=20, parse_math=False)
    top.legend(frameon=False, fontsize=8, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.97))

    for at, view in enumerate(views):
        if not rows["tested"][at]:
            continue
        given = ", ".join(shown[gene] for gene in view.separator[:_MOST_NAMED]) or "nothing"
        if (more := len(view.separator) - _MOST_NAMED) > 0:
            given += f" and {more} more"
        panels = (
            (view.before, BLUE, f"{names[at]}: r = {rows['correlation'][at]:.2f}"),
            (view.after, RED, textwrap.fill(f"ρ = {rho[at]:.2f}, given {given}", 32)),
        )
        for stage, (points, colour, title) in enumerate(panels[:stages]):
            axes = plain(figure.add_subplot(grid[1 + at // columns * stages + stage, at % columns]))
            axes.scatter(points[0], points[1], s=11, color=colour, alpha=0.7, linewidths=0)
            axes.set_title(title, fontsize=7.5 if stage else 9, parse_math=False)
            what = ", residual" if stage else ""
            axes.set_xlabel(shown[a] + what, fontsize=8, parse_math=False)
            axes.set_ylabel(shown[b] + what, fontsize=8, parse_math=False)
            axes.tick_params(labelsize=7)
    return figure
