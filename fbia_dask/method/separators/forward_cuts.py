"""When forward selection stops: Bonferroni cuts that allow for subjects who recur.

Each cut is the null quantile of its statistic at the tail LEVEL / (p − 1). If a null pair's z have
the (K, K) correlation R, then (Σ w z)² is wᵀRw · χ²(1), and Σ z² is taken as the shifted and scaled
χ² with the same first three moments. The rule is ours.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from fbia_dask.method.kernels.correlations import Source, correlations_of
from fbia_dask.method.preparation.recurrence import Recurrence

# Per gene and statistic, the levels at which a neighbour's weight leaves 0 and reaches 1. The
# wider apart, the steadier. A higher first costs time, and a lower second leaves indirect pairs.
LEVEL, SURE_LEVEL = 0.5, 0.0005
_PROBED_GENES = 256


def null_correlation(
    sources: Sequence[Source], n_effective: Sequence[int], name_rank: np.ndarray
) -> np.ndarray:
    """(K, K): how the sampling errors of a pair's correlations go together across conditions.

    Shared errors make two conditions differ less than chance allows. Co-expression that they
    share cancels in the difference, and any other can only lower the estimate.
    """
    by_name = np.argsort(name_rank)
    genes = by_name[:: -(-len(by_name) // _PROBED_GENES)]
    upper = np.triu_indices(len(genes), 1)
    r = np.array([correlations_of(each).among(genes)[upper] for each in sources])
    z = np.arctanh(r.clip(-0.999, 0.999))
    seen = (z != 0).astype(float)  # an untested gene has a vector of zeros
    counts, variance = np.maximum(seen @ seen.T, 1), 1 / (np.asarray(n_effective) - 3)
    moments = z @ z.T / counts
    excess = np.diag(moments) - variance
    estimate = (moments - (excess[:, None] + excess) / 2) / np.sqrt(np.outer(variance, variance))
    margin = 3 * np.sqrt(2 / counts)  # three standard errors: independent conditions get 0
    correlation = (estimate - margin).clip(0, 1).round(3)
    np.fill_diagonal(correlation, 1)
    return correlation


def critical_values(p: int, weights: np.ndarray, correlation: np.ndarray) -> tuple[float, float]:
    """The cuts for (Σ weight · z)² and for Σ z², when the null z have this correlation."""
    tail = LEVEL / (p - 1)
    stouffer = weights @ correlation @ weights * special.chdtri(1, tail)
    # A shifted, scaled chi-square with the first three moments; exact for independent z.
    second, third = (np.trace(np.linalg.matrix_power(correlation, power)) for power in (2, 3))
    freedom = second**3 / third**2
    squares = len(weights) + (special.chdtri(freedom, tail) - freedom) * third / second
    return float(stouffer), float(squares)


def weight_slopes(p: int, conditions: int) -> np.ndarray:
    """(2,) how fast a neighbour's weight rises with each statistic over its cut."""
    cuts, sure = (special.chdtri([1, conditions], level / (p - 1)) for level in (LEVEL, SURE_LEVEL))
    return cuts / (sure - cuts)


def pair_cuts(
    sources: Sequence[Source],
    n_effective: Sequence[int],
    name_rank: np.ndarray,
    recurrence: Recurrence | None,
) -> np.ndarray:
    """(2, 3): both cuts as quadratics in the product t of a pair's stabilities, from degree 0.

    Where subjects are named, the null scores' correlation is I + t · links. Otherwise it is
    estimated, and the same for all pairs.
    """
    p, weights = len(name_rank), np.sqrt(np.asarray(n_effective) - 3)
    if recurrence is None:
        correlation = null_correlation(sources, n_effective, name_rank)
        return np.outer(critical_values(p, weights, correlation), [1, 0, 0])
    products, alone = [0, 0.3, 1], np.eye(len(weights))
    cuts = [critical_values(p, weights, alone + t * recurrence.links) for t in products]
    return np.ascontiguousarray(np.polynomial.polynomial.polyfit(products, cuts, 2).T.round(3))


def cut_shares(tested: np.ndarray, n_effective: Sequence[int]) -> np.ndarray:
    """(p, 2): the share of each cut that suits a gene, which is `tested` (K, p) in some conditions.

    These are the shares for independent conditions. Shared errors would lower them further.
    """
    freedom, tail = np.asarray(n_effective, float) - 3, LEVEL / (tested.shape[1] - 1)
    squares = special.chdtri(np.arange(1, len(tested) + 1), tail)
    return np.column_stack(
        [freedom @ tested / freedom.sum(), squares[tested.sum(axis=0) - 1] / squares[-1]]
    )
