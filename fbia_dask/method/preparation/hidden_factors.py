"""Unmeasured factors, such as batch or cell type: shrink what a sparse network cannot explain.

Each eigenvalue λ of a condition's correlations becomes

    f(λ) = (1 − w) min(λ, cap) + w · level.

The weight w rises from 0 to 1 as λ grows too large for a sparse network. What correlation such
factors leave is a long tail of weaker ones, and the cap takes away all of it that a sparse network
cannot have. With that tail, the level rises from the variance per gene towards the next
component's, and least for the strongest factors. So a few factors that end in a step are removed,
and a long tail is trimmed (Ćevid, Bühlmann and Meinshausen 2020). The blend is ours.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fbia_dask.method.kernels.medians import median_correlation
from fbia_dask.method.preparation.components import Components, factor_weights, gram, unit_rows
from fbia_dask.method.preparation.regulators import regulator_weights, without_regulators
from fbia_dask.method.preparation.standardise import FEWEST_SAMPLES

# In a sparse network a gene may correlate with this many others at any strength, and its squared
# correlations with all the rest may sum to this much. In the paper's networks they sum to 0.1.
_RELATIVES, _TOLERATED = 30, 0.25
# Correlations may also have this much more variance than noise. With few samples, edges add that.
_WIDER = 0.02
# The level is halfway up at this multiple of what is tolerated. A steeper rise follows the noise
# of small conditions, so that more samples can give fewer edges.
_HALFWAY = 2.0
# So few samples left cannot show a tail's length. Its signs then lift the level: dense correlation,
# and each factor before no step. With less, edges follow noise; with more, a lone factor's stay.
_BLIND, _BY_DENSITY, _BY_FACTOR = (35, 60), 0.3, 0.125
# What is left of a factor joins the genes that follow it, so its rise fades with this power of its
# size. At 0, factors alone make up to a sixth of a study's pairs; at 1, known pairs rank lower.
FADING = 0.5
_PROBED_GENES = 2048  # with 512, the choice of genes moved a quarter of the example's edges


@dataclass(frozen=True)
class Removal:
    """What was done to one condition. All but `n` are rounded accounts, for people."""

    n: int
    """The effective samples that remain."""
    shrunk: int = 0
    trimmed: bool = False
    """Whether there was a long tail of weaker factors too."""
    regulators: tuple[int, ...] = ()
    remaining: int = 0
    """Strong factors that were found and not removed."""


def remove_factors(
    vectors: np.ndarray,
    n: int,
    requested: int | str,
    name_rank: np.ndarray,
    matrix: np.ndarray | None = None,
    fading: float = FADING,
    rescale: bool = True,
) -> tuple[np.ndarray, Removal]:
    """Shrink the factors in one condition's (p, samples) unit rows with `n` effective samples.

    `requested` is a count of leading components, or "auto". No change returns the given array.
    A `matrix` of their correlations spares forming them again, and is updated in place.
    Without `rescale`, a row's squared length is the share of its variance that is kept.
    """
    p, left = len(vectors), vectors
    if requested == "auto":
        left, removal = _shrink(vectors, n, name_rank, matrix, fading)
    else:
        if count := max(min(int(requested), n - FEWEST_SAMPLES, p - 1), 0):
            spectrum = (components := Components(vectors, n, matrix)).spectrum
            ordinary = _ordinary(spectrum, np.arange(len(spectrum)) < count, p)
            wanted = np.r_[np.minimum(spectrum[:count], ordinary), spectrum[count:]]
            left = components.shrunk(vectors, wanted, matrix)
        else:
            spectrum = np.linalg.eigvalsh(gram(vectors, matrix))[::-1]
        # A warning counts only the factors that are plainly too large for a network.
        found = int((factor_weights(spectrum, p, n, diluted=False)[0] == 1).sum())
        removal = Removal(n - count, count, remaining=max(found - count, 0))
    return unit_rows(left) if rescale and left is not vectors else left, removal


def _shrink(
    vectors: np.ndarray, n: int, name_rank: np.ndarray, matrix: np.ndarray | None, fading: float
) -> tuple[np.ndarray, Removal]:
    """Apply f(λ) to the spectrum, once any regulators are set aside. This is "auto"."""
    p, components = len(vectors), Components(vectors, n, matrix)
    count = int(np.count_nonzero(found := factor_weights(components.spectrum, p, n)[0]))
    if (regulators := regulator_weights(components, count, n)).any():
        components = Components(without_regulators(components, count, regulators), n)
    spectrum, loadings = components.spectrum, components.loadings()
    weights, stepped = factor_weights(spectrum, p, n)
    ordinary = _ordinary(spectrum, weights, p)
    edge = np.max(spectrum - weights * (spectrum - ordinary))  # the largest that is no factor

    def shrunk(cap: float, rises: np.ndarray | float) -> tuple[np.ndarray, float]:
        """f(λ), and the samples left: a component that ends far below the mean is one lost."""
        capped, level = np.minimum(spectrum, cap), ordinary + rises * (min(cap, edge) - ordinary)
        new = capped - weights * np.maximum(capped - level, 0)
        return new, n - (1 - rises) * weights @ np.maximum(1 - new / new.mean(), 0)

    def excess(new: np.ndarray, left: float) -> float:
        return _excess(new @ new / new.sum() ** 2, p, left)

    flat, left = shrunk(np.inf, 0)
    dense = _dense_excess(unit_rows(loadings * np.sqrt(flat / spectrum)), left, name_rank)
    ratio, cap = max(dense, 0) / (_TOLERATED + _WIDER * p / n), np.inf
    tail, rise = 1 - 1 / max(ratio, 1), ratio**2 / (ratio**2 + _HALFWAY**2)
    blind, unstepped = np.interp(left, _BLIND, [1, 0]), (weights - stepped).sum()
    assumed = blind * min(_BY_DENSITY * min(ratio, 1) ** 2 + _BY_FACTOR * unstepped, 0.5)
    rises = max(rise, assumed) * np.minimum(edge / spectrum, 1) ** fading
    if tail:
        caps = np.geomspace(np.median(spectrum), spectrum[0], 200)
        rising = np.maximum.accumulate([excess(*shrunk(each, rises)) for each in caps])
        cap = float(np.interp((1 - tail) * excess(flat, left), rising, caps))
    new, left = shrunk(cap, rises)
    if tail:
        products = gram(unit_rows(loadings * np.sqrt(new / spectrum)))
        kept = max(_excess(np.square(products).sum() / p**2, p, left), 0)
        left = 1 + 1 / (1 / (left - 1) + tail * kept / (p - 1))
    return components.shrunk(vectors, new, matrix), Removal(
        max(round(left), FEWEST_SAMPLES),
        int((weights == 1).sum()),
        bool(tail > 0.2 or blind * unstepped > 1),  # less may be a network, or chance
        tuple(np.flatnonzero(regulators * found[0] > 0.5).tolist()),
    )


def _ordinary(spectrum: np.ndarray, weights: np.ndarray, p: int) -> float:
    """The variance per gene that the factors leave.

    Removed whole, a factor would tie the genes by a constraint, which shows as negative edges.
    """
    return float(spectrum @ (1 - weights) / (p - weights.sum()))


def _excess(mean_square: float, p: int, n: float) -> float:
    """A gene's sum of squared correlations with the others, less what sampling alone gives."""
    return p * mean_square - 1 - (p - 1) / (n - 1)


def _dense_excess(rows: np.ndarray, n: float, name_rank: np.ndarray) -> float:
    """`_excess` beyond a gene's relatives, judged by the median pair, which edges hardly move."""
    if (p := len(rows)) <= _RELATIVES or n <= 3:
        return 0.0
    # Genes spread evenly over the first component's loadings, so that their order does not matter.
    order = np.lexsort((name_rank, np.abs(rows[:, 0])))
    probe = rows[order[np.linspace(0, p - 1, min(p, _PROBED_GENES)).astype(int)]]
    observed = min(median_correlation(probe.astype(np.float32)) ** 2, 0.99)
    width = np.log1p(-observed) / np.log1p(-special.betaincinv(0.5, n / 2 - 1, 0.5))
    return float((p - _RELATIVES) * (width - 1) / (n - 1))
