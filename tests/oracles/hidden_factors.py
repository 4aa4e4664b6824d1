"""Shrinking the leading components, by a full singular value decomposition."""

import numpy as np
from scipy import optimize, stats


def correlations_without_factors(x, count):
    """Correlations of x (n, p), their `count` largest eigenvalues set to the rest's mean."""
    axes, spectrum, _ = np.linalg.svd(np.corrcoef(x.T))
    spectrum[:count] = spectrum[count:].mean()
    covariance = axes * spectrum @ axes.T
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def _large(values, p, n, dilution):
    weights = np.zeros(len(values))
    for k in range(min(n // 2, p - 1)):
        ratio, bulk = p / (n - 1 - k), values[k + 1 :].sum() / (p - k - 1)
        hub, noise = max(5, 1.5 * np.log(p)), 2.5 * bulk * ratio**0.5
        shares = 0.8 * dilution(k), dilution(k)
        sizes = [max(np.hypot(share * hub, noise), share * p / 100) for share in shares]
        ends = [size + ratio * bulk * size / (size - bulk) for size in sizes]
        weights[k] = min(np.interp(values[k], ends, [0, 1]), weights[k - 1] if k else 1)
    return weights


def _weights(values, p, n):
    def left(k):
        return values[k:].sum() / (p - k)

    stepped = np.zeros(len(values))
    for k, size in enumerate(_large(values, p, n, lambda k: max(left(k), 0.45))[:-1]):
        step = np.interp(values[k] / values[k + 1], [1.1, 1.3], [0, 1])
        stepped[: k + 1] = np.maximum(stepped[: k + 1], size * step)
    return np.maximum(_large(values, p, n, lambda k: left(k + 1) ** 0.5), stepped), stepped


def shrunk_correlations(x):
    """The correlations and effective samples that `auto` leaves of x (n, p ≤ 2,048)."""
    n, p = x.shape
    axes, values, _ = np.linalg.svd(np.corrcoef(x.T))
    axes, values = axes[:, : n - 1], values[: n - 1]
    weights, stepped = _weights(values, p, n)
    ordinary = values @ (1 - weights) / (p - weights.sum())
    edge = max((1 - weights) * values + weights * ordinary)

    def treated(cap, rise):
        own = np.array([min(1, np.sqrt(edge / value)) for value in values]) * rise
        capped, level = np.minimum(values, cap), (1 - own) * ordinary + own * min(cap, edge)
        new = np.minimum((1 - weights) * capped + weights * level, capped)
        left = n - sum((1 - own) * weights * (1 - new / new.mean()).clip(0))
        covariance = axes * new @ axes.T
        lengths = np.sqrt(np.diag(covariance))
        excess = p * sum(new**2) / sum(new) ** 2 - 1 - (p - 1) / (left - 1)
        return covariance / np.outer(lengths, lengths), left, excess

    pairs = np.triu_indices(p, 1)
    r, left, total = treated(np.inf, 0)
    width = np.log(1 - np.median(r[pairs] ** 2)) / np.log(1 - stats.beta.median(0.5, left / 2 - 1))
    dense, tolerated = (p - 30) * (width - 1) / (left - 1), 0.25 + 0.02 * p / n
    rise = max(dense, 0) ** 2 / (dense**2 + 4 * tolerated**2)
    signs = 0.3 * np.clip(dense / tolerated, 0, 1) ** 2 + (sum(weights) - sum(stepped)) / 8
    rise = max(rise, min(signs, 0.5) * np.clip((60 - left) / 25, 0, 1))
    if dense <= tolerated:
        return treated(np.inf, rise)[:2]
    tail, cap = 1 - tolerated / dense, np.median(values)

    def beyond(cap):
        return treated(cap, rise)[2] - (1 - tail) * total

    if beyond(cap) < 0:
        cap = optimize.brentq(beyond, cap, values[0])
    r, left, _ = treated(cap, rise)
    return r, 1 + 1 / ((1 - tail) / (left - 1) + tail * max(np.mean(r[pairs] ** 2), 1 / (left - 1)))
