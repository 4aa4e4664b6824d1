"""Forward selection by one regression for each candidate and step."""

import numpy as np
from scipy import stats


def left_by(correlations, weights):
    """The covariances that are left by some genes, each measured with the variance 1 / weight."""
    given = list(weights)
    noisy = correlations[np.ix_(given, given)] + np.diag([1 / w - 1 for w in weights.values()])
    return correlations - correlations[:, given] @ np.linalg.solve(noisy, correlations[given])


def _sums(data, gene, weights):
    """(2, p): every gene's Stouffer sum, squared, and its sum of squares."""
    z = []
    for x in data:
        left = left_by(np.corrcoef(x.T), weights)
        r = left[gene] / np.sqrt(np.maximum(left[gene, gene] * left.diagonal(), 1e-12))
        z.append(r / np.sqrt(1 - 2 / 3 * r**2) * np.sqrt(len(x) - sum(weights.values()) - 3))
    roots = np.sqrt([len(x) - 3 for x in data])
    return np.array([(roots @ z) ** 2 / (roots @ roots), np.sum(np.square(z), axis=0)])


def statistics(data, gene, weights):
    """Each gene's larger statistic over its cut, and its due weight, given the other neighbours."""
    sums = _sums(data, gene, weights)
    for member in weights:
        others = {other: w for other, w in weights.items() if other != member}
        sums[:, member] = _sums(data, gene, others)[:, member]
    sums[:, gene] = 0
    tails = np.array([0.5, 0.0005])[:, None, None] / (data[0].shape[1] - 1)
    cuts, sure = stats.chi2.isf(tails, [[1], [len(data)]])
    return (sums / cuts).max(axis=0), ((sums - cuts) / (sure - cuts)).max(axis=0).clip(0, 1)


def forward_neighbours(data, gene, cap):
    """Their weights, by gene, in the order of entry."""
    weights = {}
    for _ in range(6 * cap):
        ratios, due = statistics(data, gene, weights)
        newcomers = [j for j in np.flatnonzero(due > 0.02) if j not in weights]
        gaps = {j: abs(due[j] - w) for j, w in weights.items() if abs(due[j] - w) > 0.02}
        if newcomers and len(weights) < cap:
            chosen = int(max(newcomers, key=ratios.__getitem__))
        elif gaps:
            chosen = max(sorted(gaps), key=gaps.get)
        else:
            break
        weights[chosen] = due[chosen]
        if due[chosen] <= 0.02:
            del weights[chosen]
    return weights
