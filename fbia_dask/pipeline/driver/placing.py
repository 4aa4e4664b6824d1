"""Threads or processes: what a local run uses if its options leave that open."""

from dataclasses import replace

from fbia_dask.cluster.connect import capacity
from fbia_dask.cluster.local.spreading import MOST_THREADS, spreads
from fbia_dask.options.execution import Placement
from fbia_dask.pipeline.driver.plan import Plan

_START_SECONDS = 5  # for a worker process to import its libraries and read the expression


def place(plan: Plan, placement: Placement, repeats: int = 1) -> tuple[Plan, Placement]:
    """Use several processes if they fit the memory, and save more time than they take to start."""
    cores = plan.capacity.threads
    if plan.capacity.in_process and cores > MOST_THREADS:
        saved = repeats * plan.rough_seconds * (1 / MOST_THREADS - 1 / cores)
        for spread in spreads(placement, cores) if saved > _START_SECONDS else []:
            wider = replace(plan, capacity=capacity(spread), piloted=False)
            memory = wider.driver_memory + wider.capacity.workers * wider.worker_memory
            if memory <= (plan.capacity.memory_per_worker or 0):
                return replace(wider, piloted=True), spread
    return plan, placement
