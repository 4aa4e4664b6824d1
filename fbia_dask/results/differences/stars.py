"""The most rewired genes with their partners, to be drawn on both sides alike."""

from typing import NamedTuple

import numpy as np

from fbia_dask.results.differences.edges import Edges, layer_names
from fbia_dask.results.differences.units import CHANGED_PAIR, gene_rows
from fbia_dask.results.tables.table import take

_MOST_SPOKES = 6


class Spoke(NamedTuple):
    gene: int
    x: float
    y: float
    """On the unit circle."""
    sides: tuple[float, float]
    """The pair's correlation in A and in B."""
    changed: bool


class Star(NamedTuple):
    gene: int
    sides: tuple[str, str]
    spokes: list[Spoke]


def stars(edges: Edges, alpha: float, count: int) -> list[Star]:
    """Each has its changed partners first, then its strongest others."""
    question, names = edges.comparison.question, layer_names(edges.comparison)
    genes, pairs, found = gene_rows(edges.comparison), edges.leading(alpha), list[Star]()
    genes = take(genes, genes["q_value"] <= alpha)
    genes = take(genes, np.lexsort((-genes["score"], genes["p_value"])))
    seen: set[int] = set()
    for gene, layer in zip(genes["gene"].tolist(), genes["layer"].tolist(), strict=True):
        touches = (pairs["gene_a"] == gene) | (pairs["gene_b"] == gene)
        own = take(pairs, touches & (pairs["layer"] == layer))
        if gene in seen or not (own["p_value"] <= CHANGED_PAIR).any():
            continue
        code = own["condition"][own["p_value"].argmin()]
        own = take(own, own["condition"] == code)
        sides = np.array([own["partial_correlation_a"], own["partial_correlation_b"]])
        changed = own["p_value"] <= CHANGED_PAIR
        shown = np.lexsort((-np.abs(sides).max(axis=0), ~changed))[:_MOST_SPOKES]
        angles = 2 * np.pi * np.arange(len(shown)) / len(shown) + np.pi / 2
        partners = (own["gene_a"] + own["gene_b"] - gene).tolist()
        spokes = [
            Spoke(partners[at], np.cos(t), np.sin(t), tuple(sides[:, at].tolist()), changed[at])
            for at, t in zip(shown.tolist(), angles.tolist(), strict=True)
        ]
        a, b = question.sides if question.labels else (names[code], question.sides[1])
        when = f", {names[code]}" * (len(question.contrasts) > 1)
        found.append(Star(gene, (a + when, b + when), spokes))
        seen |= {gene, spokes[0].gene}  # its partner would show the same pair again
        if len(found) == count:
            break
    return found
