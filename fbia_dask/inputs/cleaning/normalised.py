"""Cells that scanpy, Seurat or scran has normalised, taken back to their counts."""

from collections.abc import Callable, Sequence

import numpy as np

from fbia_dask.inputs.cleaning.scales import LARGEST_LOG
from fbia_dask.inputs.cleaning.storage import (
    Values,
    dense,
    entries,
    is_sparse,
    mapped,
    rows,
    without_gaps,
)

_INVERSES: tuple[Callable[[np.ndarray], np.ndarray], ...] = (
    np.expm1,
    lambda x: np.expm1(x * np.log(2)),
    lambda x: np.expm1(x * np.log(10)),
    np.asarray,
)
_CHECKED = 12  # larger counts are lost in the rounding of a text file
_TOLERANCE = 0.1
_PROBED_CELLS = 200


def recovered_counts(matrices: Sequence[Values]) -> list[Values] | None:
    """The counts, if each cell's values are whole multiples of one step once the log is undone."""
    filled = list(map(without_gaps, matrices))
    if any((entries(matrix) < 0).any() for matrix in filled):
        return None
    logged = max(entries(matrix).max(initial=0) for matrix in filled) <= LARGEST_LOG
    for inverse in _INVERSES if logged else _INVERSES[-1:]:
        probes = (matrix[:: 1 + matrix.shape[0] // _PROBED_CELLS] for matrix in filled)
        if all(_steps(mapped(probe, inverse))[1] > 0.9 for probe in probes):
            return [_counts(mapped(matrix, inverse)) for matrix in matrices]
    return None


def _counts(linear: Values) -> Values:
    counts = mapped(linear, lambda x, step: np.rint(x / step), _steps(linear)[0])
    if is_sparse(counts):
        counts.data = counts.data.astype(np.float32)
    return counts


def _steps(linear: Values) -> tuple[np.ndarray, float]:
    """Estimate what a count of 1 became in each cell, and the share of cells that this fits."""
    steps, fitting, telling = np.ones(linear.shape[0]), 0, 0
    for cell, row in enumerate(rows(linear)):
        if not (values := row[row > 0]).size:
            continue
        steps[cell] = values.min()
        ratios = values / steps[cell]
        ratios = ratios[(ratios > 1) & (ratios < _CHECKED)]
        telling += bool(ratios.size)
        for least in (1, 2, 3):  # a cell may have no count of 1
            if (np.abs(least * ratios - np.rint(least * ratios)) < _TOLERANCE).all():
                steps[cell] /= least
                fitting += bool(ratios.size)
                break
    return steps, fitting / telling if telling else 0.0


def with_zeros_restored(matrices: Sequence[Values]) -> list[Values]:
    """Turn values whose counts cannot be recovered into logarithms with 0 for "not detected"."""
    if any((entries(matrix) < 0).any() for matrix in matrices):  # genes were scaled
        return [dense(matrix) - np.fmin.reduce(dense(matrix)) for matrix in matrices]
    if max(entries(without_gaps(matrix)).max(initial=0) for matrix in matrices) > LARGEST_LOG:
        return [mapped(matrix, np.log1p) for matrix in matrices]
    return list(matrices)
