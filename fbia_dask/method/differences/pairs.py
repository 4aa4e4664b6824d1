"""Pairs of genes in stacked samples: their separators, and their correlations under any labels.

Nothing here but `correlations` looks at which condition a sample is from. So under the null the
true labels are one draw among the permuted ones, whatever the data's distribution (Chung and Romano
2013 discuss what remains when only the correlations are equal).
"""

from collections.abc import Sequence

import numpy as np

from fbia_dask.method.separators import screening

_RIDGE = 1e-9  # separators may be collinear
_EXPLAINED = 1e-7
_LARGEST = 0.9995  # closer to 1, float32 cannot tell two correlations apart
_BATCH_VALUES = 1 << 20
# A module is judged by its strongest pairs, and by as many others, which can show a change of sign.
_PAIRS_PER_GENE = 4


def common_neighbourhoods(
    stack: np.ndarray, genes: np.ndarray, neighbours: Sequence[np.ndarray], name_rank: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Unite each condition's (genes, cap) neighbours, and cut to the smallest cap by pooled r².

    Returns the neighbours, padded with −1, and each gene's mean r² to them.
    """
    united = np.sort(np.hstack(neighbours), axis=1)
    united[:, 1:][united[:, 1:] == united[:, :-1]] = -1
    united = np.sort(united, axis=1)[:, ::-1]
    united = united[:, : max((united >= 0).any(axis=0).sum(), 1)]
    own = stack[genes]
    strengths = np.abs([np.einsum("ij,ij->i", own, stack[column]) for column in united.T]).T
    strengths[united < 0] = -1
    cap = min(each.shape[1] for each in neighbours)
    # A gene that is left out has a vector of zeros, and is no neighbour.
    return screening.significant(*screening.strongest(united, strengths, cap, name_rank), 1e-12)


def residuals(stack: np.ndarray, pairs: np.ndarray, separators: np.ndarray) -> np.ndarray:
    """(pairs, 2, samples): both genes regressed on the pair's separator, which −1 pads.

    They are zeros where the separator explains a gene entirely, as a duplicate does.
    """
    left, sizes = stack[pairs], (separators >= 0).sum(axis=1)
    for size in np.unique(sizes[sizes > 0]).tolist():
        rows = np.flatnonzero(sizes == size)
        for part in np.array_split(rows, 1 + len(rows) * size * stack.shape[1] // _BATCH_VALUES):
            given = stack[separators[part][separators[part] >= 0].reshape(-1, size)]
            gram = given @ given.mT + _RIDGE * np.eye(size)
            left[part] -= np.linalg.solve(gram, given @ left[part].mT).mT @ given
    left[np.einsum("ijk,ijk->ij", left, left).min(axis=1) < _EXPLAINED] = 0
    return left


def correlations(
    values: np.ndarray, tested: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The correlations (K, draws, pairs) of (pairs, 2, samples) values, and their z's precisions.

    `labels` (draws, samples) are conditions, the true ones first. A pair takes its samples from
    the conditions where it is `tested` (K, pairs), and has precision 0 in the others.
    """
    values, present = values.astype(np.float32), tested[labels[0]].astype(np.float32)
    for k in range(len(tested)):  # so that a change of variance is no difference
        own = values[..., (samples := labels[0] == k)]
        scale = np.sqrt(np.einsum("ijk,ijk->ij", own, own) / samples.sum())
        values[..., samples] = own * (tested[k][:, None] / (scale + 1e-12))[..., None]
    x, y = values[:, 0], values[:, 1]
    moments, present = np.vstack([x * y, x * x, y * y]).T, present[:, : 1 if tested.all() else None]
    r = np.empty((len(tested), len(labels), len(values)), np.float32)
    precision = np.empty((*r.shape[:2], present.shape[1]), np.float32)
    for k in range(len(tested)):
        members = (labels == k).astype(np.float32)
        xy, xx, yy = np.split(members @ moments, 3, axis=1)
        np.divide(xy, np.sqrt(xx * yy + 1e-12), out=r[k])
        precision[k] = np.maximum(members @ present - 2, 0) * tested[k, : present.shape[1]]
    return r.clip(-_LARGEST, _LARGEST, out=r), precision


def pairs_within(stack: np.ndarray, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(pairs, 2): all among `genes`, or the strongest and some others."""
    a, b = np.triu_indices(len(genes), 1)
    if len(a) > 2 * (half := _PAIRS_PER_GENE * len(genes)):
        strength = np.abs((stack[genes] @ stack[genes].T)[a, b])
        strong = strength >= np.partition(strength, -half)[-half]
        others = rng.choice(len(a), half, replace=False)
        chosen = np.union1d(np.flatnonzero(strong)[: 2 * half], others)
        a, b = a[chosen], b[chosen]
    return np.column_stack([genes[a], genes[b]])
