"""The terms of a configuration's weight that do not depend on the scores.

A configuration gives each condition a label. Its weight is a prior times, for each non-empty
cluster of m scores, m^(-1/2) (2π)^(-m/2) Γ(h) (SS/2 + b2)^(-h), where h = (m - 1)/2 + a2.
Kernels multiply the scores by `Model.scale`, which leaves them only (1 + SS)^(-h) to compute.

SS is a cluster's sum of squares about its mean. This is the paper's equation 5, with the temporal
prior of its equation 4 or the spatial one of its equation 10.
"""

import math
from dataclasses import dataclass

import numpy as np


def _log_gamma(start: float, count: int, step: float = 1.0) -> np.ndarray:
    return np.array([math.lgamma(start + step * i) for i in range(count)])


@dataclass(frozen=True)
class Model:
    """The clustering of K scores."""

    conditions: int
    temporal: bool
    step_prior: tuple[float, ...]  # prior counts of steps of size 0, 1 and, with 3 components, 2
    a2: float
    b2: float

    @property
    def components(self) -> int:
        return len(self.step_prior)

    @property
    def scale(self) -> float:
        return (2 * self.b2) ** -0.5

    def exponents(self) -> np.ndarray:
        """h for clusters of 0 to K scores."""
        return (np.arange(self.conditions + 1) - 1) / 2 + self.a2

    def log_cluster_constants(self) -> np.ndarray:
        """For clusters of 0 to K scores, without the terms that all configurations share."""
        sizes = np.arange(1, self.conditions + 1)
        gammas = _log_gamma(self.a2, self.conditions, 0.5)
        return np.append(0, gammas - np.log(sizes) / 2 - (self.a2 - 0.5) * math.log(self.b2))

    def log_prior_of_steps(self, single: np.ndarray, double: np.ndarray) -> np.ndarray:
        """The log prior, up to a constant, given the numbers of steps of size 1 and 2."""
        steps = self.conditions - self.temporal
        counts = (steps - single - double, single, double)[: self.components]
        terms = [
            _log_gamma(prior, steps + 1)[count] - math.lgamma(prior)
            for prior, count in zip(self.step_prior, counts, strict=True)
        ]
        return np.sum(terms, axis=0)

    def log_prior_of_sizes(self, middle: np.ndarray, last: np.ndarray) -> np.ndarray:
        """The spatial log prior, given how many conditions have labels 1 and 2.

        Steps are counted from the commonest label. The middle label wins a tie, and a tie between
        the outer two changes no count, so reversing the labels never changes the prior.
        """
        first = self.conditions - middle - last
        central = middle >= np.maximum(first, last)
        single = np.where(central, first + last, middle)
        return self.log_prior_of_steps(single, np.where(central, 0, np.minimum(first, last)))

    def log_prior(self, middle: np.ndarray, last: np.ndarray) -> np.ndarray:
        """The log prior of configurations, given the bit sets of conditions labelled 1 and 2."""
        if not self.temporal:
            return self.log_prior_of_sizes(set_sizes(middle), set_sizes(last))
        adjacent = (1 << (self.conditions - 1)) - 1
        single = (middle ^ (middle >> 1)) & adjacent
        double = (last ^ (last >> 1)) & adjacent & ~single
        return self.log_prior_of_steps(set_sizes(single), set_sizes(double))


def set_sizes(sets: np.ndarray) -> np.ndarray:
    """How many conditions each bit set holds."""
    return np.bitwise_count(sets).astype(np.int32)


def stouffer_scales(weights: np.ndarray) -> np.ndarray:
    """1 / √Σw² for every bit set of conditions; 0 for the empty one."""
    squares = np.zeros(1)
    for weight in weights:
        squares = np.append(squares, squares + float(weight) ** 2)
    return np.append(0, squares[1:] ** -0.5).astype(np.float32)
