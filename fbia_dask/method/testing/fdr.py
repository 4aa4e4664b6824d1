"""Multiple tests on a histogram: the mixture of Liang and Zhang (2008), BH and BY.

    FDR(t) = the null scores expected from t up / the scores observed from t up,

and a score's q-value is the least FDR of any cut that calls it. Benjamini–Hochberg (BH) expects
what the theoretical null gives, and Benjamini–Yekutieli (BY) that times Σ 1/i over all N scores,
i = 1 … N. The mixture test, which is the paper's (section 2.3), fits the null to the scores. Its
floors on the null's tail and on the q-values are ours.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fbia_dask.method import pvalues
from fbia_dask.method.testing import mixture
from fbia_dask.method.testing.histogram import score_edges
from fbia_dask.notices import Notice

FEWEST_FOR_MIXTURE = 1000
WIDE_BULK = 1.2
_LOWEST_Z = -2.9  # below it, the histogram's bins are too wide in z
_SPREADS_FITTED = 12  # scores further above the bulk say nothing of the null
_COARSE_WIDTH = 0.05
# Where there is little signal, the second component fits the null's own tail instead. So the
# fitted null keeps at least this share of the theoretical tail.
_LIGHTEST_TAIL = 0.5
_SMALLEST_Q = 1e-300


@dataclass(frozen=True)
class TestFit:
    """A fitted test. `edges` is (bins + 1,), and the other arrays are (bins,)."""

    __test__ = False  # for pytest

    test: str
    """The test that was used: "bh" where the mixture fell back."""
    two_sided: bool
    edges: np.ndarray
    counts: np.ndarray
    null_counts: np.ndarray
    q: np.ndarray
    """The q-value at each bin's lower edge; it never rises."""
    bulk_scale: float
    """The scale of the middle of the scores; 1 for a standard normal."""
    notices: tuple[Notice, ...] = ()

    def q_values(self, scores: np.ndarray) -> np.ndarray:
        evidence = np.abs(scores) if self.two_sided else scores
        return np.exp(np.interp(evidence, self.edges[:-1], np.log(self.q)))

    def cut(self, alpha: float) -> float:
        """The least evidence whose q-value is at most `alpha`; infinite if there is none."""
        first = int(np.searchsorted(-self.q, -alpha))
        if first in (0, len(self.q)):
            return np.inf if first else -np.inf
        around = [first, first - 1]
        return float(np.interp(np.log(alpha), np.log(self.q[around]), self.edges[around]))


def fit_test(
    counts: np.ndarray, test: str = "mixture", *, two_sided: bool = True, n: int | None = None
) -> TestFit:
    """Test the scores that `histogram.count_scores` counted.

    If they are made of Fisher's z, give the typical `n` behind them: its tails are heavier than
    the normal's, which the mixture test must not take for edges.
    """
    edges = score_edges(two_sided=two_sided)
    log_p = pvalues.log_p_two_sided(edges) if two_sided else special.log_ndtr(-edges)
    fit = fit_binned(edges, log_p, counts, test, two_sided=two_sided)
    if test != "mixture":
        return fit
    # No q-value may fall below Simes' p-value of the hypothesis that there is no edge at all.
    filled = np.flatnonzero(counts)
    log_p = log_p[filled]
    if n and two_sided:  # recurring subjects widen the noise, which the bulk shows
        widening = fit.bulk_scale if fit.test == "mixture" else 1
        log_p = pvalues.log_p_fisher(edges[filled] / max(widening, 1), n)
    least_q = np.min(np.exp(log_p) * counts.sum() / _tail(counts)[filled], initial=1)
    notices = fit.notices
    if fit.q[filled].min(initial=1) <= 0.05 < least_q:
        text = (
            "Even the strongest scores are within the reach of pure noise at this sample size, "
            f"so no q-value is below {least_q:.2g}."
        )
        notices += (Notice("info", text),)
    return replace(fit, q=np.maximum(fit.q, least_q), notices=notices)


