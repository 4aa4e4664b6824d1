"""What each stage takes: upper bounds on its memory and disk, and an estimate of its time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fbia_dask.method.posterior.sampling import SURVEYED_PAIRS
from fbia_dask.method.scoring.from_correlations import PARTNERS_AT_ONCE, fewest_members
from fbia_dask.method.separators.forward import scratch_bytes
from fbia_dask.pipeline.planning import costs
from fbia_dask.pipeline.planning.workload import EDGES_PER_GENE, Workload
from fbia_dask.pipeline.tasks.edges import EDGES_PER_TASK, SPARE_EDGES

_EDGE_BYTES = 32
_EDGE_SHARE = 0.01  # of all scores, at most


@dataclass(frozen=True)
class Needs:
    """What one stage needs, not counting the score arrays that it may write."""

    memory: int
    """Bytes, in one task."""
    disk: int
    seconds: float
    """The CPU seconds of all its tasks."""
    extra_tasks: int = 0
    """The further tasks whose number depends on what earlier stages find."""


def _prepare(work: Workload) -> Needs:
    genes, removing = work.tiling.genes, bool(work.settings.scoring.hidden_factors)
    return Needs(
        memory=5 * 8 * genes * max(work.samples) + work.matrix_bytes // len(work.samples),
        disk=3 * work.expression_bytes + work.matrix_bytes + 100 * genes,
        seconds=sum(costs.preparing(n, genes, removing=removing) for n in work.samples),
    )


def _screen(work: Workload) -> Needs:
    genes, separators = work.tiling.genes, work.settings.scoring.separators
    memory, seconds = 0, 0.0
    if separators == "forward":
        memory = scratch_bytes(genes, work.samples, int(max(map(np.max, work.neighbours))))
        seconds = work.gene_seconds(costs.forward_gene)
    elif separators == "screening":
        conditions = zip(work.caps, work.samples, strict=True)
        seconds = genes * sum(costs.screening_gene(cap, n, genes) for cap, n in conditions)
    return Needs(memory, genes * sum(12 * cap + 32 for cap in work.caps), seconds)


def _factor(work: Workload) -> Needs:
    per_gene, seconds = work.cholesky_bytes_per_gene, work.gene_seconds(costs.factorising_gene)
    return Needs(work.tiling.size * per_gene, work.tiling.genes * per_gene, seconds)


def _survey(work: Workload) -> Needs:
    genes, conditions = work.tiling.genes, len(work.samples)
    rows = 2.1 * min(SURVEYED_PAIRS, work.tiling.n_pairs)  # each pair from both its genes
    size = int(rows * (16 + 4 * conditions) + 24 * conditions * genes)
    return Needs(4 * size, size, rows / genes * work.gene_seconds(costs.exact_pair))


def _score(work: Workload) -> Needs:
    tiling, listed = work.tiling, work.listed_share * work.tiling.n_pairs
    memory, seconds = 2 * tiling.size * work.cholesky_bytes_per_gene + 16 * tiling.size**2, 0.0
    if scans := work.posterior and work.scans(work.listed_share):
        memory += 8 * tiling.size * sum(work.samples)
        seconds += tiling.n_pairs * sum(map(costs.scanning_pair, work.samples))
        seconds += listed / tiling.genes * work.gene_seconds(costs.exact_pair)
    if work.keeps_all or not scans:
        wide = max(map(np.max, work.neighbours)) + 1 >= fewest_members(tiling.genes)
        memory += int(wide or work.matrix_bytes > 0) * 8 * PARTNERS_AT_ONCE * tiling.genes
        memory += 2 * work.chunk_bytes
        seconds += work.scoring_seconds + 2e-9 * work.scores
    if work.keeps_all or not work.posterior:
        memory += work.integrator.scratch_bytes
        seconds += tiling.n_pairs * work.integrator.seconds_per_pair
    return Needs(memory, int(listed * (9 + 4 * len(work.samples))), seconds)


def _probability(work: Workload) -> Needs:
    listed, fitting = work.listed_share * work.scores, 0.05 * len(work.samples)
    return Needs(2 * work.chunk_bytes, int(4 * listed), fitting + costs.WEIGHING * listed)


def _select(work: Workload) -> Needs:
    edges = min(work.scores, max(SPARE_EDGES, int(_EDGE_SHARE * work.scores)))
    block = work.tiling.size * work.cholesky_bytes_per_gene
    memory = 2 * work.chunk_bytes + 3 * block + 3 * _EDGE_BYTES * min(edges, EDGES_PER_TASK)
    seconds = EDGES_PER_GENE * work.gene_seconds(costs.exact_pair)
    seconds += costs.BYTE * 2 * work.tiling.n_tiles * block
    if work.posterior:  # MCMC takes ten times as long for an edge as for a null pair
        seconds += 10 * EDGES_PER_GENE * work.tiling.genes * work.integrator.seconds_per_pair
    return Needs(memory, edges * _EDGE_BYTES, seconds, 2 * edges // EDGES_PER_TASK)


NEEDS: dict[str, Callable[[Workload], Needs]] = {
    "prepare": _prepare,
    "screen": _screen,
    "factor": _factor,
    "survey": _survey,
    "score": _score,
    "probability": _probability,
    "select": _select,
}
