"""CPU seconds of the method's kernels on one core, fitted to `workflows/benchmarks/speed`.

`m` is a neighbourhood's size, `n` the samples of a condition and `p` the genes.
"""

import numpy as np

from fbia_dask.method.kernels.correlations import has_matrix
from fbia_dask.method.scoring.from_correlations import fewest_members

_PRODUCT = 2.6e-11  # of two float32, within a block; float64 takes twice as long
_STREAMED = 2.5e-10  # a float64 product whose operands come from memory
BYTE = 6e-10  # to write or read with its checksum
START = 1.6  # imports and the local cluster
TASK = 5e-3
DISPATCH = 2e-3  # the part of that which the driver and its scheduler spend, one task at a time
WEIGHING = 3e-7  # the probability of one score


def reading(n: int, p: int) -> float:
    return 2e-7 * n * p


def preparing(n: int, p: int, *, removing: bool) -> float:
    side = min(n, p)
    products = n * p * side * (1 if removing else 0.5) + side**3 * (3 if removing else 1.5)
    return 6e-8 * n * p + 2 * _PRODUCT * (products + has_matrix(p, n) * n * p**2 / 2)


def screening_gene(cap: int, n: int, p: int) -> float:
    scan = p * (3e-9 if has_matrix(p, n) else 1e-9 + n * _PRODUCT)
    return scan + 8e-10 * (cap + 4) * (cap + 30) * np.log(1 + p / (cap + 4))


def forward_gene(m: np.ndarray, n: int, p: int) -> np.ndarray:
    passes = 1 + (m > 0) + np.where(m > 6, 2 * m, m / 6)  # so many neighbours mean a crowd
    each = p * (5e-10 + (m + 1) * _STREAMED) if has_matrix(p, n) else p * (4e-10 + n * _PRODUCT / 3)
    return passes * (each + 14 * exact_pair(m, n, p))


def exact_pair(m: np.ndarray, n: int, p: int) -> np.ndarray:
    return (m + 1) * (2e-8 + _STREAMED * (m / 2 + n * (not has_matrix(p, n))))


def factorising_gene(m: np.ndarray, n: int, p: int) -> np.ndarray:
    return 1e-6 + m / 2 * exact_pair(m, n, p) + cholesky_bytes(m) * BYTE


def cholesky_bytes(m: np.ndarray) -> np.ndarray:
    return 4 * (m + 1) * (m + 2) + 28 * m + 104


def scoring_pair(m: np.ndarray, n: int, p: int, tile_size: int) -> np.ndarray:
    """The seconds to score one pair, if the gene that owns it has `m` neighbours."""
    matrix, members = has_matrix(p, n), m + 1
    from_samples = members * n * (_PRODUCT + members * _STREAMED / 2 / tile_size)
    table = 2 * np.minimum(members, p / tile_size) * (2e-9 if matrix else 2 * n * _PRODUCT)
    from_correlations = members * (1e-9 + (members + 6) * 1.5 * _PRODUCT) + table
    own = np.where(matrix | (members >= fewest_members(p)), from_correlations, from_samples)
    return 4e-9 + own + 2 * cholesky_bytes(m) * BYTE / tile_size


def scanning_pair(n: int) -> float:
    return 3e-10 + n * _PRODUCT / 2
