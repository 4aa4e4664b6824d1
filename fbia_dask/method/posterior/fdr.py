"""The Bayesian false discovery rate: the mean of 1 − P(edge) over a condition's edges called.

A condition has up to three families of pairs: those tested everywhere, in several conditions, and
in it alone. Each keeps the rate, or sure shared edges would pay for doubtful ones of its own genes.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

# Bins follow the bits of 1 − P in float32: 128 to each doubling, from 2⁻²⁴ to 1.
_SHIFT = 16
_FIRST = (127 - 24) << 7
BINS = 24 * 128 + 1


def _bins(probabilities: np.ndarray) -> np.ndarray:
    doubt = np.float32(1) - np.asarray(probabilities, np.float32)
    return np.maximum((doubt.view(np.int32) >> _SHIFT) - _FIRST, 0)


def _doubts() -> np.ndarray:
    """(BINS,) the middle of each bin."""
    bits = ((np.arange(BINS, dtype=np.int32) + _FIRST) << _SHIFT) + (1 << _SHIFT - 1)
    return np.minimum(bits.view(np.float32).astype(float), 1)


def family_of(scores: np.ndarray) -> np.ndarray:
    """(pairs,) 0 if tested everywhere, 1 in several, 2 in one; (K, pairs) NaNs are untested."""
    tested = (~np.isnan(scores)).sum(axis=0)
    return np.select([tested == len(scores), tested > 1], [0, 1], 2)


def families(scores: np.ndarray) -> np.ndarray:
    """(K, pairs) the row that each score has among the 3 K histograms."""
    return np.arange(len(scores))[:, None] + len(scores) * family_of(scores)


def histogram(probabilities: np.ndarray, *, gaps: bool = False) -> np.ndarray:
    """Count (K, pairs) probabilities, surest first, in (K, BINS), or (3 K, BINS) with `gaps`."""
    rows, tested = len(probabilities) * (3 if gaps else 1), ~np.isnan(probabilities)
    cells = families(probabilities)[tested] * BINS + _bins(probabilities[tested])
    return np.bincount(cells, minlength=rows * BINS).reshape(rows, BINS)


@dataclass(frozen=True)
class BayesianFdr:
    q: np.ndarray
    """(families, BINS) the rate when a bin and all surer ones are called, and at least ½ − P.
    Format 1 has one row, for all conditions together."""

    def q_values(self, probabilities: np.ndarray, rows: np.ndarray | int) -> np.ndarray:
        """Look up each probability in its row from `families`: its condition, without gaps."""
        return self.q[rows if len(self.q) > 1 else 0, _bins(probabilities)]

    def cut(self, alpha: float) -> float:
        """The least float32 probability that some condition calls at `alpha`; inf if none does."""

        def probability(bits: int) -> np.ndarray:
            return np.array(bits, np.int32).view(np.float32)

        def called(bits: int) -> bool:
            return bool(self.q[:, _bins(probability(bits))].min() <= alpha)

        ordered = range(int(np.float32(1).view(np.int32)) + 1)  # as their bits are
        first = bisect_left(ordered, True, key=called)
        return float(probability(first)) if first < len(ordered) else np.inf


def bayesian_fdr(counts: np.ndarray) -> BayesianFdr:
    """The q-values of all bins, from the sum of the tiles' histograms."""
    return BayesianFdr(np.array([_q_table(row) for row in np.atleast_2d(counts)]))


def _q_table(counts: np.ndarray) -> np.ndarray:
    called, doubts = np.cumsum(counts), _doubts()
    q = np.cumsum(counts * doubts) / np.maximum(called, 1)
    q[called == 0] = doubts[np.argmax(counts > 0)] if counts.any() else 1  # nothing is this sure
    # Thousands of sure edges would otherwise pay for calling pairs that are almost surely absent.
    return np.maximum.accumulate(np.maximum(q, doubts - 0.5))
