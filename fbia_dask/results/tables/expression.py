"""The expression that a store keeps, and what a store of format 1 lacks of it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fbia_dask.pipeline.tasks.conditions import Condition
from fbia_dask.store.sealed import read_bundle

if TYPE_CHECKING:
    from fbia_dask.results.finished import FinishedRun


def read_conditions(run: FinishedRun) -> list[Condition]:
    return [Condition(read_bundle(run.path, file)) for file in run.outcome.files["prepared"]]


def lost_measurements(condition: Condition) -> bool:
    """Whether the store has only what was left after hidden factors were removed."""
    return condition.samples is None and bool(condition.arrays["factors"][0])


def covariate_basis(condition: Condition) -> np.ndarray:
    """(samples, rank). For format 1, the directions that no gene has a share in, if those tell."""
    if condition.covariates is not None:
        return condition.covariates
    vectors = condition.vectors[: condition.genes]
    samples = vectors.shape[1]
    rank = samples - condition.n - int(condition.arrays["factors"][0])
    if rank == 0 or len(vectors) < condition.n:
        return np.empty((samples, 0))
    return np.linalg.eigh(vectors.T @ vectors + 1 / samples)[1][:, :rank]
