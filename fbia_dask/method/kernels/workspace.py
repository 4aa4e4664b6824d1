"""Large arrays that a thread reuses, since new memory costs as much as the scores put in it."""

import math
import threading

import numpy as np

from fbia_dask.method.kernels.products import aligned_zeros

_of_thread = threading.local()


def reused(purpose: str, shape: tuple[int, ...]) -> np.ndarray:
    """An uncleared float32 array, valid until this thread asks for the same purpose again."""
    size, kept = math.prod(shape), vars(_of_thread)
    if purpose not in kept or len(kept[purpose]) < size:
        kept[purpose] = aligned_zeros((size,))
    return kept[purpose][:size].reshape(shape)
