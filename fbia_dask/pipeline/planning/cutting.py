"""How the work is cut: tiles by the design, and tasks by the workers. Neither changes a result."""

import math
from dataclasses import replace

from fbia_dask.pipeline.planning import costs
from fbia_dask.pipeline.planning.needs import NEEDS
from fbia_dask.pipeline.planning.workload import Workload
from fbia_dask.pipeline.records.tiles import CHUNK_BYTES, Tiling, choose_tile_size

CUT_STAGES = ("screen", "select")
"""The other stages write the store's own blocks and tiles, one task each."""
_TASKS_PER_THREAD = 4  # so that few threads idle while the last tasks end
_SHORTEST_SECONDS = 50 * costs.DISPATCH  # of a task, so that Dask takes a small share of the time
_FEWEST_GENES = 32  # in a task; each reads all genes' samples once, for however few it has
_COSTLY = ("screen", "factor", "score")
_USUAL_TILE = 1000
_MOST_NEIGHBOURS = 200  # beyond it, tiles sized for full neighbourhoods would mostly be too small


def fitting_tile_size(work: Workload) -> int:
    """Choose the tile size for the genes and conditions of `work`, ignoring its present tiles."""
    nodes, sizes = work.tiling.genes, [m.clip(0, _MOST_NEIGHBOURS) for m in work.neighbours]
    work = replace(work, tiling=Tiling(nodes, min(nodes, _USUAL_TILE)), sampled=sizes)
    seconds = sum(NEEDS[stage](work).seconds for stage in _COSTLY) / max(work.tiling.n_pairs, 1)
    # A scan holds no tile of scores, and readies each gene once for every tile that has it.
    scanned = work.posterior and not work.keeps_all and work.scans(work.listed_share)
    limits = work.cholesky_bytes_per_gene, CHUNK_BYTES * (4 if scanned else 1)
    return choose_tile_size(nodes, len(work.samples), seconds, *limits)


def tasks_together(stage: str, work: Workload, tasks: int, threads: int) -> int:
    """How many of a stage's tasks to send to a worker at once."""
    seconds = NEEDS[stage](work.typical()).seconds + work.keeps_all * work.handling_seconds
    wanted = _SHORTEST_SECONDS * tasks / max(seconds, costs.DISPATCH)
    return max(1, min(int(wanted), tasks // (2 * _TASKS_PER_THREAD * threads)))


def parts_per_block(stage: str, work: Workload, threads: int) -> int:
    """Into how many tasks to cut each block of genes in this stage.

    With N tasks, the driver spends N · DISPATCH and each task lasts seconds / N. The sum is least
    at N = √(seconds / DISPATCH), so more tasks than that only add time.
    """
    tiling, seconds = work.tiling, NEEDS[stage](work.typical()).seconds
    tasks = min(_TASKS_PER_THREAD * threads, math.sqrt(seconds / costs.DISPATCH))
    if threads == 1 or tasks <= tiling.n_blocks:
        return 1
    return max(1, min(math.ceil(tasks / tiling.n_blocks), tiling.size // _FEWEST_GENES))
