"""A question about a pair's correlations in K conditions, as one score.

With Fisher's z_k and the precisions w_k, a contrast with codes c_k has the score

    t = Σ w c̃ z / √(Σ w c̃²),    c̃ = c less its weighted mean within each stratum,

which is the weighted regression of z on the codes. Without codes it asks whether the z differ at
all, by Cochran's Q = Σ w (z − z̄)² with f degrees of freedom, and t = √Q − √f + 1. The tail of that
is about a normal score's at any f, so a pair that few conditions test compares with the rest.
"""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

_TINY = 1e-9


@dataclass(frozen=True)
class Contrast:
    """Arrays have the conditions first. A precision of 0 marks where a pair is not tested."""

    strata: tuple[tuple[int, ...], ...]
    """The conditions that are compared with each other. Without codes there is one stratum."""
    codes: tuple[float, ...] | None = None
    is_line: bool = False
    """Whether the codes are times, so that the sides are the two ends of a fitted line."""
    shown: "Contrast | None" = None
    """The contrast whose sides are reported, if not its own."""

    def scores(self, z: np.ndarray, precision: np.ndarray) -> np.ndarray:
        if self.codes is not None:
            coefficients = self.coefficients(precision)
            return reduce(add, (coefficients[k] * z[k] for s in self.strata for k in s))
        gaps = z - _mean(z, precision)
        spread = _weighted_sum(np.square(gaps, out=gaps), precision)
        freedom = np.maximum((precision > 0).sum(axis=0, dtype=np.int16) - np.float32(1), 1)
        return np.maximum(np.sqrt(spread) - np.sqrt(freedom) + 1, 0)

    def coefficients(self, precision: np.ndarray) -> np.ndarray:
        """Of the z in a score with codes. They are all 0 where nothing is left to compare."""
        codes = _along(self.codes or (), precision)
        centred = np.zeros_like(precision)
        for stratum in map(list, self.strata):
            own = precision[stratum]
            several = (own > 0).sum(axis=0) > 1
            centred[stratum] = (codes[stratum] - _mean(codes[stratum], own)) * several
        return precision * centred / np.sqrt((precision * centred**2).sum(axis=0) + _TINY)

    def separation(self, z: np.ndarray, precision: np.ndarray) -> float:
        """About the mean score of a pair whose true (K,) z are these, if it is large."""
        if self.codes is not None:
            return float(self.scores(z, precision))
        spread, freedom = precision @ (z - _mean(z, precision)) ** 2, len(z) - 1
        # Noise adds to Q what the score then takes away, at the 5 standard errors that matter.
        return float(np.sqrt(spread) * (np.sqrt(24 + freedom) - np.sqrt(freedom) + 1) / 5)

    def squared_gaps(self, r: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """The squared difference between the sides that the correlations `r` amount to."""
        if self.codes is None:
            return ((r - _mean(r, precision)) ** 2 / _rest(precision) ** 2 * (precision > 0)).max(
                axis=0
            )
        pattern = _along(tuple(self.patterns(np.ones(len(r)))[0]), precision)
        return self.scores(r, precision) ** 2 / (self.scores(pattern, precision) ** 2 + _TINY)

    def tests(self, tested: np.ndarray) -> np.ndarray:
        """Whether what is `tested` (K, ...) in some conditions has a score."""
        return np.any([tested[list(stratum)].sum(axis=0) > 1 for stratum in self.strata], axis=0)

    def overlap(self, links: np.ndarray, precision: np.ndarray) -> float:
        """What subjects who recur add to a score's variance, for genes that are wholly stable.

        `links` (K, K) are those of `Recurrence`, and `precision` is (K,).
        """
        if self.codes is None:
            pooled = np.sqrt(precision / precision.sum())
            return float(-pooled @ links @ pooled / (len(links) - 1))
        weights = self.coefficients(precision) / np.sqrt(precision)
        return float(weights @ links @ weights)

    def sides(self, precision: np.ndarray, standout: np.ndarray) -> np.ndarray:
        """(2, K, units): each condition's weight in the estimates of the sides A and B.

        Without codes, A is the condition that stands out in each unit, and B is all the others.
        """
        if self.shown is not None:
            return self.shown.sides(precision, standout)
        if self.is_line:
            return self._fitted_ends(precision)
        if self.codes is None:
            own = np.arange(len(precision))[:, None] == standout
            weights = np.array([own, ~own]) * precision
        else:
            coefficients = self.coefficients(precision)
            weights = np.maximum([coefficients, -coefficients], 0)
        return weights / (weights.sum(axis=1, keepdims=True) + _TINY)

    def _fitted_ends(self, precision: np.ndarray) -> np.ndarray:
        """The line's values at the highest and the lowest code that are tested."""
        codes, slope = _along(self.codes or (), precision), self.coefficients(precision)
        slope = slope / ((slope * codes).sum(axis=0) + _TINY)
        offsets = np.where(precision > 0, codes - _mean(codes, precision), 0)
        ends = np.array([offsets.max(axis=0), offsets.min(axis=0)])
        return precision / (precision.sum(axis=0) + _TINY) + ends[:, None] * slope

    def patterns(self, precision: np.ndarray) -> np.ndarray:
        """(sides, K) the z of a pair that is 1 on side A only, and with codes of one on B only.

        `precision` is (K,).
        """
        if self.codes is None:
            return np.eye(len(precision))[[np.argsort(precision)[len(precision) // 2]]]
        patterns, codes = np.zeros((2, len(precision))), np.array(self.codes)
        for stratum in map(list, self.strata):
            own = codes[stratum]
            patterns[:, stratum] = own - own.min(), own.max() - own
        return patterns / patterns.max()


def departures(z: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """(K, ...) each condition's squared score against all the others together."""
    return (z - _mean(z, precision)) ** 2 * precision / _rest(precision)


def narrowed(z: np.ndarray, precision: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """(K, ...) z whose differences have their variance divided by 1 + `excess`."""
    mean = _mean(z, precision)
    return np.where(precision > 0, mean + (z - mean) / np.sqrt(1 + excess), z)


def _rest(precision: np.ndarray) -> np.ndarray:
    """The other conditions' share of the precision, or 1 if there is no other."""
    rest = 1 - precision / (precision.sum(axis=0) + _TINY)
    return np.where(rest > 1e-5, rest, 1)


def _mean(values: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return _weighted_sum(values, precision) / (precision.sum(axis=0) + _TINY)


def _weighted_sum(values: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return np.einsum("k...,k...->...", values, precision)


def _along(values: tuple[float, ...], like: np.ndarray) -> np.ndarray:
    return np.array(values, like.dtype).reshape(-1, *[1] * (like.ndim - 1))
