"""The map of all modules, laid out once for the report and for matplotlib.

Each module is a disc of its genes, near the modules that it is tied to. Lengths are in a frame
whose text is `FONT` high, so that names can be placed clear of each other.
"""

import textwrap
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array

from fbia_dask.method.modules.closeness import strongest_entries
from fbia_dask.results.modules.enrichment import Enrichment
from fbia_dask.results.modules.listing import module_titles
from fbia_dask.results.modules.partition import Modules
from fbia_dask.results.pictures.heaping import Capsules, heap
from fbia_dask.results.pictures.positions import lay_out

WIDTH, HEIGHT, FONT, LINE = 1100, 720, 11, 12.5
MOST_LAID_OUT = 250
"""Of a module's genes, hubs first."""
_LARGEST_RADIUS = 120
_FILLED = (0.72, 0.66, 0.59, 0.52, 0.45)
"""Shares of the frame for discs, captions and gaps, tried until all captions have room."""
_MOST_CAPTIONS = 40
_CAPTION_WIDTH = 21
_LINKS_PER_MODULE = 2


class Caption(NamedTuple):
    module: int
    lines: list[str]
    x: float
    y: float
    """Of the middle of the lines."""


@dataclass(frozen=True)
class ModuleMap:
    titles: list[str]
    by_gene_set: list[bool]
    """Whether the title is a gene set's. If not, it lists hubs."""
    centres: np.ndarray
    radii: np.ndarray
    spots: list[np.ndarray]
    """Of each module's `members` on the map."""
    shapes: list[np.ndarray]
    """Of its first members, for drawing it alone."""
    links: np.ndarray
    """(links, 2) modules."""
    link_edges: np.ndarray
    """(conditions, links)"""
    captions: list[Caption]


def module_shape(modules: Modules, number: int) -> np.ndarray:
    genes = modules.members[number][:MOST_LAID_OUT]
    rows = np.argsort(modules.graph.genes)[genes]
    edges, close = (
        graph[rows][:, rows] for graph in (modules.graph.edges, modules.graph.closeness)
    )
    near = (strongest_entries(edges, 3) + strongest_entries(close, 1)).tocoo()
    ends = np.unique(np.sort(np.column_stack([near.row, near.col]), axis=1), axis=0)
    return lay_out(len(rows), ends)


def _in_disc(shape: np.ndarray, count: int) -> np.ndarray:
    """Evenly spaced points of the unit disc, with the shape's neighbours kept close."""
    turn = np.arange(count)
    spots = np.sqrt((turn + 0.5) / count) * np.exp(1j * turn * np.pi * (3 - np.sqrt(5)))
    points = (shape - np.median(shape, axis=0)) @ [1, 1j]
    points /= max(np.quantile(np.abs(points), 0.9), 1e-9)
    order = linear_sum_assignment(np.abs(points[:, None] - spots[: len(shape)]) ** 2)[1]
    spots[: len(shape)] = spots[order]
    return np.column_stack([spots.real, spots.imag])


def _links(modules: Modules) -> tuple[np.ndarray, np.ndarray]:
    """Each module's strongest ties to others, for their sizes, and the edges along each."""
    count, conditions = len(modules), len(modules.run.conditions)
    between = csr_array((conditions, count**2), dtype=np.int64)
    for batch in modules.selection.batches():
        a, b = np.sort([modules.of_gene[batch[end]] for end in ("gene_a", "gene_b")], axis=0)
        kept = (a >= 0) & (a != b)
        cells = batch["condition"][kept], (a * count + b)[kept]
        between += csr_array((np.ones(kept.sum(), np.int64), cells), shape=between.shape)
    cells, sizes = between.tocoo(), np.array([len(rows) for rows in modules.rows])
    a, b = np.divmod(cells.col, count)
    ties = csr_array((cells.data / np.sqrt(sizes[a] * sizes[b]), (a, b)), shape=(count, count))
    kept = strongest_entries(ties + ties.T, _LINKS_PER_MODULE).tocoo()
    links = np.unique(np.sort(np.column_stack([kept.row, kept.col]), axis=1), axis=0)
    return links, between[:, links.astype(np.int64) @ [count, 1]].toarray()


