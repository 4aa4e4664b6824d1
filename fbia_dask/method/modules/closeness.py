"""The graph that modules are cut from: each gene's strongest edges and strongest correlations.

Two genes are linked by the larger of their r² and their edge's ρ², each counted only if it is among
the PARTNERS largest of either gene. An r² must also be beyond chance. This graph is ours.

Edges alone would not do. Direct edges thin a tight group of genes to a tree, or to nothing.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import special
from scipy.sparse import csr_array

from fbia_dask.method.kernels.products import pack_panels
from fbia_dask.method.separators.screening import scan_correlations, strongest

PARTNERS = 10
_GENES_AT_ONCE = 1024
_CHANCE_PARTNERS = 0.01
"""The share of unrelated genes that may get a partner."""

Freedom = int | np.ndarray
"""The dimensions that the genes' vectors span: the same for all, or each gene's own."""


def least_correlation(p: float | np.ndarray, freedom: Freedom) -> np.ndarray:
    """The |r| whose two-sided p-value is `p`, for vectors that span `freedom` dimensions."""
    return np.sqrt(1 - special.betaincinv(np.maximum(freedom - 1, 1) / 2, 0.5, p))


def strongest_entries(graph: csr_array, count: int = PARTNERS, *, ties: bool = False) -> csr_array:
    """Each row's `count` largest entries. Of equal ones, the earliest, or with `ties` all."""
    graph = graph.sorted_indices()
    for row in np.flatnonzero(np.diff(graph.indptr) > count).tolist():
        entries = graph.data[graph.indptr[row] : graph.indptr[row + 1]]
        order = np.argsort(-entries, kind="stable")
        entries[entries < entries[order[count - 1]] if ties else order[count:]] = 0
    graph.eliminate_zeros()
    return graph


def strongest_correlations(pooled: np.ndarray, freedom: Freedom, threads: int = 1) -> csr_array:
    """Each gene's largest r² that chance does not explain. `pooled` has unit rows."""
    genes = len(pooled)
    panels, rank, count = pack_panels(pooled), np.arange(genes), min(PARTNERS, genes - 1)

    def scan(start: int) -> tuple[np.ndarray, np.ndarray]:
        stop = min(start + _GENES_AT_ONCE, genes)
        _, partners, r = scan_correlations(pooled, panels, start, stop, count, rank)
        return strongest(partners, r, count, rank)

    with ThreadPoolExecutor(threads) as pool:
        found = pool.map(scan, range(0, genes, _GENES_AT_ONCE))
        partners, r = map(np.vstack, zip(*found, strict=True))
    freedom = np.broadcast_to(freedom, genes)
    as_narrow = np.searchsorted(np.sort(freedom), freedom, side="right")
    least = least_correlation(_CHANCE_PARTNERS / as_narrow, freedom)
    # Two genes meet only where both are tested, so their product varies as the wider one's does.
    clear = r >= np.minimum(least[:, None], least[partners])
    return csr_array((r[clear] ** 2, (np.nonzero(clear)[0], partners[clear])), shape=(genes, genes))


def closeness(edges: csr_array, correlations: csr_array) -> csr_array:
    """Symmetric weights, from the edges' squared partial correlations and the genes' r²."""
    closest = correlations.maximum(strongest_entries(edges))
    return closest.maximum(closest.T)
