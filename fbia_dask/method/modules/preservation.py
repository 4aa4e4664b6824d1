"""How well each module holds in each condition.

    coherence = Σ r · r′ / Σ |r′|

over the module's pairs, where r is a pair's correlation in this condition and r′ its correlation in
the others. Unlike a mean |r|, few samples do not inflate it. This statistic is ours.
"""

from collections.abc import Sequence

import numpy as np

from fbia_dask.method.modules.activity import pool

_MOST_GENES = 300
_DRAWS = 100


def _nested_coherence(vectors: Sequence[np.ndarray], sizes: Sequence[int]) -> np.ndarray:
    """(conditions, genes): the coherence of the first 1, 2, ... genes."""
    whole = pool(vectors, sizes)
    everywhere, shares = whole @ whole.T, np.divide(sizes, sum(sizes))
    seen = np.array([own.any(axis=1) for own in vectors], np.float32)
    rows, counts = [], seen.T @ seen
    for own, share in zip(vectors, shares.tolist(), strict=True):
        here = own @ own.T
        elsewhere, tested = everywhere - share * here, own.any(axis=1)
        # A pair that no other condition tests has only its own correlation to go by.
        elsewhere = np.where(counts > 1, elsewhere, share * here) * np.outer(tested, tested)
        elsewhere = np.tril(elsewhere, -1)
        weight = np.abs(elsewhere).sum(axis=1).cumsum()
        rows.append((here * elsewhere).sum(axis=1).cumsum() / np.maximum(weight, 1e-12))
    return np.array(rows)


def preservation(
    vectors: Sequence[np.ndarray],
    sizes: Sequence[int],
    modules: Sequence[np.ndarray],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """(modules, conditions) coherence, and its z-score among random sets of as many genes.

    `vectors` are each condition's (genes, n) unit rows, and `modules` list their genes' rows.
    """
    coherence, z = np.zeros((2, len(modules), len(vectors)))
    if not modules:
        return coherence, z

    def nested(genes: np.ndarray) -> np.ndarray:
        return _nested_coherence([v[genes].astype(np.float32) for v in vectors], sizes)

    most = min(max(map(len, modules)), _MOST_GENES)
    chance = np.array([nested(rng.choice(len(vectors[0]), most, False)) for _ in range(_DRAWS)])
    mean, spread = chance.mean(axis=0), np.maximum(chance.std(axis=0, ddof=1), 1e-6)
    for at, genes in enumerate(modules):
        genes = rng.permutation(genes)[:most]
        coherence[at] = nested(genes)[:, -1]
        z[at] = (coherence[at] - mean[:, len(genes) - 1]) / spread[:, len(genes) - 1]
    return coherence, z
