"""What becomes of each edge between adjacent times of its group."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from fbia_dask.results.tables.table import Batch

if TYPE_CHECKING:
    from fbia_dask.results.finished import FinishedRun

CHANGES = ("stay", "appear", "disappear", "both", "untested")
"""Indexed by (absent at the time before) + 2 (absent at the time after). An edge that is not seen
to change is "untested" if one of its genes is, at either of those times."""


def steps_in_time(run: FinishedRun) -> list[tuple[int, int]]:
    """Each two conditions that follow one another in a group."""
    return [step for course in run.grid.courses for step in pairwise(course.tolist())]


def repeats_pair(batch: Batch) -> np.ndarray:
    """(rows,) bool: whether a row of a sorted batch has the same genes as the row above."""
    repeats = np.zeros(len(batch["gene_a"]), dtype=bool)
    repeats[1:] = (np.diff(batch["gene_a"]) == 0) & (np.diff(batch["gene_b"]) == 0)
    return repeats


def by_pair(run: FinishedRun, batch: Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of a sorted batch: each row's pair, and (K, pairs) where those are edges and are tested."""
    first = ~repeats_pair(batch)
    pair = np.cumsum(first) - 1
    tested = run.tested[:, batch["gene_a"][first]] & run.tested[:, batch["gene_b"][first]]
    present = np.zeros_like(tested)
    present[batch["condition"], pair] = True
    return pair, present, tested


def classify_changes(run: FinishedRun, batch: Batch) -> np.ndarray:
    """(rows,) indices into CHANGES, for a sorted batch with every condition of its pairs."""
    pair, present, tested = by_pair(run, batch)
    absent, (change, unknown) = tested & ~present, np.zeros((2, *present.shape), np.int8)
    for before, after in steps_in_time(run):
        for k, other, code in ((after, before, 1), (before, after, 2)):
            change[k] |= absent[other] * np.int8(code)
            unknown[k] |= ~tested[other]
    return np.where(change, change, 4 * unknown)[batch["condition"], pair]
