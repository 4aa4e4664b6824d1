"""What the matplotlib figures share. They leave pyplot's global state alone."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from fbia_dask.errors import InputError
from fbia_dask.results.destination import whole_file
from fbia_dask.results.finished import FinishedRun
from fbia_dask.results.pictures.drawing import INK, SOFT
from fbia_dask.results.tables.kind import network_kind

BACKING = {"boxstyle": "round,pad=0.1", "facecolor": "white", "linewidth": 0, "alpha": 0.75}
"""Keeps a name legible over lines. An outline would turn its letters into shapes when saved."""
_EDITABLE_TEXT: dict[Any, Any] = {"svg.fonttype": "none", "pdf.fonttype": 42}
_FORMATS = ("png", "pdf", "svg")
_SIDES = (
    (1, 0, "left", "center"),
    (-1, 0, "right", "center"),
    (0, 1, "center", "bottom"),
    (0, -1, "center", "top"),
)


class _NotebookFigure(Figure):
    """Shows itself in a notebook even when pyplot has never been imported."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """With text that a drawing program can edit."""
        # PdfPages embeds its fonts later, by the settings of that moment, so it gets its own.
        with rc_context({} if hasattr(fname, "get_pagecount") else _EDITABLE_TEXT):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(run: FinishedRun, width: float, height: float) -> Figure:
    """Headed by the kind of network."""
    figure = _NotebookFigure(figsize=(width, height), layout="constrained")
    figure.suptitle(network_kind(run).title, x=0.01, ha="left", fontsize=8, color=SOFT)
    return figure


def plain(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def name_points(
    axes: Axes, points: np.ndarray, sizes: np.ndarray, names: Sequence[str], most: int
) -> None:
    """Name the first points, each on a free side, or not at all. This fixes the layout."""
    axes.figure.draw_without_rendering()  # type: ignore[union-attr]
    axes.figure.set_layout_engine("none")  # type: ignore[union-attr]
    taken: list[Bbox] = []
    for point, size, name in zip(points[: 3 * most], sizes, names, strict=False):
        if len(taken) == most:
            return
        gap = np.sqrt(size) / 2 + 1.5
        for dx, dy, ha, va in _SIDES:
            text = axes.annotate(
                name,
                point,
                xytext=(gap * dx, gap * dy),
                textcoords="offset points",
                ha=ha,
                va=va,
                fontsize=7.5,
                color=INK,
                parse_math=False,
                bbox=BACKING,
            )
            box, page = text.get_window_extent().padded(1), axes.figure.bbox
            if not box.count_overlaps(taken) and page.x0 <= box.x0 and box.x1 <= page.x1:
                taken.append(box)
                break
            text.remove()


def save_figure(make: Callable[[], Figure], path: Path, store: Path) -> None:
    """In the format of the suffix. A bad path costs no drawing."""
    if (format := path.suffix.lower().lstrip(".")) not in _FORMATS:
        raise InputError(f"End the name of a figure in .{', .'.join(_FORMATS)}, unlike {path}.")
    with whole_file(path.expanduser(), store) as stream:
        make().savefig(stream, format=format, dpi=200)
