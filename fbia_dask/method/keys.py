"""64-bit keys of genes and pairs, which seed the MCMC and choose the pairs that are sampled.

    key(pair) = scramble(hash(name a)) + scramble(hash(name b))  modulo 2⁶⁴

A key depends only on names, so no random choice depends on the tiles or on the genes' order.
"""

import hashlib
from collections.abc import Iterable

import numpy as np


def name_keys(names: Iterable[str]) -> np.ndarray:
    """One uint64 per name, the same in every process and on every machine."""
    encoded = (str(name).encode("utf-8", "surrogatepass") for name in names)
    digests = b"".join(hashlib.blake2b(name, digest_size=8).digest() for name in encoded)
    return np.frombuffer(digests, "<u8").astype(np.uint64)


def pair_keys(keys_a: np.ndarray, keys_b: np.ndarray) -> np.ndarray:
    """The uint64 keys of pairs of genes, whichever comes first. The arguments broadcast."""
    return np.add(scramble(keys_a), scramble(keys_b))


def scramble(keys: np.ndarray) -> np.ndarray:
    """SplitMix64: a one-to-one map that sends similar keys to unrelated ones."""
    mixed = np.add(np.asarray(keys, np.uint64), np.uint64(0x9E3779B97F4A7C15))
    for shift, multiplier in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        mixed = np.multiply(mixed ^ (mixed >> np.uint64(shift)), np.uint64(multiplier))
    return mixed ^ (mixed >> np.uint64(31))
