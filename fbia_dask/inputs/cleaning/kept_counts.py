"""The analysed genes' counts, with which a comparison makes its sides equally deep."""

import numpy as np

from fbia_dask.inputs.cleaning.gene_choice import GeneChoice
from fbia_dask.inputs.cleaning.kinds import Kind
from fbia_dask.inputs.cleaning.storage import columns, dense, entries, has_gaps
from fbia_dask.inputs.dataset import Counts

_OF_READS = (Kind.COUNTS, Kind.ESTIMATED, Kind.UMI)
_BLOCK_VALUES = 2**22


def kept_counts(choice: GeneChoice, kind: Kind, steps: tuple[str, ...]) -> tuple[Counts, ...]:
    """Of each condition, before `finish`. None unless whole counts were transformed as counts."""
    if kind not in _OF_READS or not {"log-cpm", "umi"}.intersection(steps):
        return ()
    chosen = np.zeros(choice.conditions[0].values.shape[1], bool)
    chosen[choice.positions] = True
    kept = []
    for condition, logs in zip(choice.conditions, choice.matrices, strict=True):
        values = columns(condition.values, chosen)
        if has_gaps(values):
            return ()
        largest = int(entries(values).max(initial=0)) + 1
        reads, sizes = np.empty(values.shape, np.min_scalar_type(largest)), np.empty(0)
        step = 1 + _BLOCK_VALUES // values.shape[1]
        for start in range(0, len(reads), step):
            reads[start : start + step] = dense(values[start : start + step]).round()
        if "umi" not in steps:  # each sample's counts for one CPM, as the transform had it
            scaled = np.expm1(dense(logs) * np.log(2)).max(axis=1)
            sizes = np.maximum(dense(values).max(axis=1), 1e-9) / np.maximum(scaled, 1e-9)
        kept.append(Counts(reads, sizes.astype(np.float32)))
    return tuple(kept)
