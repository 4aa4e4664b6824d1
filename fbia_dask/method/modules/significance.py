"""P-values of overlaps between sets of genes, and q-values.

Random sets of a and b among N genes share k with the chance C(a, k) C(N − a, b − k) / C(N, b), and
the p-value is this hypergeometric distribution's upper tail. Of m p-values in rising order, the
i-th has the Benjamini–Hochberg q-value min over j ≥ i of m p_j / j.
"""

import numpy as np
from scipy import special


def q_values(p: np.ndarray, tests: int | None = None) -> np.ndarray:
    """Benjamini–Hochberg. `tests` counts also those left out, whose p-value is 1."""
    order = np.argsort(-p, kind="stable")
    q = np.empty(len(p))
    q[order] = np.minimum.accumulate(p[order] * (tests or len(p)) / np.arange(len(p), 0, -1))
    return np.minimum(q, 1)


def overlap_p_values(
    overlap: np.ndarray, first: np.ndarray, second: np.ndarray, genes: np.ndarray | int
) -> np.ndarray:
    """The chance that sets of sizes `first` and `second`, among `genes`, share as many or more.

    It is scipy's `hypergeom.sf`, which takes minutes for the overlaps of a genome's modules.
    """

    def log_choose(n: np.ndarray | int, k: np.ndarray) -> np.ndarray:
        return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)

    given = np.array(np.broadcast_arrays(overlap, first, second, genes))
    cases, case_of = np.unique(given, axis=1, return_inverse=True)
    shared, a, b, totals = cases.astype(np.int64)
    shared = np.maximum(shared, a + b - totals)
    p, open_ = np.zeros(len(a)), np.flatnonzero(shared <= np.minimum(a, b))
    while len(open_):
        k, m, n, total = shared[open_], a[open_], b[open_], totals[open_]
        term = np.exp(log_choose(m, k) + log_choose(total - m, n - k) - log_choose(total, n))
        p[open_] += term
        shared[open_] += 1
        spent = (k * total > m * n) & (term <= 1e-17 * p[open_])
        open_ = open_[(k < np.minimum(m, n)) & ~spent]
    return np.minimum(p, 1)[case_of.ravel()]
