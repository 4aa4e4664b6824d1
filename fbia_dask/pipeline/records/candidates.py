"""The candidate edges of a finished run, in their order however the stage select was cut."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from fbia_dask.store.sealed import Arrays, Sealed, read_joined


def read_candidates(root: Path, files: Sequence[Sealed], alpha: float) -> Iterator[Arrays]:
    """A table for each strip of genes, of the edges with q ≤ alpha, sorted across tables."""
    for _, group in groupby(files, lambda file: Path(file.name).name.partition(".")[0]):
        table = read_joined(root, pieces := list(group))
        kept = np.flatnonzero(table["q_value"] <= alpha)
        if len(pieces) > 1:  # a pair's conditions are in one piece, and keep their order
            kept = kept[np.lexsort((table["gene_b"][kept], table["gene_a"][kept]))]
        yield {name: column[kept] for name, column in table.items()}
