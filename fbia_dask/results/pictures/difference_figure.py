"""What differs, as one figure."""

import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fbia_dask.results.differences.levels import Differences
from fbia_dask.results.differences.stars import Star, stars
from fbia_dask.results.pictures.canvas import new_figure, plain
from fbia_dask.results.pictures.drawing import BLUE, GREY, INK, RED, SOFT

_MOST_BARS, _STARS = 10, 4
_UNITS = {"modules": "module", "gene-sets": "gene_set", "genes": "gene"}


def difference_figure(differences: Differences) -> Figure:
    levels = [x for x in _UNITS if x != "gene-sets" or differences.gene_sets is not None]
    drawn = stars(differences.edges, differences.alpha, _STARS)
    bands = (len(drawn) + 1) // 2
    figure = new_figure(differences.run, 11, 4 + 2.2 * bands)
    parts = figure.subfigures(1 + bands, 1, height_ratios=[3.8] + [2.2] * bands, squeeze=False)[
        :, 0
    ]
    overall = differences.at("network").frame().query("p_value == p_value").tail(1)
    verdict = "".join(f" The whole network has p = {p:.2g}." for p in overall["p_value"])
    title = f"What differs: {differences.comparison.question.title}.{verdict}"
    parts[0].suptitle(title, x=0.01, ha="left", parse_math=False)
    parts[0].supxlabel(differences.reach(), fontsize=8, color=SOFT)
    for axes, level in zip(parts[0].subplots(1, len(levels)), levels, strict=True):
        _bars(plain(axes), differences, level)
    panels = [axes for part in parts[1:] for axes in part.subplots(1, 4)]
    for at, axes in enumerate(panels):
        axes.set_axis_off()
        if at // 2 < len(drawn):
            _star(axes, drawn[at // 2], at % 2, differences.names.shown)
    return figure


def _bars(axes: Axes, differences: Differences, level: str) -> None:
    table, shown = differences.at(level).frame().dropna(subset="q_value"), differences.names.shown
    called, rows = table["q_value"] <= differences.alpha, table.head(_MOST_BARS)
    names = list(rows[_UNITS[level]])
    if level == "genes":
        names = [shown[differences.run.genes.index(name)] for name in names]
    elif level == "modules":
        modules = differences.finder.modules(differences.of_modules)
        names = [f"{x}: {shown[modules.members[modules.names.index(x)][0]]}" for x in names]
    if table["condition"].nunique() > 1:
        names = [f"{name} ({where})" for name, where in zip(names, rows["condition"], strict=True)]
    colours = [INK if each else GREY for each in called.head(_MOST_BARS)]
    axes.barh(range(len(rows)), rows["score"].fillna(0), color=colours)
    labels = [textwrap.fill(name, 30, max_lines=2, placeholder="…") for name in names]
    axes.set_yticks(range(len(rows)), labels, fontsize=7.5, parse_math=False)
    axes.set(ylim=(_MOST_BARS - 0.5, -0.5), xlabel="score; grey is not significant")
    noun = level.replace("-", " ")
    axes.set_title(f"{called.sum():,} of {len(table):,} {noun}", loc="left", fontsize=10)


def _star(axes: Axes, star: Star, side: int, shown: Sequence[str]) -> None:
    def name(gene: int, x: float, y: float, text: str = "", weight: str = "normal") -> None:
        axes.text(
            x,
            y,
            shown[gene] + text,
            weight=weight,
            ha="center",
            va="center",
            fontsize=8,
            parse_math=False,
        )

    for spoke in star.spokes:
        r, alpha = spoke.sides[side], 1 if spoke.changed else 0.25
        ends = [0.2 * spoke.x, 0.8 * spoke.x], [0.2 * spoke.y, 0.75 * spoke.y]
        axes.plot(
            *ends,
            color=RED if r > 0 else BLUE,
            lw=0.3 + 8 * r * r,
            alpha=alpha,
            solid_capstyle="butt",
        )
        name(spoke.gene, spoke.x, spoke.y, f"\n{r:.2f}")
    name(star.gene, 0, 0, weight="bold")
    axes.set(xlim=(-1.5, 1.5), ylim=(-1.25, 1.25))
    axes.set_title(star.sides[side], fontsize=9, parse_math=False)
