"""What the model needs to know about a study."""

from dataclasses import dataclass

import numpy as np

from fbia_dask.method.grid import Grid


@dataclass(frozen=True)
class Design:
    prior: str
    times: int
    groups: int
    df: tuple[int, ...]  # each condition's samples less the rank of its covariates, group by group
    pairs: int  # of genes, in the whole run
    inflation: np.ndarray | None = None
    """(K, K), for scores that were deflated for subjects who recur. Deflation blurs an edge that
    switches, so the share that all pairs have in common is put back, and left to the null."""
    grid: Grid | None = None  # needed only where a group lacks a time or shares a baseline

    @property
    def conditions(self) -> int:
        return len(self.df)

    @property
    def freedom(self) -> np.ndarray:
        return np.maximum(np.array(self.df, float) - 3, 1)

    @property
    def gains(self) -> np.ndarray:
        """The relative size of one edge's score in each condition; their mean square is 1."""
        return np.sqrt(self.freedom / self.freedom.mean())
