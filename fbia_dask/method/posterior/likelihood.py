"""The likelihood of a pair's scores in each class of the dictionary, over that of the null.

With the null's correlation R and gains g, an edge of strength μ and spread s has standard scores

    z ~ N(μ g, (1 + s²) R)         if all conditions have it,
    z_k ~ N(μ g_k, 1 + s² g_k²)    otherwise where it is present, and N(0, 1) where it is not.

A missing score is integrated out, so it is no evidence for or against the pair.
"""

from typing import NamedTuple

import numpy as np

from fbia_dask.method.gaps import ways_of
from fbia_dask.method.kernels.compiled import device, kernel
from fbia_dask.method.kernels.lanes import LANES, bits, exp, fma, load, maximum, splat, store, where
from fbia_dask.method.kernels.products import aligned_zeros
from fbia_dask.method.kernels.vectors import Lanes
from fbia_dask.method.posterior.chains import Chains, backward, forward
from fbia_dask.method.posterior.dictionary import Dictionary
from fbia_dask.method.posterior.null import Null
from fbia_dask.method.posterior.scores import padded

_TINY = -40.0  # logarithms stop here: products of smaller numbers are slow denormals
_NEGLIGIBLE = -16.0  # a class this far below the likeliest moves no float32 probability


class Evidence(NamedTuple):
    logs: np.ndarray  # (strengths, patterns, pairs) ln(a class's share × its likelihood ratio)
    present: np.ndarray  # (K, pairs) the probability of an edge
    bereft: np.ndarray  # (K, pairs) the likelihood with no edge in that condition, over the model's


def weigh(
    z: np.ndarray, null: Null, dictionary: Dictionary, shares: np.ndarray, *, fitting: bool = False
) -> Evidence:
    """Weigh (K, pairs) standard scores, given (strengths, patterns) shares over the null's.

    Unless `fitting`, there are no `logs`, and classes that add nothing to `present` are skipped.
    """
    (conditions, pairs), chains = z.shape, dictionary.chains
    mean, spread = dictionary.means[:, None], dictionary.spreads[:, None]
    # Each log ratio is linear in a few terms: a score's in z², z and 1, a steady edge's in sums.
    shift, variance, wider = mean * null.gains, 1 + (spread * null.gains) ** 2, 1 + spread**2
    each = [1 - 1 / variance, 2 * shift / variance, -(shift**2) / variance - np.log(variance)]
    steady = [1 - 1 / wider, 2 * mean / wider, -(mean**2) / wider, -np.log(wider)]
    with np.errstate(divide="ignore"):
        numbers = np.stack(each, -1) / 2, np.hstack(steady) / 2, np.log(shares)
    scores, sums = padded(z), padded(_whitened_sums(z, null))
    logs = np.empty((*shares.shape, scores.shape[1] * fitting), np.float32)
    found = Evidence(logs, np.zeros_like(scores), np.zeros_like(scores))
    scratch = (aligned_zeros((*shape, LANES)) for shape in [(3, conditions), chains.orders.shape])
    given = *(x.astype(np.float32) for x in numbers), chains, _TINY if fitting else _NEGLIGIBLE
    _weigh(scores, sums, *given, *scratch, aligned_zeros((shares.shape[1], LANES)), found)
    return Evidence(*(array[..., :pairs] for array in found))


def _whitened_sums(z: np.ndarray, null: Null) -> np.ndarray:
    """(5, pairs): zᵀR⁻¹z, gᵀR⁻¹z, gᵀR⁻¹g, the scores' count, and ln(N(0, I) / N(0, R))."""
    (ways, way), scores = ways_of(~np.isnan(z)), np.nan_to_num(z)
    # An unseen condition gets a row of the identity, and with a score of 0 it adds nothing.
    correlations = np.where(ways[:, :, None] & ways[:, None], null.correlation, np.eye(len(z)))
    precisions, gains = np.linalg.inv(correlations), ways * null.gains
    if len(ways) == 1:
        whitened = precisions[0] @ scores
    else:
        whitened = (precisions[way] @ scores.T[:, :, None])[:, :, 0].T
    squares = np.einsum("ij,ij->j", whitened, scores)
    log_determinants = np.linalg.slogdet(correlations)[1]
    excess = squares - np.einsum("ij,ij->j", scores, scores) + log_determinants[way]
    lengths = np.einsum("wi,wij,wj->w", gains, precisions, gains)
    return np.array([squares, null.gains @ whitened, lengths[way], ways.sum(1)[way], excess / 2])


