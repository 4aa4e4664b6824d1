"""Exact integration in logarithms, for any hyperparameters and two or three components.

This is the paper's equation 9, and its appendix for three components, with

    log weight = constant − Σ over clusters of h log(1 + SS).

The likelihood depends on the clusters and not on their labels, so each partition of the
conditions is visited once, with the priors of its labellings summed beforehand.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from fbia_dask.method.integration.model import Model, set_sizes, stouffer_scales
from fbia_dask.method.integration.subsets import (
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
from fbia_dask.method.kernels.lanes import (
    LANES,
    exp,
    load,
    log,
    maximum,
    splat,
    spread,
    store,
    where,
)
from fbia_dask.method.kernels.products import aligned_zeros
from fbia_dask.method.kernels.vectors import Lanes

LOG_FIT = SQUARES  # -h log(1 + SS) replaces SS in the table
NEGLIGIBLE = -30.0  # a log weight this far below the largest counts as none


class _Tables(NamedTuple):
    """What no score changes."""

    weights: np.ndarray
    """(K,)"""
    shares: np.ndarray
    """The `joining_shares` of all conditions but the last."""
    exponents: np.ndarray
    """(2^K,) each subset's h."""
    stouffer: np.ndarray
    """(2^K,) each subset's 1 / √Σw²."""
    clusters: np.ndarray
    """(partitions, 3) where the clusters' records begin in the table of subsets."""
    constants: np.ndarray
    """(partitions,) the part of the log weight that no score changes."""


def _partitions(conditions: int, components: int) -> np.ndarray:
    """(partitions, 3) bit sets, of which at most `components` are not empty."""
    clusters = np.array([[1, 0, 0]], np.int32)
    for k in range(1, conditions):
        grown = [clusters.copy(), clusters.copy(), clusters[clusters[:, 1] > 0]][:components]
        for label, part in enumerate(grown):
            part[:, label] |= 1 << k
        clusters = np.concatenate(grown)
    return clusters


@functools.lru_cache(maxsize=64)
def _tables(model: Model, weights: tuple[float, ...]) -> _Tables:
    clusters = _partitions(model.conditions, model.components)
    orders = [(*order, 2) for order in itertools.permutations(range(model.components))]
    priors = [model.log_prior(clusters[:, order[1]], clusters[:, order[2]]) for order in orders]
    logs = np.logaddexp.reduce(priors) + model.log_cluster_constants()[set_sizes(clusters)].sum(1)
    if model.components == 3:
        logs[0] -= np.log(2)  # swapping a single cluster's two empty companions changes nothing
    return _Tables(
        np.array(weights, np.float32),
        joining_shares(model.conditions - 1),
        model.exponents()[set_sizes(np.arange(1 << model.conditions))].astype(np.float32),
        stouffer_scales(np.array(weights)),
        clusters * np.int32(RECORD),
        (logs - logs.max()).astype(np.float32),
    )


@device
def _log1p(x: Lanes) -> Lanes:
    rounded = x + 1
    return log(rounded) + (x - (rounded - 1)) / rounded


@device
def _log_weight(table: np.ndarray, clusters: np.ndarray, constants: np.ndarray, i: int) -> Lanes:
    fit = load(table, clusters[i, 0] + LOG_FIT) + load(table, clusters[i, 1] + LOG_FIT)
    return fit + (load(table, clusters[i, 2] + LOG_FIT) + spread(constants, i))


@kernel
def _pool(
    psi: np.ndarray,
    out: np.ndarray,
    rows: np.ndarray,
    scale: float,
    tables: _Tables,
    block: np.ndarray,
    table: np.ndarray,
) -> None:
    weights, shares, exponents, stouffer, clusters, constants = tables
    for start in range(0, psi.shape[1], LANES):
        read_block(psi, rows, start, block)
        fill_table(table, 0, block, 0, len(rows), weights, scale, shares)
        for subset in range(1, len(exponents)):
            at = subset * RECORD
            fit = _log1p(load(table, at + SQUARES)) * (0 - spread(exponents, subset))
            store(table, at + LOG_FIT, fit)
        peak = splat(np.float32(-np.inf))
        for i in range(np.uint64(len(constants))):
            peak = maximum(_log_weight(table, clusters, constants, i), peak)
        for i in range(np.uint64(len(constants))):
            relative = _log_weight(table, clusters, constants, i) - peak
            weight = where(relative > NEGLIGIBLE, exp(relative), 0)
            for cluster in range(3):
                at = clusters[i, cluster] + SHARE
                store(table, at, load(table, at) + weight)
        total = lost = splat(np.float32(0))
        for subset in range(1, len(exponents)):
            at = subset * RECORD
            weight = load(table, at + SHARE)
            if subset & 1:  # every partition has one cluster with the first condition
                addend = weight - lost  # Kahan's sum: there may be 2^19 terms
                total, lost = total + addend, ((total + addend) - total) - addend
            store(table, at + SHARE, load(table, at + SUM) * spread(stouffer, subset) * weight)
        fold_table(table, 0, block, 0, len(rows), 1 / total)
        write_block(block, out, rows, start)


def pool_partitions(
    model: Model, weights: tuple[float, ...], psi: np.ndarray, out: np.ndarray, rows: np.ndarray
) -> None:
    """Pool psi[rows] into out[rows]. Both are float32 (any, pairs), and may be one array."""
    block = aligned_zeros((model.conditions, LANES))
    table = aligned_zeros((1 << model.conditions, RECORD))
    _pool(psi, out, rows, model.scale, _tables(model, weights), block, table)