def _wrapped(title: str) -> list[str]:
    lines = textwrap.wrap(title, _CAPTION_WIDTH) or [""]
    if len(lines) > 3:
        lines[2] = f"{lines[2]} {lines[3]}"[: _CAPTION_WIDTH - 1].rstrip() + "…"
    return lines[:3]


def _width(line: str) -> float:
    """In a wide sans-serif font, since the reader's is unknown."""
    return FONT * sum(0.57 if letter.islower() or letter == " " else 0.68 for letter in line)


def _arrange(
    sizes: np.ndarray, links: np.ndarray, texts: dict[int, list[str]], filled: float
) -> tuple[np.ndarray, np.ndarray, list[Caption]]:
    """Centres, radii, and the captions that found room under their discs."""
    count, named = len(sizes), np.array(list(texts))
    thick = np.array([LINE * len(lines) / 2 for lines in texts.values()])
    half = np.array([max(map(_width, lines)) / 2 for lines in texts.values()])
    free = filled * WIDTH * HEIGHT - 4 * (thick + 3) @ (half + 3)
    radii = np.sqrt(sizes)
    gap = 0.22 * radii.mean()
    scale = min(np.sqrt(free / np.pi / ((radii + gap) ** 2).sum()), _LARGEST_RADIUS / radii.max())
    radii, gap = scale * radii, scale * gap
    shapes = Capsules(
        owner=np.concatenate([np.arange(count), named]),
        offset=np.concatenate([np.zeros(count), 1j * (radii[named] + thick + 2)]),
        reach=np.concatenate([np.zeros(count), np.maximum(half - 0.5 * thick, 0)]),
        radius=np.concatenate([radii + gap, thick + 3]),
    )
    middle = complex(WIDTH, HEIGHT) / 2
    centres = heap(lay_out(count, links), shapes, links, middle) + middle
    clear = np.abs(shapes.overlaps(centres)).max(axis=1)[count:] < 4
    places = centres[named] + shapes.offset[count:]
    captions = [
        Caption(number, lines, round(place.real, 1), round(place.imag, 1))
        for (number, lines), place, fits in zip(texts.items(), places.tolist(), clear, strict=True)
        if fits
    ]
    return np.column_stack([centres.real, centres.imag]), radii, captions


def draw_map(modules: Modules, enrichment: Enrichment | None) -> ModuleMap:
    """There must be a module."""
    each = range(len(modules))
    hits = enrichment.names if enrichment else [None] * len(modules)
    order = np.argsort([hit.q if hit else 2 for hit in hits], kind="stable").tolist()
    titles = module_titles(modules, enrichment)
    links, link_edges = _links(modules)
    sizes = np.array([len(rows) for rows in modules.rows])
    # The most enriched and the largest get captions.
    captioned = np.argsort(np.minimum(np.argsort(order), 1.5 * np.array(each)), kind="stable")
    texts = {  # a set's underscores become places to break the line
        number: _wrapped(titles[number].replace("_", " ") if hits[number] else titles[number])
        for number in captioned[:_MOST_CAPTIONS].tolist()
    }
    for filled in _FILLED:
        centres, radii, captions = _arrange(sizes, links, texts, filled)
        if len(captions) == len(texts):
            break
    shapes = [module_shape(modules, number) for number in each]
    spots = [
        centre + radius * (1 - 0.5 / np.sqrt(len(rows))) * 0.96 * _in_disc(shape, len(rows))
        for centre, radius, shape, rows in zip(centres, radii, shapes, modules.rows, strict=True)
    ]
    named = list(map(bool, hits))
    return ModuleMap(titles, named, centres, radii, spots, shapes, links, link_edges, captions)
