"""The expression that a store keeps, and what a store of format 1 lacks of it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fbia_dask.pipeline.tasks.conditions import Condition
from fbia_dask.store.sealed import read_bundle

if TYPE_CHECKING:
    from fbia_dask.results.finished import FinishedRun


def read_conditions(run: FinishedRun) -> list[Condition]:
    return [Condition(read_bundle(run.path, file)) for file in run.outcome.files["prepared"]]


def lost_measurements(condition: Condition) -> bool:
    """Whether the store has only what was left after hidden factors were removed."""
    return condition.samples is None and bool(condition.arrays["factors"][0])
