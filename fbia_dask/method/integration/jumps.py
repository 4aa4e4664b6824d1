"""Metropolis–Hastings moves that relabel many conditions at once. The choice of moves is ours.

Changing one label at a time, a chain would seldom pass between distant modes, such as one cluster
and two. A jump from e to e′ is accepted with probability

    min(1, weight(e′) q(e | e′) / (weight(e) q(e′ | e))),

where q is the chance of proposing it. Only REDRAW has a q that differs between the two ways.
"""

import numpy as np

from fbia_dask.method.integration import tallies as t
from fbia_dask.method.integration.metropolis import (
    accept,
    gain,
    gather,
    odds_of,
    propose,
    set_place,
    uniform,
    weigh_proposals,
)
from fbia_dask.method.kernels.compiled import device
from fbia_dask.method.kernels.lanes import fma, load, maximum, splat, spread, store, where
from fbia_dask.method.kernels.vectors import Lanes

SEARCHES = range(-8, 0)  # split at ever higher thresholds, and keep the best: only to start a chain
RENEW = 0  # change nothing, but sum the tally afresh, as it gathers rounding errors
REVERSE = 1  # swap all labels, which matters with three
SPLIT = 2  # swap the labels of the scores above a threshold, which splits or merges clusters
REDRAW = 3  # draw from the temporal prior, which is near the posterior when scores are alike
THRESHOLDS = len(SEARCHES)
SMALL_LEAP = 3.0  # in scores, root-mean-square; the sweeps cover such distances themselves


@device
def _relabel_by_score(state: np.ndarray, chain: int, count: int, move: int) -> None:
    """Propose to swap the side of each condition whose score is above the move's threshold."""
    head = chain * t.HEAD
    threshold = splat(np.float32(np.inf if move == RENEW else -np.inf))
    if move < RENEW or move == SPLIT:
        share = uniform(state, head)
        if move == SPLIT:
            share = (share + uniform(state, head)) * 0.5  # gaps tend to lie midway
        else:
            share = (share + (move + THRESHOLDS)) * (1 / THRESHOLDS)
        lowest = load(state, head + t.LOWEST)
        threshold = fma(load(state, head + t.HIGHEST) - lowest, share, lowest)
    for k in range(count):
        site = t.site_of(k, chain)
        side = load(state, site + t.SIDE)
        if move < RENEW:
            side = abs(side)
        above = load(state, site + t.SCALED) > threshold
        store(state, site + t.PROPOSED_SIDE, where(above, 0 - side, side))
    store(state, head + t.HASTINGS, splat(np.float32(0)))


@device
def _log_chance(
    state: np.ndarray, head: int, urn: np.ndarray, changes: Lanes, draws: Lanes
) -> Lanes:
    """The log chance that the urn gives one sequence with these changes, up to a constant."""
    set_place(state, head + t.PLUS_BASE, draws - changes + 1)
    set_place(state, head + t.MINUS_BASE, changes + (urn.shape[1] + 1))
    return gather(urn, state, head + t.PLUS_BASE) + gather(urn, state, head + t.MINUS_BASE)


@device
def _relabel_by_prior(state: np.ndarray, chain: int, count: int, urn: np.ndarray) -> None:
    """Draw from Pólya's urn whether each condition's side differs from the one before."""
    head = chain * t.HEAD
    previous = old_previous = changes = old_changes = draws = splat(np.float32(0))
    for k in range(count):
        site = t.site_of(k, chain)
        old = load(state, site + t.SIDE)
        drawn = abs(old * previous)  # not bystanders, nor the first condition that takes a side
        ball = uniform(state, head) * (draws + (urn[0, 0] + urn[1, 0]))
        change = where(ball < changes + urn[1, 0], drawn, 0)
        side = where(drawn > 0, fma(change, -2, 1) * previous, old)
        store(state, site + t.PROPOSED_SIDE, side)
        old_changes += where(old * old_previous < 0, drawn, 0)
        changes, draws = changes + change, draws + drawn
        previous, old_previous = where(old == 0, previous, side), where(old == 0, old_previous, old)
    back = _log_chance(state, head, urn, old_changes, draws)
    store(state, head + t.HASTINGS, back - _log_chance(state, head, urn, changes, draws))


@device
def _propose_sides(
    state: np.ndarray, chain: int, squared_weights: np.ndarray, coupling: np.float32
) -> None:
    """Sum the tally of the proposed sides afresh, and make it the chain's proposal."""
    tally = t.blank_tally(t.load_tally(state, chain * t.HEAD + t.TOTAL).links)
    previous = splat(np.float32(0))
    for k in range(len(squared_weights)):
        site = t.site_of(k, chain)
        side = load(state, site + t.PROPOSED_SIDE)
        links, previous = fma(side * previous, -coupling, tally.links), side
        tally = t.add_site(tally, side, state, site, spread(squared_weights, k), links)
    propose(state, chain * t.HEAD, tally)


@device
def _note_leap(state: np.ndarray, chain: int, count: int, odds: Lanes) -> None:
    """Add the variance between a jump's two outcomes to LEAPS.

    A chain can miss a far mode that holds a few percent of the mass, but its proposals see it.
    """
    head, zero = chain * t.HEAD, splat(np.float32(0))
    plus = t.stouffer(state, head, t.CURRENT, zero + 1)
    minus = t.stouffer(state, head, t.CURRENT, zero - 1)
    new_plus = t.stouffer(state, head, t.PROPOSED, zero + 1)
    new_minus = t.stouffer(state, head, t.PROPOSED, zero - 1)
    distance = zero - 2 * SMALL_LEAP**2 * count
    for k in range(count):
        site = t.site_of(k, chain)
        side = load(state, site + t.SIDE)
        change = where(load(state, site + t.PROPOSED_SIDE) > 0, new_plus, new_minus)
        change -= where(side > 0, plus, minus)
        distance += where(side == 0, 0, change * change)
    t.add_to(state, head + t.LEAPS, maximum(distance, 0) / (odds + 2 + 1 / odds))


@device
def jump(state: np.ndarray, terms: t.Terms, coupling: np.float32, move: int) -> None:
    """Propose one `move`, of those named above, in every chain, and accept or reject it."""
    squared_weights, urn = terms.squared_weights, terms.urn
    count = len(squared_weights)
    for chain in range(t.CHAINS):
        if move == REDRAW:
            _relabel_by_prior(state, chain, count, urn)
        else:
            _relabel_by_score(state, chain, count, move)
        _propose_sides(state, chain, squared_weights, coupling)
    weigh_proposals(state, terms)
    for chain in range(t.CHAINS):
        head = chain * t.HEAD
        odds = odds_of(gain(state, head) + load(state, head + t.HASTINGS))
        if move == SPLIT:
            _note_leap(state, chain, count, odds)
        bar = uniform(state, head) if move > RENEW else splat(np.float32(move < RENEW))
        accepted = odds > bar
        accept(state, head, accepted)
        for k in range(count):
            site = t.site_of(k, chain)
            side = where(accepted, load(state, site + t.PROPOSED_SIDE), load(state, site + t.SIDE))
            store(state, site + t.SIDE, side)
