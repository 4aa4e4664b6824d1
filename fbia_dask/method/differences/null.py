"""P-values from permuted scores, which are pooled over all the pairs or units of a level.

A few hundred permutations of thousands of units reach the small p-values that a multiple test
needs (Storey and Tibshirani 2003). The pooled null holds for the units on average, which is what a
false discovery rate asks.
"""

from dataclasses import dataclass

import numpy as np

from fbia_dask.method.kernels.compiled import kernel

_STEP, BINS = 0.02, 2000
_SCORES = np.arange(BINS) * _STEP
_LEAST_FITTED = 1.5  # no tail is continued from a lower score
_UNIT_SHIFT = 5  # no unit's score is further below 0
_FITTED_DRAWS = (1000, 30)  # a tail is continued from between the draws of these ranks


def unit_scores(sums: np.ndarray) -> np.ndarray:
    """Sums of fourth powers (draws, units) on a common scale, about normal in the null.

    The true labels count as one of the draws, so that they stay exchangeable with the rest.
    """
    # This is Wilson and Hilferty's cube root of a sum of squares. numpy's power is much slower.
    roots = np.exp(np.log(sums + 1e-30) / 6)
    return (roots - roots.mean(axis=0)) / (roots.std(axis=0) + 1e-9)


def _bins(scores: np.ndarray) -> np.ndarray:
    return (scores * (1 / _STEP)).clip(0, BINS - 1).astype(np.intp)


def count_units(scores: np.ndarray) -> np.ndarray:
    return np.bincount(_bins(scores + _UNIT_SHIFT).ravel(), minlength=BINS)


def unit_p_values(scores: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The share of the permuted scores that reach the bin of each observed one."""
    beyond = counts[::-1].cumsum()[::-1]
    return (1 + beyond[_bins(scores + _UNIT_SHIFT)]) / (1 + beyond[0])


@kernel
def tally(
    sizes: np.ndarray, units: np.ndarray, weights: np.ndarray, sums: np.ndarray, counts: np.ndarray
) -> None:
    """Add (pairs, draws) absolute scores to their units' (units, draws) `sums` of fourth powers.

    A pair has a weight in each of its (pairs, any) `units`, where −1 is none. With the sum of those
    its permuted scores go into the histogram `counts`.
    """
    for pair, weight in enumerate(weights):
        drawn, total = sizes[pair], 0.0
        for unit in units[pair]:
            if unit >= 0:
                own, total = sums[unit], total + weight
                for draw in range(len(drawn)):
                    square = drawn[draw] * drawn[draw]
                    own[draw] += weight * square * square
        for size in drawn[1:]:
            place = size * np.float32(1 / _STEP)
            counts[np.uint32(place if place < BINS - 1 else BINS - 1)] += total


@dataclass(frozen=True)
class PairNull:
    """The tail of the pairs' absolute scores."""

    log_p: np.ndarray
    """(BINS,) falling, at evenly spaced scores."""

    @classmethod
    def of(cls, counts: np.ndarray, draws: int) -> "PairNull":
        """From the `tally` of that many scores in all.

        Beyond them the tail is continued as an exponential one. That is the heaviest that Fisher's
        z has, so it errs on the safe side.
        """
        beyond = counts[::-1].cumsum()[::-1] / max(counts.sum(), 1e-300)
        log_p, first = np.log(beyond + 1e-300), round(_LEAST_FITTED / _STEP)
        if beyond[first] * draws < 2 * _FITTED_DRAWS[1]:  # no score was large: none is significant
            return cls(np.zeros(BINS))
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
