"""The sampler's state for one block of LANES pairs. This bookkeeping is ours.

Every move swaps two labels on some conditions. A condition's side is +1 or -1 for these labels,
and 0 for a third, whose bystanders stay as they are. A configuration is then known by its tally:
six sums over the conditions of

    side × (1, x, x², wψ, w², pull),    x being the scaled score,

and its links, offset - coupling × Σ side × next side. Pull and links add up to its place in
`Terms.constants`: (steps of size 1) + (K + 1) × (steps of size 2), or under the spatial prior the
same in the sizes of clusters 1 and 2. Two components have no steps of size 2, and put the size of
a cluster there.

One flat array holds a HEAD for each chain, then a SITE for each condition and chain, with a blank
row of sites at either end. Loops run over the chains innermost and are kept short: one update is
a long run of dependent instructions, and this lets the processor overlap four.
"""

from typing import NamedTuple

import numpy as np

from fbia_dask.method.kernels.compiled import device
from fbia_dask.method.kernels.lanes import (
    LANES,
    fma,
    load,
    maximum,
    minimum,
    splat,
    spread,
    sqrt,
    store,
    where,
)
from fbia_dask.method.kernels.vectors import Lanes

CHAINS = 4
SIDE, PROPOSED_SIDE, SCALED, WEIGHTED, PULL, ESTIMATE, LABEL = (i * LANES for i in range(7))
SITE = 7 * LANES
ROW = CHAINS * SITE
# TOTAL is the tally with every side but the bystanders' at +1, and ends with the offset.
CURRENT, PROPOSED, EARLIER, TOTAL = (i * 7 * LANES for i in range(4))
(
    LOG_WEIGHT,
    PROPOSED_LOG_WEIGHT,
    PLUS_BASE,  # 1 + SS of the proposal's clusters
    MINUS_BASE,
    PLACE,  # in the table of constants
    DIRECTION,
    STREAM,
    HASTINGS,  # log of the backward over the forward proposal's chance
    ODDS,
    SQUARED_SCORES,  # this and LEAPS tell how long the chain must run
    LEAPS,
    LOWEST,  # of the scaled scores that take a side
    HIGHEST,
    BYSTANDERS_SCORE,
    HEAD,
) = (i * LANES for i in range(28, 43))
FIRST_ROW = CHAINS * HEAD + ROW


class Tally(NamedTuple):
    """The sums by which a configuration is known, in the order of the formula above."""

    size: Lanes
    scaled: Lanes
    squares: Lanes
    weighted: Lanes
    squared_weights: Lanes
    pull: Lanes
    links: Lanes


class Terms(NamedTuple):
    """What the chains read of the model and the conditions' weights. The arrays are float32."""

    weights: np.ndarray
    """(K,)"""
    squared_weights: np.ndarray
    constants: np.ndarray
    """((K + 1)²,) the part of a log weight that no score changes, by a configuration's place."""
    size_constants: np.ndarray
    """(K + 1,) the same by a cluster's size. Empty if two components leave room in `constants`."""
    urn: np.ndarray
    """(2, K + 2) for staying, then changing: the prior count c, then log Γ(c + i) / Γ(c)."""
    scale: float
    a2: float
    temporal: bool


@device
def site_of(k: int, chain: int) -> int:
    """Where condition `k` of a chain begins in the flat state."""
    return FIRST_ROW + k * ROW + chain * SITE


@device
def load_tally(state: np.ndarray, at: int) -> Tally:
    return Tally(
        load(state, at),
        load(state, at + LANES),
        load(state, at + 2 * LANES),
        load(state, at + 3 * LANES),
        load(state, at + 4 * LANES),
        load(state, at + 5 * LANES),
        load(state, at + 6 * LANES),
    )


@device
def store_tally(state: np.ndarray, at: int, tally: Tally) -> None:
    for i in range(7):
        store(state, at + i * LANES, tally[i])


@device
def blank_tally(links: Lanes) -> Tally:
    zero = splat(np.float32(0))
    return Tally(zero, zero, zero, zero, zero, zero, links)


