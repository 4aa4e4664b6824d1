"""The stages that test: single pairs, and units whose pairs are summed under permuted labels."""

from collections.abc import Sequence

import numpy as np

from fbia_dask.method.differences.pairs import pairs_within
from fbia_dask.method.differences.permuted import permuted_z
from fbia_dask.method.differences.stack import Stack
from fbia_dask.method.differences.units import Units, permute
from fbia_dask.method.scoring.cholesky import factorise, partial_correlations
from fbia_dask.pipeline.tasks.compare.design import Design, Source
from fbia_dask.pipeline.tasks.compare.stack import load_stack
from fbia_dask.pipeline.tasks.conditions import load_conditions
from fbia_dask.pipeline.tasks.job import Job
from fbia_dask.store.journal import Receipt
from fbia_dask.store.sealed import Sealed, read_bundle

SCORED = ("scores", "variances", "z", "precision")
"""What `test_genes` leaves of each nominee."""


def test_genes(
    job: Job, source: Source, stacked: Sealed, design: Design, chosen: Sealed, genes: range
) -> Receipt:
    """Permute the leading pairs of some genes, and score the nominees that they own.

    `genes` are ranks by name, so that the input's order does not change how sums are rounded.
    """
    stack, given = load_stack(job.root, source.store, stacked), read_bundle(job.root, chosen)
    ends, owners = (stack.name_rank[given[name]] - genes.start for name in ("leading", "genes"))
    ends[(ends < 0) | (ends >= len(genes))] = -1
    ours, neighbours = (ends >= 0).any(axis=1), given["neighbours"]
    units = Units(len(genes), given["leading"][ours], ends[ours], given["weights"][ours])
    found = permute(stack, design.contrasts, design.draws(stack), units, neighbours)
    owned = given["genes"][(owners[:, 0] >= 0) & (owners[:, 0] < len(genes))]
    scored = zip(SCORED, _scored(source, stack, design, owned, neighbours), strict=True)
    found |= {f"owned.{name}": values for name, values in scored}
    return Receipt.of(job.save("diff-tests", genes.start, found))


def _scored(
    source: Source, stack: Stack, design: Design, pairs: np.ndarray, neighbours: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The pairs' scores and variances, then the run's own z given the same separators."""
    variances = np.array([stack.variance(contrast, *pairs.T) for contrast in design.contrasts])
    scores = np.zeros_like(variances)
    for batch, z, precision in permuted_z(stack, pairs, neighbours, stack.labels[None]):
        scores[:, batch] = [contrast.scores(z, precision)[0] for contrast in design.contrasts]

    owners, places = np.unique(pairs[:, 0], return_inverse=True)
    z, precision = np.zeros((2, len(stack.on), len(pairs)), np.float32)
    for k, condition in enumerate(load_conditions(source.store, source.prepared)):
        cholesky = factorise(condition.correlations, owners, neighbours[owners])
        rho, ranks = partial_correlations(condition.correlations, cholesky, places, pairs[:, 1])
        z[k], precision[k] = np.arctanh(rho), np.maximum(condition.n - ranks - 3, 1)
    return scores / np.sqrt(variances), variances, z, precision * stack.both_on(pairs)


def permute_sets(
    job: Job,
    source: Source,
    stacked: Sealed,
    design: Design,
    first: int,
    sets: Sequence[np.ndarray],
) -> Receipt:
    """Modules or gene sets, by the plain correlations among their genes."""
    stack = load_stack(job.root, source.store, stacked)
    within = [pairs_within(stack, genes, np.random.default_rng(design.seed)) for genes in sets]
    members = np.repeat(np.arange(len(sets)), list(map(len, within)))[:, None]
    units = Units(len(sets), np.vstack(within), members, np.ones(len(members)))
    neighbours = np.empty((len(stack.vectors), 0), np.int32)
    found = permute(stack, design.contrasts, design.draws(stack), units, neighbours)
    return Receipt.of(job.save("diff-sets", first, found))
