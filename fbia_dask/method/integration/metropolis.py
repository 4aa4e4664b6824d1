"""The Metropolis step: weigh a proposed configuration, and accept it by chance.

A proposal is accepted with probability min(1, its weight / the current weight), where

    log weight = constant − Σ h log(1 + SS)

over the two clusters that a move changes, with h and SS as in `model`. `head` is always the
start of one chain's HEAD in the state that `tallies` lays out.
"""

import numpy as np

from fbia_dask.method.integration import tallies as t
from fbia_dask.method.kernels.compiled import device
from fbia_dask.method.kernels.lanes import (
    LANES,
    convert,
    exp,
    fma,
    gather,
    load,
    log,
    maximum,
    store,
    view,
    where,
)
from fbia_dask.method.kernels.vectors import Lanes


@device
def set_place(state: np.ndarray, at: int, place: Lanes) -> None:
    """Store whole numbers as int32 in the float32 state, so that `gather` can index by them."""
    store(state, at, view(convert(place, np.int32), np.float32))


@device
def _base(size: Lanes, total: Lanes, squares: Lanes) -> Lanes:
    """1 + SS, from twice a cluster's size, sum and sum of squares."""
    return where(size > 3, fma(maximum(squares - total * total / size, 0), 0.5, 1), 1)


@device
def propose(state: np.ndarray, head: int, tally: t.Tally) -> None:
    """Set a chain's proposal. `weigh_proposals` then finishes the work for all chains."""
    total = t.load_tally(state, head + t.TOTAL)
    t.store_tally(state, head + t.PROPOSED, tally)
    plus = _base(
        total.size + tally.size, total.scaled + tally.scaled, total.squares + tally.squares
    )
    minus = _base(
        total.size - tally.size, total.scaled - tally.scaled, total.squares - tally.squares
    )
    store(state, head + t.PLUS_BASE, plus)
    store(state, head + t.MINUS_BASE, minus)
    set_place(state, head + t.PLACE, tally.pull + tally.links)


@device
def weigh_proposals(state: np.ndarray, terms: t.Terms) -> None:
    """Set every chain's PROPOSED_LOG_WEIGHT from what `propose` has stored."""
    constants, size_constants, a2 = terms.constants, terms.size_constants, terms.a2
    for head in range(0, t.CHAINS * t.HEAD, t.HEAD):
        count, excess = load(state, head + t.TOTAL), load(state, head + t.PROPOSED)
        value = gather(constants, state, head + t.PLACE)
        value -= fma(count + excess, 0.25, a2 - 0.5) * log(load(state, head + t.PLUS_BASE))
        value -= fma(count - excess, 0.25, a2 - 0.5) * log(load(state, head + t.MINUS_BASE))
        store(state, head + t.PROPOSED_LOG_WEIGHT, value)
    if len(size_constants):
        for head in range(0, t.CHAINS * t.HEAD, t.HEAD):
            count, excess = load(state, head + t.TOTAL), load(state, head + t.PROPOSED)
            set_place(state, head + t.PLUS_BASE, (count + excess) * 0.5)
            set_place(state, head + t.MINUS_BASE, (count - excess) * 0.5)
            value = load(state, head + t.PROPOSED_LOG_WEIGHT)
            value += gather(size_constants, state, head + t.PLUS_BASE)
            value += gather(size_constants, state, head + t.MINUS_BASE)
            store(state, head + t.PROPOSED_LOG_WEIGHT, value)


@device
def accept(state: np.ndarray, head: int, accepted: Lanes) -> None:
    """Make the proposal's tally and weight the current ones, in the `accepted` lanes."""
    for at in range(head + t.CURRENT, head + t.PROPOSED, LANES):
        store(state, at, where(accepted, load(state, at + t.PROPOSED), load(state, at)))
    proposed, current = load(state, head + t.PROPOSED_LOG_WEIGHT), load(state, head + t.LOG_WEIGHT)
    store(state, head + t.LOG_WEIGHT, where(accepted, proposed, current))


@device
def uniform(state: np.ndarray, head: int) -> Lanes:
    """A random number in (0, 1] for each lane, hashed from the chain's congruential stream."""
    stream = view(load(state, head + t.STREAM), np.int32) * 747796405 + 1442695041
    store(state, head + t.STREAM, view(stream, np.float32))
    hashed = ((stream ^ (stream >> 16)) * 277803737) >> 8
    return fma(convert(hashed, np.float32), 2.0**-24, 2.0**-24)


@device
def gain(state: np.ndarray, head: int) -> Lanes:
    """The log of the proposal's weight over the current one."""
    return load(state, head + t.PROPOSED_LOG_WEIGHT) - load(state, head + t.LOG_WEIGHT)


@device
def odds_of(log_odds: Lanes) -> Lanes:
    return exp(maximum(log_odds, -50))  # any smaller, and products become slow denormals
