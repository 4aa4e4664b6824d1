"""The analysed genes' counts, with which a comparison makes its sides equally deep."""

import numpy as np

from fbia_dask.inputs.cleaning.gene_choice import GeneChoice
from fbia_dask.inputs.cleaning.kinds import Kind
from fbia_dask.inputs.cleaning.storage import Values, columns, entries, has_gaps, is_sparse
from fbia_dask.inputs.cleaning.threads import over_matrices
from fbia_dask.inputs.dataset import Counts

_OF_READS = (Kind.COUNTS, Kind.ESTIMATED, Kind.UMI)


def kept_counts(
    choice: GeneChoice, kind: Kind, sizes: list[np.ndarray] | None, named: list[int]
) -> tuple[Counts, ...]:
    """Of each condition, before `finish`. None unless whole counts were transformed as counts.

    `sizes` are the library sizes of log-CPM, if that was applied. `named` are the ranks of the
    sheet's covariates.
    """
    if kind not in _OF_READS or not (sizes or choice.depth):
        return ()
    chosen = choice.remaining

    def kept(values: Values, k: int) -> Counts | None:
        if has_gaps(values := columns(values, chosen)):
            return None
        whole = np.min_scalar_type(int(entries(values).max(initial=0)) + 1)
        reads = (values.rint() if is_sparse(values) else np.rint(values)).astype(whole)
        per_cpm = (sizes[k] / 1e6 if sizes else np.empty(0)).astype(np.float32)
        depths = np.exp(choice.depth.terms[k][:, 0]) if choice.depth else np.empty(0)
        return Counts(reads.toarray() if is_sparse(reads) else reads, per_cpm, depths, named[k])

    matrices = [condition.values for condition in choice.conditions]
    found = over_matrices(kept, matrices, range(len(matrices)))
    return tuple(filter(None, found)) if all(found) else ()
