"""Slow, obvious versions of what is computed of modules."""

from itertools import combinations

import numpy as np


def quality(weights, mass, penalty, community):
    same = np.equal.outer(community, community)
    return ((weights - penalty * np.outer(mass, mass)) * same).sum()


def coherence(data, k):
    """`data` has each condition's (samples, genes) of one module."""
    r = [np.corrcoef(x.T) for x in data]
    others = sum(len(x) * each for at, (x, each) in enumerate(zip(data, r, strict=True)) if at != k)
    pairs = list(combinations(range(len(others)), 2))
    return sum(r[k][p] * others[p] for p in pairs) / sum(abs(others[p]) for p in pairs)
