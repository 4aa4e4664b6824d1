"""A study cut down to a few genes, which are enough to compare its samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

_MOST_GENES, _FEWEST_GENES = 1000, 300
_MARKERS = 300  # 1,000 find mislabelled leukaemias as well
_PROBED_VALUES = 2**23  # so a study of many cells is probed with fewer genes


@dataclass(frozen=True)
class Probe:
    """One condition. Every condition has the same genes."""

    residuals: np.ndarray
    """(samples, genes) float32 unit columns, free of the mean and the covariates; or zeros."""
    levels: np.ndarray
    """(2, genes): each gene's mean and standard deviation."""
    markers: "Probe | None" = None
    """The same of the genes that vary most in the study, which tell conditions apart best."""

    def __len__(self) -> int:
        return len(self.residuals)

    @property
    def varying(self) -> np.ndarray:
        """The residuals of the genes that are tested here."""
        live = self.residuals.any(axis=0)
        return self.residuals if live.all() else self.residuals[:, live]


def _usable(names: Sequence[str], tested: np.ndarray) -> np.ndarray:
    """By name. `tested` is (conditions, genes): those tested everywhere, if they are enough."""
    shared = tested.all(axis=0)
    usable = np.flatnonzero(shared | (shared.sum() < _FEWEST_GENES))
    return np.array(sorted(usable.tolist(), key=names.__getitem__))


def marker_genes(
    names: Sequence[str], tested: np.ndarray, levels: Sequence[np.ndarray], sizes: Sequence[int]
) -> np.ndarray:
    """Those that vary most over all samples, by each condition's (2, genes) `levels`."""
    means, spreads = np.array(levels, float).transpose(1, 0, 2)
    means -= np.average(means, axis=0, weights=sizes)
    total, by_name = np.average(means**2 + spreads**2, 0, sizes), _usable(names, tested)
    return by_name[np.sort(np.argsort(-total[by_name], kind="stable")[:_MARKERS])]


def probed_genes(names: Sequence[str], tested: np.ndarray, samples: int) -> np.ndarray:
    """Genes spread evenly through the alphabet, so that the input's order does not matter."""
    by_name = _usable(names, tested)
    count = int(np.clip(_PROBED_VALUES // samples, _FEWEST_GENES, _MOST_GENES))
    return by_name[evenly(len(by_name), count)]


def evenly(length: int, most: int) -> np.ndarray:
    """Up to `most` positions, spread over `length`."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(np.intp)


def on_one_scale(probes: Sequence[Probe]) -> tuple[np.ndarray, np.ndarray]:
    """(conditions, genes) centres, and factors for the residuals.

    Both are in units of each gene's standard deviation within conditions.
    """
    sizes = np.array([len(probe) for probe in probes])
    means, spreads = np.array([probe.levels for probe in probes], float).transpose(1, 0, 2)
    unit = np.sqrt(np.average(spreads**2, axis=0, weights=sizes))
    unit[unit == 0] = np.inf
    centres = (means - np.average(means, axis=0, weights=sizes)) / unit
    factors = spreads / unit * np.sqrt(sizes - 1)[:, None]
    return centres.astype(np.float32), factors.astype(np.float32)


def leading_axes(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The (genes, count) principal axes of (samples, genes), and their shares of the variance."""
    wide = len(values) < values.shape[1]
    products = (values @ values.T if wide else values.T @ values).astype(float)
    if not (count := min(count, len(products))):
        return np.empty((values.shape[1], 0), np.float32), np.empty(0)
    last = len(products) - 1
    sizes, axes = linalg.eigh(products, subset_by_index=[last + 1 - count, last])
    axes = values.T @ axes if wide else axes
    axes /= np.maximum(np.linalg.norm(axes, axis=0), 1e-12)
    axes *= np.where(axes.sum(axis=0) < 0, -1, 1)
    return axes[:, ::-1].astype(np.float32), sizes[::-1].clip(0) / max(np.trace(products), 1e-12)
