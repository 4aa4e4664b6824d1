"""What to draw of a network that may be too large to draw, and in which colours."""

import heapq
from dataclasses import dataclass

import numpy as np

from fbia_dask.results.finished import FinishedRun
from fbia_dask.results.pictures.positions import lay_out
from fbia_dask.results.tables.changes import by_pair, classify_changes, steps_in_time
from fbia_dask.results.tables.degrees import Degrees
from fbia_dask.results.tables.partners import strongest_partners
from fbia_dask.results.tables.selection import Selection, edge_signs, evidence, pair_keys
from fbia_dask.results.tables.table import Batch, concatenate, take

MOST_GENES = 600
MOST_PAIRS = 3000
MOST_PARTNERS = 150
_CORE_PARTNERS = 4

# The paper's red, blue, green and grey, in shades that colour-blind readers can tell apart.
RED, BLUE, GREEN, GREY, AMBER = "#d5501e", "#1f77c4", "#009e73", "#9aa5b1", "#e0a020"
INK, SOFT, PURPLE = "#27384a", "#5f6f80", "#8a63b8"


@dataclass(frozen=True)
class Colouring:
    title: str
    labels: tuple[str, ...]
    colours: tuple[str, ...]


COLOURINGS = {
    "change": Colouring(
        "Change along the order",
        ("unchanged", "appears", "disappears", "both", "untested before or after"),
        (GREY, RED, BLUE, GREEN, PURPLE),
    ),
    "sharing": Colouring(
        "Sharing",
        ("in every condition", "in several", "only here", "wherever tested"),
        (GREY, AMBER, RED, PURPLE),
    ),
    "sign": Colouring("Sign", ("positive", "negative", "no sign"), (RED, BLUE, GREY)),
}


def colourings_of(run: FinishedRun) -> list[str]:
    """Those that mean something for this design, the most telling first."""
    ordered = steps_in_time(run) and run.summary["ordered"]
    return ["change"] * bool(ordered) + ["sharing"] * (len(run.conditions) > 1) + ["sign"]


def with_classes(run: FinishedRun, batch: Batch) -> Batch:
    """Add each colouring's class to a sorted batch with every condition of its pairs."""
    pair, present, tested = by_pair(run, batch)
    edges = present.sum(axis=0)
    cases = edges == len(run.conditions), edges == tested.sum(axis=0), edges > 1
    sharing, change = np.select(cases, [0, 3, 1], 2)[pair], classify_changes(run, batch)
    sign = np.array([1, 2, 0])[edge_signs(run, batch) + 1]
    return batch | {"change": change, "sharing": sharing, "sign": sign}


@dataclass(frozen=True)
class Drawing:
    """One arrangement for all conditions, so that genes stay in place between them."""

    genes: np.ndarray
    """Ascending."""
    positions: np.ndarray
    """(genes, 2)"""
    edges: Batch
    """Every condition of each pair drawn, with classes."""


def draw_among(
    selection: Selection, genes: np.ndarray, positions: np.ndarray | None = None
) -> Drawing:
    """The strongest pairs among `genes`, which are placed by those unless they have `positions`."""
    run = selection.run
    chosen = np.isin(np.arange(len(run.genes)), genes)
    edges = concatenate(
        take(batch, chosen[batch["gene_a"]] & chosen[batch["gene_b"]])
        for batch in selection.batches()
    )
    keys = pair_keys(run, edges)
    by_strength = keys[np.argsort(-evidence(run, edges), kind="stable")]
    pairs, first_seen = np.unique(by_strength, return_index=True)
    pairs = np.sort(pairs[np.argsort(first_seen)[:MOST_PAIRS]])
    edges = with_classes(run, take(edges, np.isin(keys, pairs)))
    order = np.argsort(genes)
    if positions is not None:
        return Drawing(genes[order], positions[order], edges)
    ends = np.searchsorted(genes[order], np.divmod(pairs, len(run.genes))).T
    return Drawing(genes[order], lay_out(len(genes), ends), edges)


def draw(degrees: Degrees) -> Drawing:
    """All edges where they fit, else the network's core."""
    total = degrees.degree.sum(axis=0)
    fits = np.count_nonzero(total) <= MOST_GENES
    return draw_among(degrees.selection, np.flatnonzero(total) if fits else _core(degrees, total))


def _core(degrees: Degrees, total: np.ndarray) -> np.ndarray:
    """From the largest hub on, always add the gene with the most edges to those chosen."""
    graph = strongest_partners(degrees.selection, _CORE_PARTNERS).sign()
    graph, ties = graph + graph.T, np.zeros(len(total))
    waiting = [(0.0, -degree, gene) for gene, degree in enumerate(total.tolist()) if degree]
    heapq.heapify(waiting)
    chosen: set[int] = set()
    while len(chosen) < MOST_GENES:
        if (gene := heapq.heappop(waiting)[2]) not in chosen:
            chosen.add(gene)
            row = slice(*graph.indptr[gene : gene + 2])
            ties[graph.indices[row]] += graph.data[row]
            for other in graph.indices[row].tolist():
                heapq.heappush(waiting, (-ties[other], -total[other], other))
    return np.array(list(chosen))


def with_partners(selection: Selection) -> np.ndarray:
    """The selection's genes, and their strongest partners in any of its conditions."""
    edges = selection.strongest(4 * MOST_PARTNERS)
    order = np.argsort(-evidence(selection.run, edges), kind="stable")
    ends = np.column_stack([edges["gene_a"], edges["gene_b"]])[order].ravel().tolist()
    given = selection.genes or []
    return np.array(list(dict.fromkeys(given + ends))[: len(given) + MOST_PARTNERS])