@device
def _weight(log_ratio: Lanes, least: float) -> Lanes:
    return where(log_ratio > least, exp(maximum(log_ratio, _TINY)), 0)


@kernel
def _weigh(
    z: np.ndarray,
    sums: np.ndarray,
    each: np.ndarray,
    steady: np.ndarray,
    log_shares: np.ndarray,
    chains: Chains,
    least: float,
    scratch: np.ndarray,
    filtered: np.ndarray,
    logs: np.ndarray,
    found: Evidence,
) -> None:
    """Fill `found`, LANES pairs at a time. Sums are kept relative to the likeliest class so far."""
    (conditions, pairs), patterns, zero = z.shape, len(logs), splat(np.float32(0))
    absent, present, own = scratch[0], scratch[1], scratch[2]
    for at in range(0, pairs, LANES):
        best, total, independent = zero, zero + 1, load(sums, 4 * pairs + at)
        for s, log_share in enumerate(log_shares):
            # Each score's two likelihoods are kept over the larger, whose logs add up in `common`.
            common, everywhere = independent, zero + log_share[0]
            for term in range(4):
                everywhere = fma(load(sums, term * pairs + at), steady[s, term], everywhere)
            store(logs, 0, everywhere)
            for k in range(conditions):
                score = load(z, k * pairs + at)
                ratio = fma(fma(score, each[s, k, 0], each[s, k, 1]), score, each[s, k, 2])
                ratio = where(abs(score) >= 0, ratio, 0)
                smaller = exp(maximum(0 - abs(ratio), -30))
                store(absent, k * LANES, where(ratio > 0, smaller, 1))
                store(present, k * LANES, where(ratio > 0, 1, smaller))
                store(logs, (1 + k) * LANES, ratio + independent + log_share[1 + k])
                common += maximum(ratio, 0)
            for pattern in range(1 + conditions, patterns):
                bound = common + log_share[pattern]
                if found.logs.size or bits(bound - best > least):
                    bound += forward(chains, pattern - 1 - conditions, absent, present, filtered)
                store(logs, pattern * LANES, bound)

            highest = zero - np.inf
            for pattern in range(patterns):
                highest = maximum(load(logs, pattern * LANES), highest)
                if found.logs.size:
                    cell = (s * patterns + pattern) * pairs + at
                    store(found.logs, cell, load(logs, pattern * LANES))
            if not bits(highest - best > least):
                continue
            earlier, best = _weight(best - maximum(highest, best), least), maximum(highest, best)
            everywhere = _weight(everywhere - best, least)
            total = fma(total, earlier, everywhere)
            for pattern in range(1, patterns):
                weight = _weight(load(logs, pattern * LANES) - best, least)
                total += weight
                if pattern <= conditions:
                    store(own, (pattern - 1) * LANES, everywhere + weight)
                elif bits(weight > 0):
                    backward(chains, pattern - 1 - conditions, filtered, weight, own)
            for k in range(conditions):
                cell, edge = k * pairs + at, load(own, k * LANES)
                without = edge * (load(absent, k * LANES) / load(present, k * LANES))
                store(found.present, cell, fma(load(found.present, cell), earlier, edge))
                store(found.bereft, cell, fma(load(found.bereft, cell), earlier, without))
        for cell in range(at, conditions * pairs, pairs):
            edge = where(load(found.present, cell) < total, load(found.present, cell) / total, 1)
            store(found.present, cell, edge)
            store(found.bereft, cell, 1 - edge + load(found.bereft, cell) / total)
