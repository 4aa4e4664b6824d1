"""Making counts equally deep in all conditions.

Counts are a noisy view of expression, and correlations fall with a gene's counts. Keeping each read
with a fixed chance turns Poisson counts into those of a shallower library, so thinning every gene
to its lowest mean leaves the same noise on all sides (as in Robinson and Storey's subSeq).

Means also differ by chance, as when one side drew a few more cells of one type. Thinning that away
would weaken the type's whole module on that side, where no permutation can move it.
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import ndtri

from fbia_dask.method.kernels.compiled import kernel

# A difference in level counts from the first of these standard errors, and in full from the second.
# From (1, 2) to (2, 4), a module at a quarter to 80% of its level is called about as by chance.
_CHANCE = (1.5, 3.0)
# Where this many reads are expected to be kept, and as many lost, a skewed normal curve stands in
# for the binomial, and gives the same count or its neighbour.
_MANY_READS = 20
_RAREST = 1e-6  # noise stays this far from 0 and 1, whose normal quantiles are infinite


def thinned(
    counts: list[np.ndarray], on: np.ndarray, noise: Iterable[np.ndarray]
) -> list[np.ndarray]:
    """Each condition's (genes, samples) counts, at each gene's lowest level where it is `on`.

    Each count has uniform `noise` of its own, and keeps that quantile of its binomial. So a slight
    change to a chance moves few counts, where a generator would deal them all anew.
    """
    totals = [each[on.all(axis=0)].sum(axis=0, keepdims=True) for each in counts]
    depths = _levels(totals, np.ones((len(counts), 1), bool), 0)
    levels = _levels(counts, on, depths)
    chances = np.exp(np.minimum(np.where(on, levels, np.inf).min(axis=0) - levels, 0))
    return [binomial_quantiles(*each) for each in zip(counts, chances, noise, strict=True)]


def binomial_quantiles(counts: np.ndarray, chances: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """What (genes, samples) `counts` keep with (genes,) `chances`, given their uniform `noise`."""
    found, noise = np.array(counts, np.int64, order="C"), noise.clip(_RAREST, 1 - _RAREST)
    noise = np.ascontiguousarray(noise, np.float32)
    _invert(found, chances, noise, ndtri(noise))
    return found


@kernel
def _invert(counts: np.ndarray, chances: np.ndarray, noise: np.ndarray, z: np.ndarray) -> None:
    """Replace the `counts` by their quantiles. `z` are the normal quantiles of the `noise`."""
    for gene in range(len(counts)):
        # Count the reads that are kept or those that are lost, whichever are fewer.
        keeps, rate = chances[gene] < 0.5, min(chances[gene], 1 - chances[gene])
        for sample in range(counts.shape[1]):
            reads = counts[gene, sample]
            mean = reads * rate
            if mean < _MANY_READS:
                rare, mass = 0, (1 - rate) ** reads
                left = noise[gene, sample] if keeps else 1 - noise[gene, sample]
                while left > mass and rare < reads:
                    left, rare = left - mass, rare + 1
                    mass *= (reads - rare + 1) * rate / (rare * (1 - rate))
            else:
                score = z[gene, sample] if keeps else -z[gene, sample]
                skew = (1 - 2 * rate) * (score * score - 1) / 6
                rare = round(mean + score * np.sqrt(mean * (1 - rate)) + skew)
            counts[gene, sample] = rare if keeps else reads - rare


def _levels(counts: list[np.ndarray], on: np.ndarray, expected: np.ndarray | float) -> np.ndarray:
    """(K, genes) log means, up to a constant: as `expected`, unless they clearly are not."""
    sizes = np.array([[each.shape[1]] for each in counts])
    means = np.maximum([each.mean(axis=1) for each in counts], 1e-12)
    shares = sizes * on / (samples := (sizes * on).sum(axis=0))
    gaps = np.log(means) - expected
    gaps -= (shares * gaps).sum(axis=0)
    spread = (shares * [each.var(axis=1) for each in counts] / means**2).sum(axis=0)
    errors = np.sqrt(np.maximum(spread * (1 / sizes - 1 / samples), 1e-24))
    return expected + gaps * np.interp(np.abs(gaps) / errors, _CHANCE, [0, 1])
