"""The map of all modules as a figure."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from fbia_dask.results.modules.enrichment import Enrichment
from fbia_dask.results.modules.partition import Modules
from fbia_dask.results.pictures.canvas import BACKING, new_figure
from fbia_dask.results.pictures.drawing import GREY, INK
from fbia_dask.results.pictures.module_colours import ModuleColouring
from fbia_dask.results.pictures.module_map import FONT, HEIGHT, WIDTH, draw_map

_INCHES = 11
_POINTS = 0.97 * 72 * _INCHES / WIDTH
"""In a unit of the map."""


def map_figure(
    modules: Modules, enrichment: Enrichment | None, colouring: ModuleColouring, k: int
) -> Figure:
    drawn, run = draw_map(modules, enrichment), modules.run
    figure = new_figure(run, _INCHES, _INCHES * HEIGHT / WIDTH + 1.1)
    axes = figure.add_subplot(xlim=(0, WIDTH), ylim=(HEIGHT, 0), aspect="equal")
    axes.set_axis_off()
    widths = 4 * np.sqrt(drawn.link_edges[k] / drawn.link_edges.max(initial=1))
    axes.add_collection(
        LineCollection(list(drawn.centres[drawn.links]), colors=GREY, lw=widths, alpha=0.6)
    )
    style: dict[str, Any] = {
        "va": "center",
        "ha": "center",
        "color": INK,
        "parse_math": False,
        "bbox": BACKING,
        "zorder": 5,
    }
    for number, code in enumerate(colouring.classes[k]):
        colour, centre, radius = colouring.colours[code], drawn.centres[number], drawn.radii[number]
        tint = tuple(0.8 + 0.2 * np.array(to_rgb(colour)))
        axes.add_patch(Circle(centre, radius, facecolor=tint, edgecolor=colour, lw=0.6, zorder=2))
        spots = drawn.spots[number]
        size = (1.1 * _POINTS * radius) ** 2 / len(spots)
        axes.scatter(
            spots[:, 0], spots[:, 1], s=min(size, 40), color=colour, linewidths=0, zorder=3
        )
        font = _POINTS * min(12, 0.75 * radius)
        axes.text(centre[0], centre[1], str(number + 1), size=font, weight="bold", **style)
    for number, lines, x, y in drawn.captions:
        slant = "normal" if drawn.by_gene_set[number] else "italic"
        axes.text(x, y, "\n".join(lines), size=0.92 * FONT * _POINTS, style=slant, **style)
    genes = sum(map(len, modules.rows))
    title = f"{len(modules):,} modules of {genes:,} genes; lines are edges between them"
    axes.set_title(f"{title} in condition {run.conditions[k].name}", parse_math=False)
    used = sorted(set(colouring.classes[k]))
    legend = figure.legend(
        [Line2D([], [], marker="o", ls="", color=colouring.colours[code]) for code in used],
        [colouring.labels[code] for code in used],
        title=colouring.title,
        loc="outside lower center",
        ncols=min(len(used), 7),
        frameon=False,
        fontsize=9,
    )
    for label in legend.get_texts():
        label.set_parse_math(False)
    return figure
