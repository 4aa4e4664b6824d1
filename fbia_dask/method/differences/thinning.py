"""Making counts equally deep in all conditions.

Counts are a noisy view of expression, and correlations fall with a gene's counts. Keeping each read
with a fixed chance turns Poisson counts into those of a shallower library, so thinning every gene
to its lowest mean leaves the same noise on all sides (as in Robinson and Storey's subSeq).

Means also differ by chance, as when one side drew a few more cells of one type. Thinning that away
would weaken the type's whole module on that side, where no permutation can move it.
"""

import numpy as np

# A difference in level counts from the first of these standard errors, and in full from the second.
# From (1, 2) to (2, 4), a module at a quarter to 80% of its level is called about as by chance.
_CHANCE = (1.5, 3.0)


def thinned(counts: list[np.ndarray], on: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Each condition's (genes, samples) counts, at each gene's lowest level where it is `on`."""
    totals = [each[on.all(axis=0)].sum(axis=0, keepdims=True) for each in counts]
    depths = _levels(totals, np.ones((len(counts), 1), bool), 0)
    levels = _levels(counts, on, depths)
    chances = np.exp(np.minimum(np.where(on, levels, np.inf).min(axis=0) - levels, 0))
    return [rng.binomial(x, chance[:, None]) for x, chance in zip(counts, chances, strict=True)]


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
