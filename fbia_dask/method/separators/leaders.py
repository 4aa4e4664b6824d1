"""Short lists of each gene's strongest partners, kept up while all genes go by."""

import numpy as np

from fbia_dask.method.kernels.compiled import device


@device
def offer(
    partners: np.ndarray,
    strengths: np.ndarray,
    row: int,
    partner: int,
    strength: float,
    name_rank: np.ndarray,
) -> None:
    """Insert a partner into one row of the (genes, kept) lists, if it beats the last entry.

    The row is sorted by falling strength, and a tie goes to the lower `name_rank`.
    """
    last = partners.shape[1] - 1
    at = last + 1
    while at > 0 and (
        strength > strengths[row, at - 1]
        or (
            strength == strengths[row, at - 1]
            and name_rank[partner] < name_rank[partners[row, at - 1]]
        )
    ):
        at -= 1
        if at < last:
            partners[row, at + 1] = partners[row, at]
            strengths[row, at + 1] = strengths[row, at]
    if at <= last:
        partners[row, at] = partner
        strengths[row, at] = strength
