"""Spending the error where edges are.

A pair can hardly differ unless it is an edge somewhere. Its score in the stacked samples tells, and
is blind to the conditions, so it may weight Benjamini and Hochberg's test (Genovese, Roeder and
Wasserman 2006). Most of the error is shared by the chance that noise in the contrast would make a
pair look like a sure edge on one side only. Such an edge has a stacked score `ratio` times its
contrast's score, so among m pairs the one with the stacked score x gets

    s / m + (1 − s) · Φ(ratio · x − c √(1 + ratio²)) / sum,

where c is Bonferroni's critical score. The ratio is low for the smaller side, whose edges the stack
hardly shows, and with paired samples. The even part s finds an edge that changes sign, whose
stacked score is near 0. x is taken from the pair's rank, and is the same on a plateau of top ranks.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fbia_dask.method.pvalues import score_exceeded_by

EVEN_SHARE = 0.1
"""Any share from 0.05 to 0.3 moves the score that a pair needs by under 0.2."""
_SURE = 0.05  # false pairs beyond c. Up to 20, recall in the benchmark moves by under 2 points
_RANKS = 2000  # at which the sum is taken
_POWER = 0.8
STACKED_GRID = np.linspace(0, 12, 121)
_NODES = special.ndtri((np.arange(40) + 0.5) / 40)


@dataclass(frozen=True)
class Budget:
    pairs: int
    leading: np.ndarray
    """The highest absolute stacked scores, falling."""
    plateau: int
    """So many pairs may be edges, and get equal shares."""

    @classmethod
    def of(cls, leading: np.ndarray, pairs: int, genes: int) -> "Budget":
        """A sparse network has about an edge for each gene, and a dense one shows that it is."""
        clear = int((leading >= score_exceeded_by(0.05 * genes, pairs)).sum())
        return cls(pairs, leading, max(genes, clear, 1))

    def shares(self, stacked: np.ndarray, ratio: float = 1) -> np.ndarray:
        """Of pairs with these absolute stacked scores. Those of all pairs sum to at most 1."""
        ranks = np.searchsorted(-self.leading, -stacked, "right").astype(float)
        last = self.leading.min(initial=np.inf)
        # Below the leading pairs, ranks follow a normal curve that is as wide as they show.
        scale = score_exceeded_by(max(len(self.leading), 1), self.pairs) / max(last, 1e-9)
        ranks = np.where(stacked < last, 2 * special.ndtr(-stacked * scale) * self.pairs, ranks)
        pairs = max(self.pairs, 1)
        critical = score_exceeded_by(_SURE, pairs) * np.hypot(1, ratio)

        def log_weights(ranks: np.ndarray) -> np.ndarray:
            scores = -special.ndtri(np.minimum(np.maximum(ranks, self.plateau) / pairs, 1) / 2)
            return special.log_ndtr(ratio * scores - critical)

        every = np.append(0, np.geomspace(1, pairs, _RANKS))
        top = log_weights(every[:1])
        total = np.trapezoid(np.exp(log_weights(every) - top), every)
        return EVEN_SHARE / pairs + (1 - EVEN_SHARE) * np.exp(log_weights(ranks) - top) / total


def weighted_q_values(p: np.ndarray, shares: np.ndarray, sides: int = 1) -> np.ndarray:
    """Benjamini–Hochberg's, given each test's share of the error. Others may be left out.

    With two `sides`, these are the pairs that are stronger on one of them. Changes often go mostly
    one way, so a discovery raises the threshold of its own side twice as much, and not the other's.
    After a and b discoveries the thresholds are 2a + 1 and 2b + 1 times the first, which on average
    is the a + b + 1 of the plain test. So about as many pairs are false.
    """
    order = np.argsort(-p / shares, kind="stable")
    steps, q = 1 + sides * np.arange(len(p))[::-1], np.empty(len(p))
    q[order] = np.minimum.accumulate((p / shares)[order] / steps)
    return q.clip(1e-300, 1)


def detectable(needed: np.ndarray, score: float, stacked: float) -> float:
    """The correlation that a pair needs on one side, with 0 on the other, to be found 4 times in 5.

    At Fisher's z = 1 such a pair's contrast has this expected `score`, and its stacked samples
    have that score. `needed` is the contrast's score that suffices at each of `STACKED_GRID`.
    """
    z = np.linspace(0, 3, 301)[:, None]
    cuts = np.interp(np.abs(z * stacked + _NODES), STACKED_GRID, needed)
    power = special.ndtr(z * score - cuts).mean(axis=1)
    return float(np.tanh(np.interp(_POWER, np.maximum.accumulate(power), z[:, 0], right=np.inf)))