def fit_binned(
    edges: np.ndarray, log_p: np.ndarray, counts: np.ndarray, test: str, *, two_sided: bool = True
) -> TestFit:
    """Test any statistic, from its histogram and the theoretical p-value at each edge."""
    total = int(counts.sum())
    scale = _bulk_scale(log_p, counts)
    notices = []
    null_tail = total * np.exp(log_p[:-1])
    if test == "mixture":
        fitted = _mixture_null(log_p, counts) if total >= FEWEST_FOR_MIXTURE else None
        if fitted is None:
            test = "bh"
            why = "the fit is degenerate" if total >= FEWEST_FOR_MIXTURE else "there are few scores"
            text = f"Benjamini–Hochberg stands in for the mixture test because {why}."
            notices.append(Notice("info", text))
        else:
            null_tail = np.maximum(fitted, _LIGHTEST_TAIL * null_tail)
    wide = scale > max(WIDE_BULK, 1 + 4 / np.sqrt(max(total, 1)))  # beyond chance, if there are few
    if wide and test != "mixture":
        text = (
            f"The bulk of the scores has scale {scale:.2f}, but the {test.upper()} test assumes 1, "
            "so it may call more false edges than it says. Treat the q-values as a ranking, adjust "
            "for batches with --covariates, or use a test that fits the null (mixture, posterior)."
        )
        notices.append(Notice("warning", text))
    elif wide:
        text = f"The bulk of the scores has scale {scale:.2f}; an edge must stand out from it."
        notices.append(Notice("info", text))
    penalty = special.digamma(total + 1) + np.euler_gamma if test == "by" else 1
    rate = penalty * null_tail / np.maximum(_tail(counts), 1)
    q = np.minimum.accumulate(rate).clip(_SMALLEST_Q, 1)
    null_counts = -np.diff(null_tail, append=0)
    return TestFit(test, two_sided, edges, counts, null_counts, q, scale, tuple(notices))


def _tail(counts: np.ndarray) -> np.ndarray:
    return np.cumsum(counts[::-1])[::-1]


def _quantile(values: np.ndarray, counts: np.ndarray, share: float) -> float:
    """The value below which lies this share of a histogram whose bin edges are `values`."""
    below = np.concatenate([[0], np.cumsum(counts)])
    return float(np.interp(share * below[-1], below, values))


def _bulk_scale(log_p: np.ndarray, counts: np.ndarray) -> float:
    """The median p-value as a two-sided normal score, over that of a true null."""
    median = _quantile(log_p, counts, 0.5)
    return float(special.ndtri_exp(median - np.log(2)) / special.ndtri(0.25))


def _mixture_null(log_p: np.ndarray, counts: np.ndarray) -> np.ndarray | None:
    """The expected number of null scores from each bin on, or None if the fit is degenerate."""
    z_edges = pvalues.unsigned_score(log_p)
    low, median, high = (_quantile(z_edges, counts, share) for share in (0.16, 0.5, 0.84))
    spread = (high - low) / 2
    if spread < 0.2:
        return None
    grid = np.arange(_LOWEST_Z, median + _SPREADS_FITTED * spread, _COARSE_WIDTH * spread)
    marks = np.unique(np.searchsorted(z_edges[:-1], grid).clip(1, len(counts) - 1))
    binned = np.diff(np.concatenate([[0], np.cumsum(counts)])[marks]).astype(float)
    widths = np.diff(z_edges[marks])
    z = z_edges[marks[:-1]] + widths / 2
    upper = np.cumsum(binned) > 0.99 * binned.sum()
    if len(z) < 20 or not binned[~upper].any():
        return None
    start = np.stack([mixture.normal_like(z[part], binned[part], 0.5) for part in (~upper, upper)])
    null, _ = mixture.fit_components(start, z, widths, binned)
    fine = mixture.density(null, (z_edges[1:] + z_edges[:-1]) / 2) * np.diff(z_edges)
    is_the_bulk = 0.5 < fine.sum() / counts.sum() < 1.1
    return _tail(fine) if is_the_bulk else None
