"""Exact integration for two components with a2 = 1, where every power is a half-integer.

This is the paper's equation 9, summed over the splits of the conditions into clusters A and B:

    weight = constant / ((1 + SS_A)^((|A| + 1) / 2) (1 + SS_B)^((|B| + 1) / 2)).

The way to sum it is ours. The conditions are cut into an early and a late half, each with a small
table of subsets, so the work stays in the first-level cache. A cluster joins one subset from each.
The last condition is always in cluster B, because swapping the labels changes nothing.
"""

import functools
from typing import NamedTuple

import numpy as np

from fbia_dask.method.integration import unrolled
from fbia_dask.method.integration.model import Model, set_sizes, stouffer_scales
from fbia_dask.method.integration.partitions import pool_partitions
from fbia_dask.method.integration.subsets import (
    MEAN,
    RECORD,
    SHARE,
    SQUARES,
    SUM,
    fill_table,
    fold_table,
    joining_shares,
    read_block,
    write_block,
)
from fbia_dask.method.kernels.compiled import device, kernel
from fbia_dask.method.kernels.lanes import LANES, bits, fma, load, splat, spread, sqrt, store
from fbia_dask.method.kernels.products import aligned_zeros
from fbia_dask.method.kernels.vectors import Index, Lanes

# A weight is lost when its denominator overflows, so it is below 2^(60 - 128). Beside a total of
# 2^-24, all that 2^19 splits can lose is under float32's rounding.
LARGEST_CONSTANT = 2.0**60
SMALLEST_TOTAL = 2.0**-24
CONSTANT, JOIN_A, JOIN_B, STOUFFER_A, STOUFFER_B, TERMS = range(6)


class _Tables(NamedTuple):
    """What no score changes. A split is known by the late and the early subset in cluster A."""

    weights: np.ndarray
    """(K,)"""
    shares: np.ndarray
    """The `joining_shares` of the early conditions."""
    early_sets: np.ndarray
    """(early subsets,) their bit sets, from the smallest subset to the largest."""
    sizes: np.ndarray
    """(late subsets, early subsets) the size of cluster A."""
    terms: np.ndarray
    """(late subsets, early subsets, TERMS)"""


def _priors(model: Model, a: np.ndarray) -> np.ndarray:
    """The part of each split's weight that no score changes, given the bit set of cluster A."""
    constants, b = model.log_cluster_constants(), a ^ ((1 << model.conditions) - 1)
    logs = model.log_prior(a, np.zeros_like(a)) + constants[set_sizes(a)] + constants[set_sizes(b)]
    return np.exp(logs - logs.max()) * LARGEST_CONSTANT


@functools.lru_cache(maxsize=64)
def _tables(model: Model, weights: tuple[float, ...]) -> _Tables:
    count = model.conditions
    early = (count + 1) // 2
    # In order of size, so that the branches on exponents are predictable.
    early_sets = np.argsort(set_sizes(np.arange(1 << early)), kind="stable")
    a = (np.arange(1 << (count - early - 1)) << early)[:, None] | early_sets
    b = a ^ ((1 << count) - 1)
    stouffer, terms = stouffer_scales(np.array(weights)), np.empty((*a.shape, TERMS), np.float32)
    terms[..., CONSTANT] = _priors(model, a)
    for cluster, join, multiplier in (a, JOIN_A, STOUFFER_A), (b, JOIN_B, STOUFFER_B):
        size, late_size = set_sizes(cluster), set_sizes(cluster >> early)
        terms[..., join] = (size - late_size) * late_size / np.maximum(size, 1)
        terms[..., multiplier] = stouffer[cluster]
    return _Tables(
        np.array(weights, np.float32), joining_shares(early), early_sets, set_sizes(a), terms
    )


@functools.lru_cache(maxsize=64)
def _unrolled_terms(model: Model, weights: tuple[float, ...]) -> np.ndarray:
    count = model.conditions
    terms = np.zeros((4, 1 << count), np.float32)
    terms[unrolled.PRIOR] = _priors(model, np.arange(1 << count))
    terms[unrolled.STOUFFER] = stouffer_scales(np.array(weights))
    terms[unrolled.WEIGHT, :count], terms[unrolled.SCALE] = weights, model.scale
    return terms


@device
def _late(table: np.ndarray, at: Index) -> tuple[Lanes, Lanes]:
    """A late subset's mean and 1 + SS."""
    return load(table, at + MEAN), load(table, at + SQUARES) + 1


@device
def _base(table: np.ndarray, early: int, late: tuple[Lanes, Lanes], join: Lanes) -> Lanes:
    """1 + SS of the union of two subsets."""
    gap = load(table, early + MEAN) - late[0]
    return fma(gap * join, gap, load(table, early + SQUARES) + late[1])


@device
def _times_power(product: Lanes, base: Lanes, exponent: int) -> Lanes:
    """product × base^exponent, for exponents below 16."""
    for bit in range(4):
        if exponent >> bit == 0:
            break
        if exponent >> bit & 1:
            product *= base
        base *= base
    return product


