"""The figures of samples, traits and replication."""

import textwrap
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fbia_dask.errors import InputError
from fbia_dask.results.followup.replication import VERDICTS, Replication
from fbia_dask.results.followup.samples import SampleFindings
from fbia_dask.results.followup.traits import TraitFindings
from fbia_dask.results.pictures import heat_maps, sample_points
from fbia_dask.results.pictures.canvas import name_points, new_figure, plain
from fbia_dask.results.pictures.drawing import BLUE, GREY, INK, SOFT
from fbia_dask.results.pictures.heat_maps import MOST_MODULES, HeatMap, shortened

_CELL = 0.52, 0.25
"""Inches."""
_LETTER = 0.065
_MOST_POINTS = 5000


def _caption(figure: Figure, text: str) -> None:
    lines = textwrap.fill(text, int(figure.get_figwidth() * 17))
    figure.supxlabel(lines, x=0.01, ha="left", fontsize=7.5, color=SOFT, parse_math=False)


def _size(heat: HeatMap) -> tuple[float, float]:
    width = _CELL[0] * len(heat.columns) + _LETTER * max(map(len, heat.rows)) + 0.9
    return max(width, 4.5), _CELL[1] * len(heat.rows) + 2


def _draw_heat(axes: Axes, heat: HeatMap) -> None:
    colours = np.array([[to_rgb(heat_maps.shade(x)) for x in row] for row in heat.values])
    axes.pcolormesh(colours, edgecolors="white", linewidth=0.6)
    for (i, j), value in np.ndenumerate(heat.values):
        bold = bool(heat.marked[i, j])
        style = {"color": heat_maps.ink_on(value), "weight": "bold" if bold else "normal"}
        text = heat.texts[i][j] + "*" * bold
        axes.text(j + 0.5, i + 0.5, text, ha="center", va="center", size=7, **style)  # type: ignore[arg-type]
    names = [shortened(": ".join(filter(None, column)), 32) for column in heat.columns]
    slanted: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(np.arange(len(names)) + 0.5, names, size=8, parse_math=False, **slanted)
    axes.set_yticks(np.arange(len(heat.rows)) + 0.5, heat.rows, size=8, parse_math=False)
    widths = [len(list(group)) for _, group in groupby(heading for heading, _ in heat.columns)]
    for edge in np.cumsum(widths)[:-1]:
        axes.axvline(edge, color="white", linewidth=3.5)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def traits_figure(found: TraitFindings, titles: list[str]) -> Figure:
    if not titles:
        raise InputError("This result has no module to draw. Try a lower --min-size.")
    heat = heat_maps.trait_map(found, titles)
    figure = new_figure(found.modules.run, *_size(heat))
    _draw_heat(axes := figure.add_subplot(), heat)
    axes.set_title("Modules and traits", size=11)
    _caption(figure, " ".join([heat.caption, *found.cautions]))
    return figure


