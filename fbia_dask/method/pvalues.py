"""P-values, and the unsigned score Φ⁻¹(1 − p) that the paper's TEDDY analysis makes of them.

Terms of a regression that leave the share x of its residual sum of squares have, by the F-test,

    p = I_x(degrees of freedom left / 2, degrees of freedom tested / 2),

where I is the regularised incomplete beta function. For a partial correlation, x = 1 − ρ².
P-values are passed as logarithms, so that strong evidence does not underflow.
"""

from functools import lru_cache

import numpy as np
from scipy import special

LARGEST_CORRELATION = 1 - 1e-7
"""Correlations are clipped here, so that duplicated genes have finite scores."""

_LARGEST_P = 1 - 1e-6

TABLE_KNOTS = 4096
TABLE_FIRST, TABLE_LAST = np.log(1e-6), np.log(2e3)


def unsigned_score(log_p: np.ndarray) -> np.ndarray:
    """Φ⁻¹(1 − p)"""
    return -special.ndtri_exp(np.minimum(log_p, np.log(_LARGEST_P)))


def log_p_two_sided(z: np.ndarray) -> np.ndarray:
    return np.log(2) + special.log_ndtr(-np.abs(z))


def score_exceeded_by(count: float, pairs: int) -> float:
    """The absolute score that so many of the pairs exceed by chance."""
    return float(-special.ndtri(min(count / max(pairs, 1), 1) / 2))


def log_p_regression(
    unexplained: np.ndarray, df_tested: np.ndarray | int, df_left: np.ndarray | int
) -> np.ndarray:
    """The F-test of terms that leave the share `unexplained` of a residual sum of squares."""
    x = np.clip(unexplained, 1 - LARGEST_CORRELATION**2, 1)
    x, a, b = np.broadcast_arrays(x, np.divide(df_left, 2), np.divide(df_tested, 2))
    p = special.betainc(a, b, x)
    tiny = p < 1e-300
    log_p = np.log(np.where(tiny, 1, p))
    x, a, b = x[tiny], a[tiny], b[tiny]
    series = -np.log1p(-x * (a + b) / (a + 1))  # this far out its terms are all but geometric
    log_p[tiny] = a * np.log(x) + b * np.log1p(-x) - np.log(a) - special.betaln(a, b) + series
    return log_p


def log_p_fisher(z: np.ndarray, n: int) -> np.ndarray:
    """The exact two-sided p-value of Fisher's z from n samples."""
    return log_p_regression(np.cosh(np.minimum(z / np.sqrt(n - 3), 20)) ** -2, 1, n - 2)


@lru_cache(maxsize=2048)
def _table_row(n: int) -> np.ndarray:
    psi = np.exp(np.linspace(TABLE_FIRST, TABLE_LAST, TABLE_KNOTS))
    return unsigned_score(log_p_fisher(psi, n)).astype(np.float32)


def unsigned_table(n: int, largest_separator: int) -> np.ndarray:
    """(largest_separator + 1, TABLE_KNOTS) the t-test's Φ⁻¹(1 − p), at even steps of log |ψ|."""
    return np.stack([_table_row(n - size) for size in range(largest_separator + 1)])


def unsigned_scores(psi: np.ndarray, n: int) -> np.ndarray:
    """Φ⁻¹(1 − p) of Fisher scores, as if they had no separator."""
    knots = np.linspace(TABLE_FIRST, TABLE_LAST, TABLE_KNOTS)
    return np.interp(np.log(np.abs(psi) + 1e-30), knots, unsigned_table(n, 0)[0])
