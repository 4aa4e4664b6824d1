"""P-values from permuted scores, which are pooled over all the pairs or units of a level.

A few hundred permutations of thousands of units reach the small p-values that a multiple test
needs (Storey and Tibshirani 2003). The pooled null holds for the units on average, which is what a
false discovery rate asks.
"""

from dataclasses import dataclass

import numpy as np

_STEP, BINS = 0.02, 2000
_SCORES = np.arange(BINS) * _STEP
_LEAST_COUNTED = 1.5  # counting the bulk of the pairs' scores would take most of the time
_UNIT_SHIFT = 5  # no unit's score is further below 0
_FITTED_DRAWS = (1000, 30)  # a tail is continued from between the draws of these ranks


def unit_scores(sums: np.ndarray) -> np.ndarray:
    """Sums of fourth powers (draws, units) on a common scale, about normal in the null.

    The true labels count as one of the draws, so that they stay exchangeable with the rest.
    """
    roots = sums ** (1 / 6)  # Wilson and Hilferty's cube root, of a sum of squares
    return (roots - roots.mean(axis=0)) / (roots.std(axis=0) + 1e-9)


def _bins(scores: np.ndarray) -> np.ndarray:
    return (scores * (1 / _STEP)).clip(0, BINS - 1).astype(np.intp)


def count_units(scores: np.ndarray) -> np.ndarray:
    return np.bincount(_bins(scores + _UNIT_SHIFT).ravel(), minlength=BINS)


def unit_p_values(scores: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The share of the permuted scores that reach the bin of each observed one."""
    beyond = counts[::-1].cumsum()[::-1]
    return (1 + beyond[_bins(scores + _UNIT_SHIFT)]) / (1 + beyond[0])


def count_pairs(sizes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A histogram of (draws, pairs) absolute scores, in which each pair counts by its weight."""
    large = np.flatnonzero(sizes >= _LEAST_COUNTED)
    found = _bins(sizes.ravel()[large]), weights[large % len(weights)]
    counts = np.bincount(*found, minlength=BINS).astype(float)
    counts[0] = len(sizes) * weights.sum() - counts.sum()
    return counts


@dataclass(frozen=True)
class PairNull:
    """The tail of the pairs' absolute scores."""

    log_p: np.ndarray
    """(BINS,) falling, at evenly spaced scores."""

    @classmethod
    def of(cls, counts: np.ndarray, draws: int) -> "PairNull":
        """From `count_pairs` of that many scores in all.

        Beyond them the tail is continued as an exponential one. That is the heaviest that Fisher's
        z has, so it errs on the safe side.
        """
        beyond = counts[::-1].cumsum()[::-1] / max(counts.sum(), 1e-300)
        log_p, first = np.log(beyond + 1e-300), round(_LEAST_COUNTED / _STEP)
        if beyond[first] * draws < 2 * _FITTED_DRAWS[1]:  # no score was large: none is significant
            return cls(np.zeros(BINS))
        log_p[:first] = log_p[first] * (np.arange(first) / first) ** 1.5
        inner, outer = (max((beyond * draws >= rank).sum() - 1, first) for rank in _FITTED_DRAWS)
        inner = min(inner, outer - 10)
        slope = min((log_p[outer] - log_p[inner]) / (outer - inner), -_STEP)
        log_p[outer:] = log_p[outer] + slope * np.arange(BINS - outer)
        return cls(log_p)

    def p_values(self, scores: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(np.abs(scores), _SCORES, self.log_p))

    def needed(self, p: np.ndarray) -> np.ndarray:
        """The score that has each p-value."""
        return np.interp(-np.log(p), -self.log_p, _SCORES)
