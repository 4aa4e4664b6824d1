"""Samples that are noisy, that look like another condition, or that repeat one another.

With z the genes' standard scores in a condition, and each quarter of the samples judged by what
the other three give:

    noise  = median over genes of |z − its fit on the leading components|, over the usual sample's;
    place  = (z − own centre) · w / (Δ · w), for the way Δ to another condition's centre, and
             w = Δ³ less its part along the leading components;
    gap    = the least ratio of the squared distances to one near sample and to the next.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from fbia_dask.method.samples.probe import Probe, evenly, leading_axes, on_one_scale

_FOLDS = 4
_COMPONENTS = 10  # a tumour that is extreme along one of them is unusual, but not noisy
_FITTED_SAMPLES = 150  # enough for those components
# Labels are judged only between conditions whose samples' places have less deviation than this.
_TOGETHER = 0.25
# A mislabelled sample lies this far along the way to the other condition, and apart from its own:
# by a small gap and so many standard deviations, or by a wide gap. T-cell leukaemias reach 0.4 of
# the way to B. Mucosa with ever more muscle reaches 0.8 of the way to prostate, but with no gap.
_FAR_ALONG, _DEVIATIONS, _GAPS = 0.65, 5, (0.25, 0.45)
# It is also about as near the other centre as that condition's own samples are.
_AT_HOME = 1.5
_MOST_REPLICATES = 8


def _folds(samples: int) -> Iterator[np.ndarray]:
    return (np.arange(samples) % _FOLDS == fold for fold in range(_FOLDS))


def _affordable(samples: int, genes: int) -> int:
    """The components that can be fitted without fitting much noise."""
    return min(_COMPONENTS, samples // 8, genes // 10)


def variance_shares(probe: Probe) -> np.ndarray:
    """(samples,) each one's share of a gene's variance, on average."""
    values = probe.varying
    return np.einsum("ij,ij->i", values, values) / max(values.shape[1], 1)


def noise(probe: Probe) -> np.ndarray:
    """(samples,) what the other samples cannot explain of each. The usual sample has 1."""
    values = probe.varying
    (n, genes), sizes = values.shape, np.ones(len(values))
    for held in _folds(n) if genes else ():
        rest = np.flatnonzero(~held)
        fitted = values[rest[evenly(len(rest), _FITTED_SAMPLES)]]
        # At equal lengths, no noisy sample makes a component of its own.
        fitted /= np.maximum(np.linalg.norm(fitted, axis=1, keepdims=True), 1e-12)
        axes, own = leading_axes(fitted, _affordable(n, genes))[0], values[held]
        # A noisy sample widens each gene, so it is measured by the spread of the others.
        others = np.sqrt(np.maximum(1 - own**2 * (n / (n - 1)), 1e-3))
        sizes[held] = np.median(np.abs(own - own @ axes @ axes.T) / others, axis=1)
    return sizes / max(np.median(sizes), 1e-12)


def _places(
    values: list[np.ndarray], trusted: list[np.ndarray], factors: int = 0
) -> list[np.ndarray]:
    """For each condition, (samples, conditions): 0 at its own centre, and 1 at another's.

    The `trusted` samples give the centres, the genes' spreads, and the `factors` to look past.
    """
    kept = [each[mask] for each, mask in zip(values, trusted, strict=True)]
    centres = np.array([each.mean(axis=0) for each in kept])
    within = np.vstack([each - centre for each, centre in zip(kept, centres, strict=True)])
    spreads = np.sqrt(np.square(within).mean(axis=0) + 0.01)
    axes = leading_axes(within[evenly(len(within), 2 * _FITTED_SAMPLES)] / spreads, factors)[0]
    found = []
    for own, mask in zip(values, trusted, strict=True):
        found.append(places := np.zeros((len(own), len(values))))
        for held in _folds(len(own)):
            way = (centres - (centre := own[mask & ~held].mean(axis=0))) / spreads
            weights = way * way * way  # the few genes that tell two conditions apart lead
            weights -= weights @ axes @ axes.T
            lengths = np.maximum(np.einsum("ij,ij->i", way, weights), 1e-12)
            places[held] = (own[held] - centre) @ (weights / spreads).T / lengths
    for k, places in enumerate(found):
        places[:, k] = 0
    return found


def resembled(probes: Sequence[Probe]) -> list[np.ndarray]:
    """For each condition, (samples,) the other condition that each plainly belongs to, or -1."""
    centres, factors = on_one_scale(probes)
    values = [c + p.residuals * f for p, c, f in zip(probes, centres, factors, strict=True)]
    places = _places(values, [np.ones(len(probe), bool) for probe in probes])
    # Mislabelled samples blur the very genes that give them away, so look again without suspects.
    farthest = (place.max(axis=1) for place in places)
    trusted = [far <= max(0.5, np.quantile(far, 0.8)) for far in farthest]
    places = _places(values, trusted, _affordable(sum(map(len, probes)) // 2, centres.shape[1]))
    spreads = np.array([np.median(np.abs(place), axis=0) for place in places]) / special.ndtri(0.75)
    distances = [np.square(own).sum(axis=1)[:, None] - 2 * own @ centres.T for own in values]
    distances = [each + np.square(centres).sum(axis=1) for each in distances]
    usual = np.array([np.quantile(each[:, k], 0.9) for k, each in enumerate(distances)])
    found = []
    for k, (place, distance) in enumerate(zip(places, distances, strict=True)):
        # The deviation of a few samples may be small by chance.
        spread = np.maximum(spreads[k], spreads[:, k] / 2) * (1 + 10 / len(place))
        highest = np.where(place > _FAR_ALONG, 0, place).max(axis=0)
        least = np.clip(_DEVIATIONS * spread, highest + _GAPS[0], highest + _GAPS[1])
        apart = np.maximum(spreads[k], spreads[:, k]) < _TOGETHER
        fits = (distance < distance[:, [k]]) & (distance < _AT_HOME * usual)
        beyond = (place > np.maximum(_FAR_ALONG, least)) & apart & fits
        nearest = np.where(beyond, distance, np.inf).argmin(axis=1)
        found.append(np.where(beyond.any(axis=1), nearest, -1))
    return found


def replicate_sets(probe: Probe, gap: float) -> list[np.ndarray]:
    """Sets of samples that are nearest to each other, at under `gap` of the next distance²."""
    products = probe.residuals @ probe.residuals.T
    lengths, n = products.diagonal(), len(products)
    distances = np.maximum(lengths[:, None] + lengths - 2 * products, 0)
    np.fill_diagonal(distances, np.inf)
    most = max(min(_MOST_REPLICATES - 1, n // 3 - 1), 1)
    nearest = np.sort(np.partition(distances, most, axis=1)[:, : most + 1], axis=1)
    nearest += 1e-4 * lengths.mean()  # among exact copies, the ratios would be those of rounding
    ratios = nearest[:, :-1] / np.maximum(nearest[:, 1:], 1e-30)
    reach = np.where(ratios.min(axis=1) < gap, nearest[np.arange(n), ratios.argmin(axis=1)], -1)
    close = distances <= reach[:, None]
    if not (mutual := close & close.T).any():
        return []
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    labels = connected_components(mutual, directed=False)[1]
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]
