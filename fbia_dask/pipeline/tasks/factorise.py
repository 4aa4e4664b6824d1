"""The stage "factor": a task per block of genes fixes and factorises their neighbourhoods."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fbia_dask.method.scoring.cholesky import Cholesky, factorise
from fbia_dask.method.scoring.psi import Block, precedence
from fbia_dask.method.separators import screening
from fbia_dask.pipeline.tasks.conditions import load_conditions
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.pipeline.tasks.screen import cap_of
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Arrays, Sealed, damaged, read_bundle, read_joined


def block_arrays(block: Block, k: int) -> Arrays:
    parts = {"neighbours": block.neighbours, "precedence": block.precedence}
    return {f"{name}{k}": array for name, array in (parts | block.cholesky._asdict()).items()}


def load_blocks(root: Path, file: Sealed, start: int, conditions: int) -> list[Block]:
    """The block of genes from `start` on, in each condition."""
    arrays, each = read_bundle(root, file), range(conditions)
    # A gene is the last of its own members. Kernels would run past the end of another block.
    if any(f"offsets{k}" not in arrays for k in each) or any(
        arrays[f"members{k}"][arrays[f"offsets{k}"][1] - 1] != start for k in each
    ):
        raise damaged(root, file.name, "holds other genes or conditions than it should")
    for k in each:  # formats 1 and 2 have no weights
        arrays.setdefault(f"weights{k}", np.ones(len(arrays[f"members{k}"])))
    return [
        Block(
            start,
            arrays[f"neighbours{k}"],
            Cholesky(*(arrays[f"{name}{k}"] for name in Cholesky._fields)),
            arrays[f"precedence{k}"],
        )
        for k in each
    ]


def factorise_block(
    job: Job,
    prepared: Sequence[Sealed],
    cuts: Sequence[float] | None,
    index: int,
    sources: Sequence[Sealed],
) -> Receipt:
    genes, screened = np.array(job.tiling.block(index)), read_joined(job.root, sources)
    arrays: Arrays = {}
    sizes = []
    for k, condition in enumerate(load_conditions(job.root, prepared)):
        cap, rank = cap_of(job, condition), condition.name_rank[genes]
        if cuts is None:
            neighbours, strength = screened["neighbours"], screened["strength"]
        else:
            partners, strengths = screened[f"partners{k}"], screened[f"strengths{k}"]
            neighbours, strength = screening.significant(partners, strengths, cuts[k])
        weights = screened.get("weights", np.ones(neighbours.shape))
        if discrete := condition.discrete:
            neighbours = discrete.trim(neighbours, cap)
        # Forward selection ranks by strength alone, which does not jump when a neighbour is added.
        keys = precedence(neighbours if cuts else neighbours[:, :0], strength, rank)
        if condition.has_gaps:
            given = neighbours, weights, genes, condition.tested
            neighbours, weights = screening.among_tested(*given)
        # Where all conditions share their neighbours, a small one takes only the first.
        neighbours, weights = neighbours[:, :cap].copy(), weights[:, :cap]
        separators = (discrete.expand(neighbours), 1.0) if discrete else (neighbours, weights)
        cholesky = factorise(condition.correlations, genes, *separators)
        arrays |= block_arrays(Block(int(genes[0]), neighbours, cholesky, keys), k)
        sizes.append((neighbours >= 0).sum())
    return Receipt.of(job.save("factor", index, arrays), {"neighbours": np.array(sizes)})
