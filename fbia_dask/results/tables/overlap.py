"""How many edges each two conditions share."""

import numpy as np

from fbia_dask.results.tables.changes import by_pair
from fbia_dask.results.tables.selection import Selection


def shared_edges(selection: Selection) -> tuple[np.ndarray, np.ndarray]:
    """(K, K) int64: the edges of both conditions, and of either, among the pairs that both test.

    The diagonals count each condition's edges.
    """
    run = selection.run
    both, comparable = np.zeros((2, len(run.conditions), len(run.conditions)), dtype=np.int64)
    for batch in selection.batches():
        present, tested = (each.astype(np.float32) for each in by_pair(run, batch)[1:])
        both += (present @ present.T).astype(np.int64)
        comparable += (present @ tested.T).astype(np.int64)
    return both, comparable + comparable.T - both


def jaccard(both: np.ndarray, either: np.ndarray) -> np.ndarray:
    """(K, K): NaN where neither condition has an edge."""
    return np.divide(both, either, out=np.full(both.shape, np.nan), where=either > 0)