@device
def add_site(
    tally: Tally, side: Lanes, state: np.ndarray, site: int, squared_weight: Lanes, links: Lanes
) -> Tally:
    """The tally plus `side` times one condition's terms, with its links replaced by `links`."""
    scaled = load(state, site + SCALED)
    return Tally(
        tally.size + side,
        fma(side, scaled, tally.scaled),
        fma(side * scaled, scaled, tally.squares),
        fma(side, load(state, site + WEIGHTED), tally.weighted),
        fma(side, squared_weight, tally.squared_weights),
        fma(side, load(state, site + PULL), tally.pull),
        links,
    )


@device
def subtract(a: Tally, b: Tally, links: Lanes) -> Tally:
    return Tally(
        a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3], a[4] - b[4], a[5] - b[5], links
    )


@device
def stride(step: int, conditions: int) -> np.float32:
    """How far one step between labels moves a configuration in the table of constants."""
    return np.float32(conditions + 1 if abs(step) == 2 else abs(step))


@device
def take_sides(
    state: np.ndarray, chain: int, block: np.ndarray, terms: Terms, plus: int, minus: int
) -> None:
    """Prepare a chain for moves that swap the labels `plus` and `minus`."""
    weights, squared_weights, scale = terms.weights, terms.squared_weights, terms.scale
    count, head, third = len(block), chain * HEAD, 3 - plus - minus
    zero = size = centre = splat(np.float32(0))
    for k in range(count):
        label = load(state, site_of(k, chain) + LABEL)
        side = where(label == plus, 1, where(label == minus, -1, zero))
        store(state, site_of(k, chain) + SIDE, side)
        size, centre = size + abs(side), fma(abs(side), load(block, k * LANES), centre)
    centre /= maximum(size, 1)  # so that sums of squares cancel only between distant clusters
    total = blank_tally(zero)
    lowest = highest = bystanders_sum = bystanders_weight = zero
    for k in range(count):
        site, score = site_of(k, chain), load(block, k * LANES)
        active = abs(load(state, site + SIDE))
        scaled, weighted = (score - centre) * scale * active, score * spread(weights, k)
        lowest, highest = minimum(lowest, scaled), maximum(highest, scaled)
        bystanders_sum = fma(1 - active, weighted, bystanders_sum)
        bystanders_weight = fma(1 - active, spread(squared_weights, k), bystanders_weight)
        # What this condition adds to the place in the table, on either side and regardless.
        if terms.temporal:
            before, after = abs(load(state, site - ROW + SIDE)), abs(load(state, site + ROW + SIDE))
            beside = ((k > 0) + (k < count - 1)) - before - after  # adjacent bystanders
            as_plus = beside * stride(plus - third, count)
            if not len(terms.size_constants):
                as_plus += count + 1
            as_minus = beside * stride(minus - third, count)
            offset = active * before * (stride(plus - minus, count) / 2)
        else:
            as_plus, as_minus = zero + stride(plus, count), zero + stride(minus, count)
            offset = (1 - active) * stride(third, count)
        store(state, site + SCALED, scaled)
        store(state, site + WEIGHTED, weighted)
        store(state, site + PULL, (as_plus - as_minus) * 0.5)
        offset = fma(active * 0.5, as_plus + as_minus, total.links + offset)
        total = add_site(total, active, state, site, spread(squared_weights, k), offset)
    store_tally(state, head + TOTAL, total)
    store(state, head + LOWEST, lowest)
    store(state, head + HIGHEST, highest)
    store(state, head + BYSTANDERS_SCORE, bystanders_sum / sqrt(bystanders_weight * 0.5))


@device
def keep_labels(state: np.ndarray, count: int, plus: int, minus: int) -> None:
    """Turn each chain's sides back into labels, before another two labels take sides."""
    for site in range(FIRST_ROW, site_of(count, 0), SITE):
        side, label = load(state, site + SIDE), load(state, site + LABEL)
        store(state, site + LABEL, where(side > 0, plus, where(side < 0, minus, label)))


@device
def stouffer(state: np.ndarray, head: int, tally: int, side: Lanes) -> Lanes:
    """√2 times the Stouffer score of one side's cluster. `tally` is CURRENT or PROPOSED."""
    # The total plus or minus a tally is twice a cluster's sums, hence the √2.
    signed, total = load_tally(state, head + tally), load_tally(state, head + TOTAL)
    return fma(side, signed.weighted, total.weighted) / sqrt(
        fma(side, signed.squared_weights, total.squared_weights)
    )


@device
def add_to(state: np.ndarray, at: int, value: Lanes) -> None:
    store(state, at, load(state, at) + value)
