"""Which neighbours count as a gene that a pair was adjusted for. The lighter are mostly chance."""

import numpy as np

COUNTED = 0.5
"""A neighbour of more weight than this counts, and takes a degree of freedom."""


def counted_neighbours(block: dict[str, np.ndarray], condition: int) -> np.ndarray:
    """A stored block's (genes, cap) neighbours, with −1 for those that do not count."""
    neighbours, weights = block[f"neighbours{condition}"], block.get(f"weights{condition}")
    if weights is None or weights.min() > COUNTED:
        return neighbours
    light = np.zeros(neighbours.shape, bool)
    # The weights follow each gene's neighbours, and then the gene itself.
    light[neighbours >= 0] = np.delete(weights, block[f"offsets{condition}"][1:] - 1) <= COUNTED
    return np.where(light, -1, neighbours)
