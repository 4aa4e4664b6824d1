"""Principal components of the samples, and how much of one a column of the sheet explains.

The share explained is the adjusted R² of a regression on the column's numbers or levels, so that
many levels do not explain by chance. Its p-value is the F-test's.
"""

from collections.abc import Sequence

import numpy as np

from fbia_dask.method.pvalues import log_p_regression
from fbia_dask.method.samples.probe import Probe, evenly, leading_axes, on_one_scale

FACTORS = 5
_FITTED_SAMPLES = 2000  # more hardly move the leading components


def factors_within(probe: Probe) -> tuple[np.ndarray, np.ndarray]:
    """A condition's (samples, factors) leading components, and their shares of its variance."""
    fitted = probe.residuals[evenly(len(probe), _FITTED_SAMPLES)]
    axes, shares = leading_axes(fitted, min(FACTORS, len(probe) // 3))
    return probe.residuals @ axes, shares


def components_across(probes: Sequence[Probe]) -> tuple[np.ndarray, np.ndarray]:
    """The (samples, 2) components of all conditions together, and their shares of the variance."""
    parts = zip(probes, *on_one_scale(probes), strict=True)
    values = np.vstack([centre + probe.residuals * factor for probe, centre, factor in parts])
    values /= np.maximum(values.std(axis=0), 1e-12)
    axes, shares = leading_axes(values[evenly(len(values), _FITTED_SAMPLES)], 2)
    return values @ axes, shares


def explained(
    factors: np.ndarray, column: np.ndarray, *, levels: bool
) -> tuple[np.ndarray, np.ndarray]:
    """(factors,) shares and p-values, or NaN where the column cannot explain anything.

    `column` is (samples,) numbers, or the codes of `levels`, with NaN where it is missing.
    """
    known = ~np.isnan(column)
    values, codes, counts = np.unique(column[known], return_inverse=True, return_counts=True)
    terms = len(values) - 1 if levels else 1
    if len(values) < 2 or (left := len(codes) - 1 - terms) < max(terms - 1, 3):
        return np.full(factors.shape[1], np.nan), np.full(factors.shape[1], np.nan)
    y = factors[known] - factors[known].mean(axis=0, dtype=float)
    if levels:
        fitted = np.array([(np.bincount(codes, each) ** 2 / counts).sum() for each in y.T])
    else:
        x = column[known] - column[known].mean()
        fitted = (x @ y) ** 2 / (x @ x)
    unexplained = 1 - fitted / np.maximum(np.square(y).sum(axis=0), 1e-30)
    shares = 1 - unexplained * (len(codes) - 1) / left
    return shares.clip(0, 1), np.exp(log_p_regression(unexplained, terms, left))
