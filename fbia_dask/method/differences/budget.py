"""Spending the error where edges are.

A pair can hardly differ unless it is an edge somewhere. Its score in the stacked samples tells, and
is blind to the conditions, so it may weight Benjamini and Hochberg's test (Genovese, Roeder and
Wasserman 2006). Among m pairs, the one of rank r by that score gets the share

    s / m + (1 − s) · max(r, plateau)^−1.5 / sum

of the error. The even part s finds an edge that changes sign, whose stacked score is near 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

EVEN_SHARE = 0.1
"""Any share from 0.05 to 0.3 moves the score that a pair needs by under 0.2."""
_DECAY = 1.5  # the shares have a finite sum, yet the weak edges of a small study keep some
_POWER = 0.8
STACKED_GRID = np.linspace(0, 12, 121)
_NODES = special.ndtri((np.arange(40) + 0.5) / 40)


def score_exceeded_by(count: float, pairs: int) -> float:
    """The absolute score that so many of the pairs exceed by chance."""
    return float(-special.ndtri(min(count / max(pairs, 1), 1) / 2))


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

    def shares(self, stacked: np.ndarray) -> np.ndarray:
        """Of pairs with these absolute stacked scores. Those of all pairs sum to at most 1."""
        ranks = np.searchsorted(-self.leading, -stacked, "right").astype(float)
        last = self.leading.min(initial=np.inf)
        # Below the leading pairs, ranks follow a normal curve that is as wide as they show.
        scale = score_exceeded_by(len(self.leading), self.pairs) / max(last, 1e-9)
        ranks = np.where(stacked < last, 2 * special.ndtr(-stacked * scale) * self.pairs, ranks)
        flat = min(self.plateau, self.pairs)
        total = flat + flat * (1 - (flat / max(self.pairs, 1)) ** (_DECAY - 1)) / (_DECAY - 1)
        weighted = np.maximum(ranks / max(flat, 1), 1) ** -_DECAY / max(total, 1)
        return EVEN_SHARE / max(self.pairs, 1) + (1 - EVEN_SHARE) * weighted


def weighted_q_values(p: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Benjamini–Hochberg's, given each test's share of the error. Others may be left out."""
    order = np.argsort(-p / shares, kind="stable")
    q = np.empty(len(p))
    q[order] = np.minimum.accumulate((p / shares)[order] / np.arange(len(p), 0, -1))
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
