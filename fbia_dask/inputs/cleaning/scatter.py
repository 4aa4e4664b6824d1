"""Noise that breaks ties or thins counts, and that stays with its sample when the study changes.

Each sample has a fingerprint f: the sum, over its values that are not zero, of 64 signs hashed from
the gene and the value, centred within the condition and scaled to length 1. Each gene has 64 signs
w and a phase φ, hashed from its name. The gene's noise in that sample is

    √2 cos(ω w·f + φ),

which has mean 0 and variance 1. Samples have nearly orthogonal fingerprints, and so unrelated
noise. Neither the names nor the order of samples and conditions enter. Without one gene, or one
sample, the fingerprints and so the noise barely move, where a seeded generator would deal it anew.
"""

import numpy as np

from fbia_dask.inputs.cleaning.storage import Values, entries, is_sparse, row_blocks, without_gaps
from fbia_dask.method.kernels.compiled import kernel
from fbia_dask.method.keys import scramble

_SIGNS = 64
FREQUENCY = 4.0
"""ω. The noise of two samples correlates by about exp(−ω²), which must be far below 1 / √n. Without
one of a sample's m values, its noise still correlates with what it was by exp(−ω² / 2m)."""
_IGNORED_BITS = 45
"""Of a float64. Seven binary digits are left, so rounding in a file seldom changes a hash."""


def fingerprints(values: Values, keys: np.ndarray) -> np.ndarray:
    """(samples, 64) float32, from a condition's untransformed values and its genes' `name_keys`."""
    n = values.shape[0]
    sums, counts, identities = np.zeros((n, _SIGNS), int), np.zeros(n, int), np.zeros(n, np.uint64)
    for block, results in row_blocks(without_gaps(values), sums, counts, identities):
        if is_sparse(block):
            columns, starts = block.indices.astype(np.int32, copy=False), block.indptr.astype(int)
        else:
            columns = np.tile(np.arange(len(keys), dtype=np.int32), n)
            starts = np.arange(n + 1) * len(keys)
        bits = np.require(entries(block), np.float64, ["C", "W"]).ravel().view(np.uint64)
        _sum_signs(bits, columns, starts, keys, *results)
    prints = sums / np.sqrt(np.maximum(counts, 1))[:, None]

    # In a small panel many cells are equal. They are interchangeable, so they may be numbered.
    order = np.argsort(identities, kind="stable")
    copy = np.arange(len(order)) - np.searchsorted(identities[order], identities[order])
    later = order[copy > 0]
    prints[later] = _signs(scramble(identities[later] + copy[copy > 0].astype(np.uint64)))

    prints -= prints.mean(axis=0)  # what all samples share would make their noise alike
    return (prints / np.linalg.norm(prints, axis=1, keepdims=True)).astype(np.float32)


def noise(prints: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """(genes, samples) float32, from the samples' `fingerprints` and the genes' `name_keys`."""
    return np.float32(np.sqrt(2)) * np.cos(_angles(prints, keys))


def uniform_noise(prints: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """As `noise`, but even from 0 to 1: a triangular wave takes the place of the cosine."""
    turns = _angles(prints, keys) / np.float32(2 * np.pi)
    return 2 * np.abs(turns - np.rint(turns))


def _angles(prints: np.ndarray, keys: np.ndarray) -> np.ndarray:
    keys = scramble(keys)
    angles = (FREQUENCY * _signs(keys)) @ prints.T
    angles += (scramble(keys) * (2 * np.pi / 2**64)).astype(np.float32)[:, None]
    return angles


def _signs(keys: np.ndarray) -> np.ndarray:
    """Spell out each key's 64 bits as ±1, in an array of (keys, 64)."""
    bits = (keys[:, None] >> np.arange(_SIGNS, dtype=np.uint64)) & np.uint64(1)
    return 2 * bits.astype(np.float32) - 1


@kernel
def _sum_signs(
    bits: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    keys: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
    identities: np.ndarray,
) -> None:
    """Hash each entry of a compressed-row matrix, from its value's `bits` and its column's key.

    For each row, `sums` adds up the hashes' bits as ±1, `counts` counts the hashes, and
    `identities` adds them as numbers. Zeros are skipped.
    """
    for row in range(len(sums)):
        signs = sums[row]
        for at in range(starts[row], starts[row + 1]):
            if bits[at] << np.uint64(1) == 0:  # of either sign
                continue
            rounded = (bits[at] + np.uint64(1 << _IGNORED_BITS - 1)) >> np.uint64(_IGNORED_BITS)
            mixed = keys[columns[at]] + rounded * np.uint64(0x9E3779B97F4A7C15)  # as `scramble`
            mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            mixed ^= mixed >> np.uint64(31)
            identities[row] += mixed
            counts[row] += 1
            for bit in range(len(signs)):
                signs[bit] += (np.int64(mixed) >> bit) & 1
        for bit in range(len(signs)):
            signs[bit] = 2 * signs[bit] - counts[row]
