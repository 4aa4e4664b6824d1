"""Modules shared by all conditions: communities of the `closeness` graph, then mended.

`leiden` seeks the partition with the most modularity, at `resolution` × √(linked genes / 250).
The rest is ours: small islands of the graph stay whole, modules that follow one cause are joined,
and a gene outside all modules joins one whose activity it clearly follows.
"""

import numpy as np
from scipy import special
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from fbia_dask.method.modules.activity import loadings
from fbia_dask.method.modules.closeness import Freedom, least_correlation, strongest_correlations
from fbia_dask.method.modules.leiden import communities
from fbia_dask.method.modules.significance import q_values

_GENES_AT_UNIT_RESOLUTION = 250
"""Modularity's modules grow with the network. Its penalty grows as √genes to hold them back."""
_LARGEST_ISLAND = 200
_CHANCE = 0.01
_TWINS_DIFFER = 0.1


def find_modules(
    graph: csr_array,
    pooled: np.ndarray,
    freedom: Freedom,
    *,
    resolution: float,
    min_size: int,
    seed: int,
    with_factors: np.ndarray | None = None,
) -> np.ndarray:
    """(genes,) each gene's module, the largest first, or −1.

    `graph` is from `closeness`, and `pooled` has unit rows that span `freedom` dimensions. Give
    the genes in the order of their names, so that the input's order cannot matter.

    `with_factors` is `pooled` before a few hidden factors were removed. A module that was such a
    factor has lost most of its genes, so the genes left over are searched again there.
    """
    freedom = np.broadcast_to(freedom, len(pooled))
    twins = 1 - _TWINS_DIFFER / max(resolution, 1) ** 2
    found = _cut(graph, freedom, resolution, min_size, seed)
    found = _with_followers(_with_twins_joined(found, pooled, twins), pooled, freedom)
    if with_factors is not None:
        if len(left := np.flatnonzero(found < 0)) >= max(min_size, 2):
            links = strongest_correlations(with_factors[left], freedom[left])
            more = _cut(links.maximum(links.T), freedom[left], resolution, min_size, seed)
            found[left] = np.where(more >= 0, more + found.max() + 1, -1)
        found = _with_twins_joined(found, with_factors, twins)
    return _by_size(found)


def _cut(
    graph: csr_array, freedom: np.ndarray, resolution: float, min_size: int, seed: int
) -> np.ndarray:
    """(genes,) the graph's communities, the largest first, with −1 for those below `min_size`."""
    mass = graph.sum(axis=1)
    if not mass.any():
        return np.full(len(mass), -1)
    scale = np.sqrt(np.count_nonzero(mass) / _GENES_AT_UNIT_RESOLUTION)
    found = communities(graph, mass, resolution * scale / mass.sum(), np.random.default_rng(seed))
    largest = min(_LARGEST_ISLAND, len(mass) / 2) / resolution
    found = _with_islands_whole(found, graph, freedom, largest)
    return _by_size(np.where(np.bincount(found)[found] >= min_size, found, -1))


def _by_size(module: np.ndarray) -> np.ndarray:
    """Number the modules again, from the largest to the smallest. −1 stays."""
    sizes = np.bincount(module[module >= 0], minlength=1)
    place = np.argsort(np.argsort(-sizes, kind="stable"))
    return np.where(module >= 0, place[module], -1)


def _with_islands_whole(
    community: np.ndarray, graph: csr_array, freedom: np.ndarray, largest: float
) -> np.ndarray:
    """Join communities into islands of at most `largest` genes, with no sure link to the rest.

    Modularity alone would cut up such a group if it is a chain or a tree.
    """
    links, count = graph.tocoo(), community.max() + 1
    least = least_correlation(_CHANCE / len(community) ** 2, freedom)
    sure = links.data >= np.minimum(least[links.row], least[links.col]) ** 2
    ends = community[links.row[sure]], community[links.col[sure]]
    between = csr_array((links.data[sure], ends), shape=(count, count))
    island = connected_components(between, directed=False)[1][community]
    return np.where(np.bincount(island)[island] <= largest, count + island, community)


def _with_twins_joined(module: np.ndarray, pooled: np.ndarray, least: float) -> np.ndarray:
    """Join modules that correlate with each other at least `least` times as much as within.

    Modularity alone would cut up a large group that follows one cause.
    """
    if (count := module.max() + 1) < 2:
        return module
    sums, own = np.empty((count, pooled.shape[1])), np.empty(count)
    for number in range(count):
        weights = loadings(vectors := pooled[module == number])
        sums[number], own[number] = weights @ vectors, weights @ weights
    products = sums @ sums.T
    shared = np.maximum(np.diag(products) - own, own)  # less each gene's product with itself
    twins = np.abs(products) >= least * np.sqrt(np.outer(shared, shared))
    joined = connected_components(csr_array(twins), directed=False)[1]
    return np.where(module >= 0, joined[module], -1)


def _with_followers(module: np.ndarray, pooled: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """A gene that is close to no single other joins the module that it clearly follows."""
    count, outside = module.max() + 1, np.flatnonzero(module < 0)
    if not (count and len(outside)):
        return module
    members = (pooled[module == number] for number in range(count))
    activity = np.array([loadings(vectors) @ vectors for vectors in members])
    # A gene is compared with each activity in the samples of the conditions that test it.
    lengths = np.sqrt((pooled[outside] != 0) @ np.square(activity.T))
    r = np.abs(pooled[outside] @ activity.T) / np.maximum(lengths, 1e-12)
    half = np.maximum(freedom[outside] - 1, 1) / 2
    p = special.betainc(half, 0.5, np.clip(1 - r.max(axis=1) ** 2, 0, 1))
    clear = q_values(np.minimum(count * p, 1)) <= _CHANCE
    joined = module.copy()
    joined[outside[clear]] = r.argmax(axis=1)[clear]
    return joined
