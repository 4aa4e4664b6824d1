"""Forward selection by one least-squares fit per step."""

import numpy as np
from scipy import stats


def residuals(x, given):
    """What a regression on the columns `given` leaves of each column of x (n, p)."""
    design = np.column_stack([np.ones(len(x)), x[:, given]])
    return x - design @ np.linalg.lstsq(design, x, rcond=None)[0]


def statistics(data, gene, chosen):
    """Each gene's larger statistic over its cut, given the chosen; 0 for those and the gene."""
    p = data[0].shape[1]
    weights, tail = np.sqrt([len(x) - 3 for x in data]), 0.05 / (p - 1)
    others, z = np.setdiff1d(np.arange(p), [gene, *chosen]), []
    for x in data:
        left = residuals(x, chosen)[:, [gene, *others]]
        left /= np.linalg.norm(left, axis=0)
        r = left[:, 0] @ left[:, 1:]
        z.append(r / np.sqrt(1 - 2 / 3 * r**2) * np.sqrt(len(x) - len(chosen) - 3))
    stouffer, found = weights @ z / np.linalg.norm(weights), np.zeros(p)
    found[others] = np.maximum(
        (stouffer / stats.norm.isf(tail / 2)) ** 2,
        np.sum(np.square(z), axis=0) / stats.chi2.isf(tail, len(data)),
    )
    return found


def forward_neighbours(data, gene, cap):
    chosen = []
    while len(chosen) < cap and (found := statistics(data, gene, chosen)).max() >= 1:
        chosen.append(int(found.argmax()))
    return chosen