@device
def _half_powers(a: Lanes, twice_a: int, b: Lanes, twice_b: int) -> Lanes:
    """a^(twice_a / 2) b^(twice_b / 2), with one square root at most."""
    if twice_a > twice_b:
        a, twice_a, b, twice_b = b, twice_b, a, twice_a
    both = a * b
    shared, extra = twice_a >> 1, (twice_b >> 1) - (twice_a >> 1)
    if twice_b & 1:
        root = sqrt(both if twice_a & 1 else b)
    elif twice_a & 1:
        root = sqrt(a)
    else:
        root = splat(np.float32(1))
    return _times_power(_times_power(splat(np.float32(1)), both, shared), b, extra) * root


@kernel
def _pool(
    psi: np.ndarray,
    out: np.ndarray,
    rows: np.ndarray,
    start: int,
    scale: float,
    tables: _Tables,
    block: np.ndarray,
    table: np.ndarray,
    pooled: np.ndarray,
) -> tuple[int, int]:
    """Pool from `start` on, and stop after a block in which some pairs' weights underflow.

    Returns that block's start and the bit set of those lanes, whose scores are left in `block`.
    """
    weights, shares, early_sets, sizes, terms = tables
    count = len(rows)
    early = (count + 1) // 2
    late_table = RECORD << early
    last_early, last_late = late_table - RECORD, late_table + (RECORD << (count - early)) - RECORD
    powers_at = 2 * late_table
    while start < psi.shape[1]:
        read_block(psi, rows, start, block)
        fill_table(table, 0, block, 0, early, weights, scale, shares)
        fill_table(table, late_table, block, early, count, weights, scale, shares)
        total = splat(np.float32(0))
        at = 0
        for late in range(np.uint64(sizes.shape[0])):
            late_a = late_table + np.int64(late) * RECORD
            late_b = last_late - np.int64(late) * RECORD
            subtotal = share_a = share_b = splat(np.float32(0))
            rest_a, rest_b = _late(table, late_a), _late(table, late_b)
            for i in range(np.uint64(sizes.shape[1])):
                early_a = early_sets[i] * RECORD
                early_b = last_early - early_a
                a = _base(table, early_a, rest_a, spread(terms, at + JOIN_A))
                b = _base(table, early_b, rest_b, spread(terms, at + JOIN_B))
                size = sizes[late, i]
                powers = _half_powers(a, size + 1, b, count - size + 1)
                store(table, powers_at + np.int64(i) * LANES, powers)
                at += TERMS
            # A loop of its own: in one, the processor waits on each root and then its division.
            at -= TERMS * sizes.shape[1]
            sum_a, sum_b = load(table, late_a + SUM), load(table, late_b + SUM)
            for i in range(np.uint64(sizes.shape[1])):
                early_a = early_sets[i] * RECORD
                early_b = last_early - early_a
                weight = spread(terms, at + CONSTANT) / load(table, powers_at + np.int64(i) * LANES)
                a = load(table, early_a + SUM) + sum_a
                b = load(table, early_b + SUM) + sum_b
                a = a * spread(terms, at + STOUFFER_A) * weight
                b = b * spread(terms, at + STOUFFER_B) * weight
                store(table, early_a + SHARE, load(table, early_a + SHARE) + a)
                store(table, early_b + SHARE, load(table, early_b + SHARE) + b)
                subtotal, share_a, share_b = subtotal + weight, share_a + a, share_b + b
                at += TERMS
            store(table, late_a + SHARE, share_a)
            store(table, late_b + SHARE, share_b)
            total += subtotal
        fold_table(table, 0, pooled, 0, early, 1 / total)
        fold_table(table, late_table, pooled, early, count, 1 / total)
        write_block(pooled, out, rows, start)
        underflowed = bits(total < SMALLEST_TOTAL)
        if underflowed:
            return start, underflowed
        start += LANES
    return start, 0


def pool_splits(
    model: Model, weights: tuple[float, ...], psi: np.ndarray, out: np.ndarray, rows: np.ndarray
) -> None:
    """Pool psi[rows] into out[rows]. Both are float32 (any, pairs), and may be one array."""
    count = model.conditions
    block, pooled = aligned_zeros((2, count, LANES))
    given: tuple[float | np.ndarray | _Tables, ...]
    if count <= unrolled.MOST_UNROLLED:
        pool = unrolled.unrolled_kernel(count, SMALLEST_TOTAL)
        given = _unrolled_terms(model, weights), block
    else:
        pool, table = _pool, aligned_zeros((3 << (count + 1) // 2, RECORD))
        given = model.scale, _tables(model, weights), block, table
    start, pairs = 0, psi.shape[1]
    while start < pairs:
        start, underflowed = pool(psi, out, rows, start, *given, pooled)
        if underflowed:
            pool_partitions(model, weights, block, pooled, np.arange(count))
            lanes = np.flatnonzero(underflowed >> np.arange(min(LANES, pairs - start)) & 1)
            out[rows[:, None], start + lanes] = pooled[:, lanes]
        start += LANES
