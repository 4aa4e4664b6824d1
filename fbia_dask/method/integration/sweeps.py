"""Metropolis moves at each condition in turn, which also collect the chains' estimates.

With the odds o = proposed weight / current weight, a visit to a condition adds to its estimate

    (current score + o · proposed score) / (1 + o),

where a score is the Stouffer sum of the condition's cluster. The choice of moves is ours.
"""

import numpy as np

from fbia_dask.method.integration import tallies as t
from fbia_dask.method.integration.metropolis import (
    accept,
    gain,
    odds_of,
    propose,
    uniform,
    weigh_proposals,
)
from fbia_dask.method.kernels.compiled import device
from fbia_dask.method.kernels.lanes import fma, load, splat, spread, store, where
from fbia_dask.method.kernels.vectors import Lanes


@device
def _propose_swap(
    state: np.ndarray,
    head: int,
    site: int,
    squared_weight: Lanes,
    coupling: np.float32,
    onwards: bool,
) -> None:
    now = t.load_tally(state, head + t.CURRENT)
    side, beside = load(state, site + t.SIDE), load(state, site - t.ROW + t.SIDE)
    if onwards:
        side *= load(state, head + t.DIRECTION)
        store(state, site + t.SIDE, side)
        earlier = t.load_tally(state, head + t.EARLIER)
        tally = t.subtract(earlier, now, fma(side * beside, 2 * coupling, now.links))
    else:
        beside += load(state, site + t.ROW + t.SIDE)
        links = fma(side * beside, 2 * coupling, now.links)
        tally = t.add_site(now, side * -2, state, site, squared_weight, links)
    propose(state, head, tally)


@device
def _settle_swap(
    state: np.ndarray, head: int, site: int, squared_weight: Lanes, onwards: bool
) -> None:
    """Add to the condition's estimate, then accept or reject the swap proposed there."""
    side, odds = load(state, site + t.SIDE), load(state, head + t.ODDS)
    # The mean over both outcomes varies less than the score that is drawn.
    score = t.stouffer(state, head, t.CURRENT, side)
    score = fma(t.stouffer(state, head, t.PROPOSED, 0 - side) - score, odds / (odds + 1), score)
    score = where(side == 0, load(state, head + t.BYSTANDERS_SCORE), score)
    t.add_to(state, site + t.ESTIMATE, score)
    t.add_to(state, head + t.SQUARED_SCORES, score * score)
    accepted = uniform(state, head) < odds
    accept(state, head, accepted)
    side = where(accepted, 0 - side, side)
    store(state, site + t.SIDE, side)
    if onwards:
        direction = load(state, head + t.DIRECTION)
        store(state, head + t.DIRECTION, where(accepted, 0 - direction, direction))
        earlier = t.load_tally(state, head + t.EARLIER)
        earlier = t.add_site(earlier, side + side, state, site, squared_weight, earlier.links)
        t.store_tally(state, head + t.EARLIER, earlier)


@device
def sweep(state: np.ndarray, terms: t.Terms, coupling: np.float32, onwards: bool) -> None:
    """Propose at each condition to swap its label, or with `onwards` its own and all later ones.

    Either costs the same whatever K is. Each condition's score is added to its ESTIMATE.
    """
    squared_weights, zero = terms.squared_weights, splat(np.float32(0))
    for head in range(0, t.CHAINS * t.HEAD, t.HEAD):
        store(state, head + t.DIRECTION, zero + 1)  # -1 while the later conditions are swapped
        t.store_tally(state, head + t.EARLIER, t.blank_tally(zero))  # twice the sums so far
    for k in range(len(squared_weights)):
        weight = spread(squared_weights, k)
        for chain in range(t.CHAINS):
            _propose_swap(state, chain * t.HEAD, t.site_of(k, chain), weight, coupling, onwards)
        weigh_proposals(state, terms)
        for head in range(0, t.CHAINS * t.HEAD, t.HEAD):
            store(state, head + t.ODDS, odds_of(gain(state, head)))
        for chain in range(t.CHAINS):
            _settle_swap(state, chain * t.HEAD, t.site_of(k, chain), weight, onwards)
