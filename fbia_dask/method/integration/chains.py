"""Markov chains over each pair's configurations, which estimate its integrated scores.

The paper suggests a short MCMC run where conditions are many (section 2.2); this one is ours. A
turn is a few `jumps` and two `sweeps`. After a burn-in, the estimate for a condition is the mean
over sweeps of its cluster's Stouffer score. With three labels, each turn moves two of them.
"""

import numpy as np

from fbia_dask.method.integration import tallies as t
from fbia_dask.method.integration.jumps import REDRAW, RENEW, REVERSE, SEARCHES, SPLIT, jump
from fbia_dask.method.integration.subsets import read_block
from fbia_dask.method.integration.sweeps import sweep
from fbia_dask.method.kernels.compiled import device, kernel
from fbia_dask.method.kernels.lanes import LANES, fma, load, splat, store, view
from fbia_dask.method.kernels.products import aligned_zeros

SINGLE, ONWARDS = REDRAW + 1, REDRAW + 2  # the sweeps, numbered after the jumps
SWEEPS_PER_TURN = 2
TURNS_PER_RENEWAL = 8
TURNS_PER_SUM = 64  # a longer float32 sum would drift


@device
def _collect(state: np.ndarray, source: int, share: float, means: np.ndarray, target: int) -> None:
    """Add `share` times a running sum in the state to `means`, and clear that sum."""
    store(means, target, fma(load(state, source), share, load(means, target)))
    store(state, source, splat(np.float32(0)))


@kernel
def _run(
    psi: np.ndarray,
    rows: np.ndarray,
    streams: np.ndarray,
    terms: t.Terms,
    moves: np.ndarray,
    burn_in: int,
    turns: int,
    block: np.ndarray,
    state: np.ndarray,
    means: np.ndarray,
) -> None:
    size_constants, temporal = terms.size_constants, terms.temporal
    count, pairs, three_labels = len(rows), psi.shape[1], len(size_constants) > 0
    for start in range(0, pairs, LANES):
        read_block(psi, rows, start, block)
        for chain in range(t.CHAINS):
            stream = view(load(streams, chain * pairs + start), np.float32)
            store(state, chain * t.HEAD + t.STREAM, stream)
        for site in range(t.FIRST_ROW, t.site_of(count, 0), t.SITE):
            store(state, site + t.LABEL, splat(np.float32(1)))
        plus, minus = 1, 0
        for turn in range(-burn_in, turns):
            fresh = three_labels or turn == -burn_in
            if fresh:
                for chain in range(t.CHAINS):
                    t.take_sides(state, chain, block, terms, plus, minus)
            coupling = np.float32(t.stride(plus - minus, count) / 2 if temporal else 0)
            for move in moves:
                if move >= SINGLE:
                    sweep(state, terms, coupling, move == ONWARDS)
                elif move == RENEW and not (fresh or turn % TURNS_PER_RENEWAL == 0):
                    continue
                elif move >= RENEW or turn + burn_in < (3 if three_labels else 1):
                    jump(state, terms, coupling, move)
            if three_labels:
                t.keep_labels(state, count, plus, minus)
                plus, minus = (plus + 1) % 3, (minus + 1) % 3
            if (turn + 1) % TURNS_PER_SUM == 0 or turn == turns - 1:
                share = 1 / (SWEEPS_PER_TURN * turns) if turn >= 0 else 0.0
                for i in range(count * t.CHAINS):
                    estimate = t.FIRST_ROW + i * t.SITE + t.ESTIMATE
                    _collect(state, estimate, share * 0.5**0.5, means, i * pairs + start)
                for chain in range(t.CHAINS):
                    head, at = chain * t.HEAD, (count * t.CHAINS + chain) * pairs + start
                    _collect(state, head + t.SQUARED_SCORES, share / (2 * count), means, at)
                    at += t.CHAINS * pairs
                    _collect(state, head + t.LEAPS, share / (2 * count), means, at)


def run_chains(terms: t.Terms, psi: np.ndarray, streams: np.ndarray, turns: int) -> np.ndarray:
    """Run CHAINS independent chains for each pair, for a burn-in and then `turns` turns.

    `psi` is (K, pairs), and `streams` (CHAINS, pairs) holds int32 seeds. The pairs must be a
    multiple of LANES. Returns each chain's means, (K + 2, CHAINS, pairs): of the K integrated
    scores, of their squares, and of the variance that jumps saw (`jumps._note_leap`).
    """
    count, pairs = psi.shape
    size_constants, temporal = terms.size_constants, terms.temporal
    three_labels = len(size_constants) > 0
    moves = [RENEW, *SEARCHES, *[REVERSE] * three_labels, SPLIT]
    if temporal:  # sweeps alter the number of changes slowly, and more slowly in a long series
        moves += [REDRAW] * (1 + (count >= 64)) + [ONWARDS] + [REDRAW] * (count >= 32) + [SINGLE]
    else:
        moves += [SINGLE, SINGLE]
    burn_in = max(turns // 8, (6 if three_labels else 1) + min(count // 32, 4))
    block = aligned_zeros((count, LANES))
    state = aligned_zeros((t.FIRST_ROW + (count + 1) * t.ROW,))
    means = np.zeros((count + 2, t.CHAINS, pairs), np.float32)
    _run(
        psi, np.arange(count), streams, terms, np.array(moves), burn_in, turns, block, state, means
    )
    return means
