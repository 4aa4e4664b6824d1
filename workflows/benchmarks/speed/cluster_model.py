"""A model of a large run on many workers. Its costs are measured; its totals are not."""

import time
from collections.abc import Callable, Iterator

import numpy as np

import fbia_dask
from fbia_dask.api import analyse
from fbia_dask.cluster.runtime.capacity import Capacity
from fbia_dask.pipeline.driver.plan import Plan, size
from workflows.benchmarks.speed.timing import Simulated

GENES, CONDITIONS, SAMPLES = 60_000, 18, 100
_MEASURED_GENES = 2_500
_THREADS_PER_NODE = 32


def _driver_seconds_per_task(work: Simulated) -> float:
    """CPU time of this process, which holds the client and the scheduler but no worker."""
    costs, tasks = [], []
    for tile_size in (400, 400, 50):  # the first run pays for imports
        started = time.process_time()
        fbia_dask.fit(work.study.data, processes=True, tile_size=tile_size)
        costs.append(time.process_time() - started)
        tasks.append(Plan(analyse(work.study.data, {"tile_size": tile_size}), _node()).tasks)
    return (costs[2] - costs[1]) / (tasks[2] - tasks[1])


def _node() -> Capacity:
    return Capacity(1, _THREADS_PER_NODE, None)


def model(make: Callable[..., Simulated]) -> Iterator[str]:
    per_task = _driver_seconds_per_task(make(p=2_000))
    yield f"client and scheduler: {per_task * 1e3:.2f} ms a task"
    rng = np.random.default_rng(0)
    plan = Plan(analyse([rng.random((SAMPLES, GENES)) for _ in range(CONDITIONS)], {}), _node())
    tiling, scheduling = plan.analysis.tiling, plan.tasks * per_task
    yield f"{tiling.n_tiles:,} tiles of {tiling.size}; {plan.tasks:,} tasks; {size(plan.disk)}"

    sample = make(p=_MEASURED_GENES, conditions=CONDITIONS).study.data
    spent = fbia_dask.fit(sample, tile_size=tiling.size).summary["seconds"]
    spent = {stage: seconds * (GENES / _MEASURED_GENES) ** 2 for stage, seconds in spent.items()}
    by_tile = spent["score"]
    by_block = spent["screen"] + spent["select"]  # these have about one task per block
    yield f"work: {by_tile:,.0f} s over tiles and {by_block:,.0f} s over blocks"
    for workers in (100, 1_000):
        compute = by_tile / workers + by_block / min(workers, tiling.n_blocks)
        # Scores are written once and read once; each node also reads the prepared expression.
        traffic = 2 * plan.disk + workers / _THREADS_PER_NODE * 8 * GENES * CONDITIONS * SAMPLES
        yield (
            f"{workers:,} workers: compute {compute:.0f} s, scheduler {scheduling:.0f} s; the file "
            f"system is the limit below {traffic / compute / 1e9:.1f} GB/s ({size(traffic)} moved)"
        )
    yield f"the scheduler limits the tile stages from {by_tile / scheduling:,.0f} workers"
