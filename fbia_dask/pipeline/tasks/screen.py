"""Screen: each task leaves the candidate neighbours of a block of genes, or of a part of it."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from fbia_dask.method.separators import screening
from fbia_dask.pipeline.records.stages import Cut
from fbia_dask.pipeline.records.tiles import Tiling, split
from fbia_dask.pipeline.tasks.conditions import Condition, load_conditions, load_selector
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Arrays, Sealed


class Part(NamedTuple):
    block: int
    label: str
    genes: range
    conditions: range


def screen_parts(tiling: Tiling, conditions: int, separators: str, parts: int) -> list[Part]:
    """Cut each block into `parts` tasks: by condition first, which adds no histograms to sum."""
    groups = split(range(conditions), parts if separators == "screening" else 1)
    found = []
    for block in range(tiling.n_blocks):
        own = list(product(split(tiling.block(block), parts // len(groups)), groups))
        labels = [f"{block}.{i}" for i in range(len(own))] if parts > 1 else [str(block)]
        found += [Part(block, label, *each) for label, each in zip(labels, own, strict=True)]
    return found


def cap_of(job: Job, condition: Condition) -> int:
    return screening.neighbourhood_cap(condition.n, job.tiling.genes, job.scoring.xi)


def _screen(job: Job, prepared: Sequence[Sealed], cut: Cut, part: Part) -> Receipt:
    block = part.genes
    arrays: Arrays = {}
    histograms = []
    for k in part.conditions:
        (condition,) = load_conditions(job.root, [prepared[k]])
        genes, cap, name_rank = condition.genes, cap_of(job, condition), condition.name_rank
        start, stop = min(block.start, genes), min(block.stop, genes)
        source = condition.correlations._replace(vectors=condition.vectors[:genes])
        counts, partners, strengths = screening.scan_correlations(
            source, condition.panels, start, stop, cap, name_rank
        )
        if condition.discrete:
            associations = condition.arrays["associations"]
            more, partners, strengths = screening.with_discrete(
                associations, block, partners, strengths
            )
            counts += more
        partners, strengths = screening.strongest(partners, strengths, cap, name_rank)
        arrays |= {f"partners{k}": partners, f"strengths{k}": strengths}
        histograms.append(counts)
    values = cut.values() | {"counts": np.stack(histograms)}
    return Receipt.of(job.save("screen", part.label, arrays), values)


def _select_forward(job: Job, prepared: Sequence[Sealed], cut: Cut, part: Part) -> Receipt:
    cap = max(cap_of(job, condition) for condition in load_conditions(job.root, prepared))
    chosen = load_selector(job.root, prepared).select(np.array(part.genes), cap)
    found = dict(zip(("neighbours", "weights", "strength"), chosen, strict=True))
    return Receipt.of(job.save("screen", part.label, found), cut.values())


def _no_neighbours(job: Job, prepared: Sequence[Sealed], cut: Cut, part: Part) -> Receipt:
    genes = len(part.genes)
    empty: Arrays = {"neighbours": np.full((genes, 1), -1, np.int32), "strength": np.zeros(genes)}
    return Receipt.of(job.save("screen", part.label, empty), cut.values())


TASKS = {"screening": _screen, "forward": _select_forward, "none": _no_neighbours}
"""The task that finds neighbours, for each value of --separators."""