def samples_figure(found: SampleFindings) -> Figure:
    heat, points, names = heat_maps.factor_map(found), found.components[0], found.checks.conditions
    widths = [5.6, _size(heat)[0]] if heat else [5.6]
    figure = new_figure(found.run, sum(widths), max(4.6, _size(heat)[1] if heat else 0))
    panels = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    axes, rows = plain(panels[0]), sample_points.shown_samples(found, _MOST_POINTS)
    size, each = float(np.clip(6000 / len(rows), 3, 22)), range(len(names))
    edges = np.array([sample_points.condition_colour(k) for k in each])
    faces = np.where([sample_points.is_hollow(k) for k in each], "#ffffff", edges)
    codes = found.condition_of[rows]
    across, up = points.T
    axes.scatter(
        across[rows], up[rows], s=size, c=faces[codes], edgecolors=edges[codes], linewidths=0.7
    )
    keys = [axes.scatter([], [], s=22, c=faces[k], edgecolors=edges[k]) for k in each]
    if len(faults := sample_points.at_fault(found)):
        keys.append(
            axes.scatter(across[faults], up[faults], s=90, facecolors="none", edgecolors=INK)
        )
    labels = [shortened(name, 20) for name in [*names, "flagged"][: len(keys)]]
    place: dict[str, Any] = {
        "loc": "upper left",
        "bbox_to_anchor": (1, 1),
        "ncols": 1 + len(keys) // 21,
    }
    for text in axes.legend(keys, labels, frameon=False, fontsize=8, **place).get_texts():
        text.set_parse_math(False)
    x, y = sample_points.axis_titles(found)
    axes.set(xlabel=x, ylabel=y, xticks=[], yticks=[])
    part = f", {len(rows):,} of {len(points):,}" * (len(rows) < len(points))
    axes.set_title("Samples" + ", centred in each condition" * found.centred + part, size=11)
    if heat:
        _draw_heat(panels[1], heat)
        panels[1].set_box_aspect(1.3 * _CELL[1] * len(heat.rows) / (_CELL[0] * len(heat.columns)))
        panels[1].set_anchor("N")
        panels[1].set_title("What the components follow", size=11)
        _caption(figure, heat.caption)
    flagged = [found.names[row] for row in faults]
    name_points(axes, points[faults], np.full(len(faults), 90), flagged, sample_points.MOST_NAMED)
    return figure


def replication_figure(found: Replication, titles: list[str]) -> Figure:
    table, edges, names = found.module_rows, found.summary_rows, found.run.condition_names
    rows = np.flatnonzero(table["holds"] > 0)[:MOST_MODULES]
    figure = new_figure(found.run, 10, 2.2 + 0.25 * max(len(rows), len(names), 4))
    left, right = map(plain, figure.subplots(1, 2, width_ratios=[3, 2]))
    y, holds = np.arange(len(rows)), table["holds"][rows] == VERDICTS.index("yes")
    here, there, chance = (table[n][rows] for n in ("coherence", "other_coherence", "chance"))
    left.hlines(y, chance, there, color="#d5dbe1", zorder=0)
    left.scatter(here, y, marker="|", s=70, color=INK, label="this study")
    left.scatter(there[holds], y[holds], color=BLUE, label="other study: holds")
    left.scatter(there[~holds], y[~holds], c="white", edgecolors=BLUE, label="does not")
    left.scatter(chance, y, marker="x", s=18, color=GREY, label="random sets")
    labels = [f"{found.modules.names[row]} {shortened(titles[row])}" for row in rows]
    left.set_yticks(y, labels, size=8, parse_math=False)
    left.set(xlabel="coherence", ylim=(max(len(rows), 1) - 0.4, -0.6))
    left.set_xlim(left=min(0, left.get_xlim()[0]))
    tested = (table["holds"] > 0).sum()
    part = f": the {len(rows)} largest of {tested:,}" * bool(len(rows) < tested)
    left.set_title(f"Modules{part}", size=11, pad=22)
    y = np.arange(len(names))
    bars = (
        ("same_sign", "#c6dcef", "same sign"),
        ("replicated", BLUE, "hold"),
        ("chance", GREY, "random pairs"),
    )
    for column, colour, label in bars:
        right.barh(y, np.nan_to_num(edges[column]), 0.6, color=colour, label=label)
    labels = [
        f"{shortened(name, 20)} ({n:,})" for name, n in zip(names, edges["matched"], strict=True)
    ]
    right.set_yticks(y, labels, size=8, parse_math=False)
    right.set(xlabel="share of matched edges", xlim=(0, 1), ylim=(max(len(names), 5) - 0.4, -0.6))
    right.xaxis.set_major_formatter(PercentFormatter(1))
    right.set_title("Edges", size=11, pad=22)
    for axes in (left, right):
        tight = {"handletextpad": 0.3, "columnspacing": 0.9, "borderaxespad": 0, "handlelength": 1}
        axes.legend(
            frameon=False, fontsize=8, ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), **tight
        )
    _caption(figure, " ".join([found.summary(), *found.cautions]))
    return figure
