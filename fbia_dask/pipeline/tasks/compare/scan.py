"""The stages "diff-neighbours" and "diff-scan": common separators, then a look at every pair."""

from collections.abc import Sequence

import numpy as np

from fbia_dask.method.counted import counted_neighbours
from fbia_dask.method.differences.nominees import Nominees, Scanner
from fbia_dask.method.differences.pairs import common_neighbourhoods
from fbia_dask.pipeline.tasks.compare.design import Design, Source
from fbia_dask.pipeline.tasks.compare.stack import load_stack
from fbia_dask.pipeline.tasks.conditions import keep
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Arrays, Sealed, read_bundle


def unite_block(job: Job, source: Source, stacked: Sealed, index: int, stored: Sealed) -> Receipt:
    """`stored` has the run's own neighbourhoods of this block."""
    stack, own = load_stack(job.root, source.store, stacked), read_bundle(source.store, stored)
    counted = [counted_neighbours(own, k) for k in source.conditions]  # they are taken in full
    given = np.array(job.tiling.block(index)), counted
    neighbours, strength = common_neighbourhoods(stack.vectors, *given, stack.name_rank)
    arrays = {"neighbours": neighbours, "common_strength": strength}
    return Receipt.of(job.save("diff-neighbours", index, arrays))


def read_neighbourhoods(job: Job, blocks: Sequence[Sealed]) -> tuple[np.ndarray, np.ndarray]:
    """All genes' neighbours, padded with −1, and their strength."""
    parts = [read_bundle(job.root, file) for file in blocks]
    width = max(part["neighbours"].shape[1] for part in parts)
    neighbours = np.full((job.tiling.genes, width), -1, np.int32)
    for index, own in enumerate(part["neighbours"] for part in parts):
        neighbours[job.tiling.block(index), : own.shape[1]] = own
    return neighbours, np.hstack([part["common_strength"] for part in parts])


def scan_strip(
    job: Job, source: Source, stacked: Sealed, blocks: Sequence[Sealed], design: Design, rows: range
) -> Receipt:
    def scanner() -> Scanner:
        stack = load_stack(job.root, source.store, stacked)
        return Scanner(stack, *read_neighbourhoods(job, blocks))

    found = keep(source.store, (stacked, *blocks), scanner).nominees(design.contrasts, rows)
    return Receipt.of(job.save("diff-scan", rows.start, as_arrays(found)))


def as_arrays(nominees: Nominees) -> Arrays:
    return {f"nominee_{name}": column for name, column in nominees._asdict().items()}


def as_nominees(arrays: Arrays) -> Nominees:
    return Nominees(*(arrays[f"nominee_{name}"] for name in Nominees._fields))
