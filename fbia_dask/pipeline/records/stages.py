"""Which stages a run has, how many tasks each has, and the keys that identify their output."""

import dataclasses
from typing import NamedTuple

import numpy as np

from fbia_dask.options.method import Testing
from fbia_dask.options.settings import Settings
from fbia_dask.pipeline.records.digest import digest
from fbia_dask.pipeline.records.tiles import Tiling
from fbia_dask.store.layout import SCORE_ARRAYS
from fbia_dask.store.sealed import Arrays

STAGES = {
    "prepare": "condition",
    "screen": "block",
    "factor": "block",
    "survey": "block",
    "score": "tile",
    "probability": "tile",
    "select": "block",
}
"""The stages in order. Each has one task per condition, block or tile, unless it is `Cut` finer."""
_OF_THE_POSTERIOR_TEST = ("survey", "probability")


def count_tasks(unit: str, tiling: Tiling, conditions: int) -> int:
    return {"condition": conditions, "block": tiling.n_blocks, "tile": tiling.n_tiles}[unit]


class Cut(NamedTuple):
    """How a stage was cut for its workers. Each receipt says so, and a continued run follows it."""

    parts: int
    """The number of parts into which each block is cut."""
    tasks: int

    def values(self) -> Arrays:
        return {name: np.array(count) for name, count in self._asdict().items()}


def stage_names(settings: Settings) -> list[str]:
    posterior = settings.testing.test == "posterior"
    return [name for name in STAGES if posterior or name not in _OF_THE_POSTERIOR_TEST]


def stored_arrays(settings: Settings) -> dict[str, str]:
    """The score arrays of a run, each with the stage that writes it."""
    writers = zip(SCORE_ARRAYS, ("score", "score", "probability"), strict=True)
    stages = stage_names(settings) if settings.keeping.keep == "all" else []
    return {array: stage for array, stage in writers if stage in stages}


def stage_keys(settings: Settings, fingerprint: dict[str, str], tile_size: int) -> dict[str, str]:
    """A stage's key hashes the key before it and its own options: all that it depends on."""
    untested = dataclasses.replace(settings, testing=Testing())  # a test's revision enters later
    key, keys = digest(untested.revision, fingerprint, tile_size), {}
    for name in stage_names(settings):
        options = settings.first_used_by(name)
        if name == "survey":
            options = {"revision": settings.revision}
        elif name == "score":  # spelt as in format 2, whose unfinished runs continue
            options = {"psi": {}, "integrate": options, "survey": False}
            options |= {"keep": "all"} if settings.keeping.keep == "all" else {}
        key = keys[name] = digest(key, name, options)
    return keys
