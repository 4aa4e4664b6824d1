"""Whether modules and edges that were found in one study hold in another.

A module's coherence there is Σ r r′ / Σ |r| over its pairs, with r their correlation here and r′
there. It must beat random sets of as many genes twice, in the manner of Langfelder et al. (2011):
with the sets' own r, since almost any genes' correlations recur; and with the module's r, since a
shared factor makes all r′ positive.

An edge holds if its partial correlation there, given the same separator, has the same sign and is
significant by the one-sided t-test.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from fbia_dask.method.preparation.standardise import COLLINEAR

_MOST_GENES = 150  # of one module; their 11,000 pairs settle its coherence
_POOL = 2000  # the random sets come from this many genes, whose correlations are held
_BATCH = 250


def module_replication(
    here: np.ndarray,
    there: np.ndarray,
    modules: Sequence[np.ndarray],
    draws: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """(5, modules): coherence here and there, what chance gives there, z and the p-value.

    `here` and `there` are (genes, samples) unit rows of the same genes, and a module lists rows.
    """
    modules = [rng.permutation(genes)[:_MOST_GENES] for genes in modules]
    most, pool = max(map(len, modules)), rng.permutation(len(here))[:_POOL]
    # Row by row, so that the first m genes have the first m (m − 1) / 2 pairs.
    a, b = np.tril_indices(most, -1)
    ends = np.array([len(genes) * (len(genes) - 1) // 2 for genes in modules])
    weights, found = np.zeros((len(modules), len(a)), np.float32), np.zeros((2, len(modules)))
    for at, (genes, end) in enumerate(zip(modules, ends, strict=True)):
        pairs = np.array([(v[genes] @ v[genes].T)[a[:end], b[:end]] for v in (here, there)])
        weights[at, :end] = pairs[0] / max(np.abs(pairs[0]).sum(), 1e-12)
        found[:, at] = pairs @ weights[at, :end]
    ours, theirs = ((v[pool] @ v[pool].T).astype(np.float32).ravel() for v in (here, there))
    batches = []
    for start in range(0, draws, _BATCH):
        sets = np.array(
            [rng.choice(len(pool), most, False) for _ in range(min(_BATCH, draws - start))]
        )
        places = sets[:, a] * len(pool) + sets[:, b]
        r, other = ours[places], theirs[places]
        total = np.maximum(np.abs(r).cumsum(axis=1)[:, ends - 1], 1e-12)
        batches.append([(r * other).cumsum(axis=1)[:, ends - 1] / total, other @ weights.T])
    chance = np.concatenate(batches, axis=1)
    # A module of nearly all genes is its own random set, up to rounding.
    p = (1 + (chance >= found[1] - 1e-5).sum(axis=1)) / (1 + draws)
    z = (found[1] - chance.mean(axis=1)) / np.maximum(chance.std(axis=1), 1e-3)
    return np.array([*found, chance.mean(axis=1).max(axis=0), z.min(axis=0), p.max(axis=0)])


def partial_correlations(
    vectors: np.ndarray, gene: int, partners: Sequence[int], separator: Sequence[int]
) -> np.ndarray:
    """(partners,) with `gene`, given the separator; NaN where that leaves nothing of either."""
    rows = vectors[[gene, *partners, *separator]].astype(float)
    products, tested = rows @ rows.T, 1 + len(partners)
    given = products[tested:, tested:] + COLLINEAR * np.eye(len(separator))
    cross = products[tested:, :tested]
    left = products[:tested, :tested] - cross.T @ np.linalg.solve(given, cross)
    lengths = np.sqrt(np.where(left.diagonal() > 1e-6, left.diagonal(), np.nan))
    return left[0, 1:] / (lengths[0] * lengths[1:])


def one_sided_p(rho: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Of a partial correlation that is expected to be positive."""
    freedom = np.where(freedom >= 1, freedom, np.nan)
    return special.stdtr(freedom, -rho * np.sqrt(freedom / np.maximum(1 - rho**2, 1e-12)))
