"""Edge probabilities by summing over every class and every pattern of presence."""

import itertools

import numpy as np
from scipy import stats
from scipy.special import logsumexp


def exact_normal_scores(psi, n):
    """The normal quantile of the t-test's p-value for the correlation behind a Fisher score."""
    t = np.sinh(psi / np.sqrt(n - 3)) * np.sqrt(n - 2)
    return np.sign(psi) * stats.norm.isf(stats.t.sf(abs(t), n - 2))


def chain_probability(present, order, rates):
    steps = present[order]
    on = rates[np.arange(len(steps)), np.r_[0, steps[:-1]]]
    return np.where(steps, on, 1 - on).prod()


def edge_probabilities(z, seen, correlation, gains, dictionary, shares):
    """From (pairs, K) standard scores, of which only the conditions `seen` count.

    Returns (pairs, K) probabilities, and the likelihood ratios of each condition having no edge.
    """
    conditions, within = z.shape[1], correlation[np.ix_(seen, seen)]
    patterns = np.array(list(itertools.product([0, 1], repeat=conditions)))
    chained = [
        [chain_probability(x, *c) for x in patterns] for c in zip(*dictionary.chains, strict=True)
    ]
    alone = patterns.T * (patterns.sum(axis=1) == 1)
    priors = np.vstack([alone, np.reshape(chained, (-1, len(patterns)))])
    logs = [stats.multivariate_normal(cov=within).logpdf(z[:, seen])[None]]
    edges, removals = [patterns[:1]], [np.zeros((1, *z.shape))]
    for mean, spread, share in zip(dictionary.means, dictionary.spreads, shares, strict=True):
        on, off = (
            stats.norm.logpdf(z, mean * gains, np.hypot(1, spread * gains)),
            stats.norm.logpdf(z),
        )
        steady = stats.multivariate_normal(mean * gains[seen], within * (1 + spread**2))
        own = np.where(patterns[:, None], on, off)[..., seen].sum(axis=2)
        with np.errstate(divide="ignore"):
            logs += [np.log(share[0]) + steady.logpdf(z[:, seen])[None]]
            logs += [np.log(share[1:] @ priors)[:, None] + own]
        edges += [patterns[-1:], patterns]
        removals += [x[:, None] * (off - on) * seen for x in edges[-2:]]
    logs = np.vstack(logs) - logsumexp(np.vstack(logs), axis=0)
    return np.exp(logs).T @ np.vstack(edges), np.exp(logs[..., None] + np.vstack(removals)).sum(
        axis=0
    )


def bayesian_q_values(doubts, cuts):
    """For each cut on the doubt 1 − P: the mean doubt up to it, and no less than ½ − P."""
    return np.array([max(doubts[doubts <= cut].mean(), cut - 0.5) for cut in cuts])
