"""Which pairs the model sees: a random survey of all, a shortlist, and a weighted sample of both.

Chance comes from a hash of each pair's two genes, its key. So tiles, workers and the order of the
genes change no choice, and a small change to the data changes few.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fbia_dask.method.keys import scramble

SURVEYED_PAIRS = 2**16  # they give the null's width to 0.4%
LISTED_PER_GENE = 20  # null pairs enough to outnumber the weak edges at the shortlist's end
LISTED_PER_STRONG = 8  # so that a dense network has a longer shortlist
STRONG = 18.0  # a salience that about one null pair in 20,000 reaches
QUOTA = 400  # sampled pairs in each stratum of salience
STRATA = 40


def surveyed_pairs(name_keys: np.ndarray, genes: range) -> tuple[np.ndarray, np.ndarray]:
    """The pairs (a, b), with a in `genes`, among the roughly SURVEYED_PAIRS of lowest key."""
    count, own = len(name_keys), np.arange(genes.start, genes.stop)
    share = SURVEYED_PAIRS / max(count * (count - 1) // 2, 1)
    # A pair's key is the sum of its genes', modulo 2⁶⁴. So on a circle of all genes by key, a
    # gene's partners are one arc.
    keys = scramble(name_keys)
    order = np.argsort(keys)
    first, sizes = np.searchsorted(keys[order], -keys[own]), np.full(len(own), count)
    if share < 1:
        sizes = (np.searchsorted(keys[order], np.uint64(share * 2**64) - keys[own]) - first) % count
    a = np.repeat(own, sizes)
    b = order[(np.arange(len(a)) + np.repeat(first + sizes - sizes.cumsum(), sizes)) % count]
    return a[a != b], b[a != b]


def listed_share(genes: int, strong: float) -> float:
    """The share of all pairs that the shortlist holds, if a share `strong` of them is STRONG."""
    pairs = max(genes * (genes - 1) // 2, 1)
    return min((SURVEYED_PAIRS + LISTED_PER_GENE * genes) / pairs + LISTED_PER_STRONG * strong, 1)


def strata_of(salience: np.ndarray) -> np.ndarray:
    """Bin saliences: narrowly where the null falls steeply, and widely among the sure edges."""
    return np.minimum(10 * np.log1p(salience / 8), STRATA - 1).astype(np.uint8)


class Sample(NamedTuple):
    psi: np.ndarray  # (K, pairs)
    keys: np.ndarray  # (pairs,)
    weights: np.ndarray  # (pairs,) how many of the run's pairs each stands for


def stratified(
    parts: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]],
    counts: np.ndarray,
    span: float = 2.0**64,
) -> Sample:
    """Sample about QUOTA pairs of each stratum, so that the rare strong ones are all kept.

    A part is (K, pairs) scores, keys from 0 to `span`, and strata. `counts` are the strata's sizes.
    """
    chosen = []
    for psi, keys, strata in parts:
        kept = keys / span * counts[strata] < QUOTA
        chosen.append((psi[:, kept], keys[kept], strata[kept]))
    psi, keys, strata = (np.concatenate(each, axis=-1) for each in zip(*chosen, strict=True))
    order, weights = np.argsort(keys), counts[strata] / np.bincount(strata)[strata]
    return Sample(psi[:, order], keys[order], weights[order])
