"""Operations on (samples, genes) matrices that are dense or, if mostly zeros, sparse."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeAlias, TypeGuard, TypeVar

import numpy as np
from scipy import sparse

from fbia_dask.errors import InputError
from fbia_dask.inputs import size_limits
from fbia_dask.inputs.study import Condition

Values: TypeAlias = np.ndarray | sparse.csr_array
"""A float64 array, or a csr_array of any real type with no stored zero and no NaN."""
_Matrix = TypeVar("_Matrix", bound=Values)

_BLOCK_ENTRIES = 2**18
"""Temporary arrays of this size stay in the cache. Larger ones cost more to map than to fill."""


def is_sparse(matrix: Values) -> TypeGuard[sparse.csr_array]:
    return sparse.issparse(matrix)


def stored_by_content(conditions: Sequence[Condition]) -> list[Condition]:
    """Store the conditions' matrices as sparse if they are mostly zeros, and otherwise as dense.

    The values decide, and not the file, so that sparse and dense input take the very same path.
    """
    matrices = [_tidied(condition.values) for condition in conditions]
    size = sum(matrix.shape[0] * matrix.shape[1] for matrix in matrices)
    wasteful = 2 * sum(map(zeros, matrices)) > size or size > size_limits.MAX_VALUES
    if wasteful and not any(map(has_gaps, matrices)):
        matrices = [sparse.csr_array(matrix) for matrix in matrices]
    else:
        refuse_too_large(matrices, "Replace its NaN values, which keep it from staying sparse.")
        matrices = list(map(dense, matrices))
    return [replace(c, values=matrix) for c, matrix in zip(conditions, matrices, strict=True)]


def _tidied(matrix: Values) -> Values:
    if is_sparse(matrix) and not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.astype(np.float64)  # a copy, in which repeated entries cannot overflow
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix


def refuse_too_large(matrices: Sequence[Values], remedy: str) -> None:
    samples, genes = sum(matrix.shape[0] for matrix in matrices), matrices[0].shape[1]
    if samples * genes > size_limits.MAX_VALUES:
        raise InputError(
            f"The study has {samples:,} samples × {genes:,} genes in play; the limit is "
            f"{size_limits.MAX_VALUES:,} values. {remedy}"
        )


def dense(matrix: Values) -> np.ndarray:
    return matrix.astype(np.float64).toarray() if is_sparse(matrix) else matrix


def entries(matrix: Values) -> np.ndarray:
    """Return the stored values: all of a dense matrix, and those not zero of a sparse one."""
    return matrix.data if is_sparse(matrix) else matrix


def zeros(matrix: Values) -> int:
    return int(matrix.shape[0] * matrix.shape[1] - np.count_nonzero(entries(matrix)))


def rows(matrix: Values) -> Iterator[np.ndarray]:
    """Yield the stored values of each sample in turn."""
    return iter(np.split(matrix.data, matrix.indptr[1:-1]) if is_sparse(matrix) else matrix)


def row_blocks(
    matrix: _Matrix, *by_sample: np.ndarray
) -> Iterator[tuple[_Matrix, list[np.ndarray]]]:
    """Yield blocks of consecutive samples as float64, each with its slices of `by_sample`.

    A dense matrix comes as one block.
    """
    if not is_sparse(matrix):
        yield matrix, list(by_sample)
        return
    starts = matrix.indptr
    cuts = np.flatnonzero(np.diff(starts[:-1] // _BLOCK_ENTRIES)) + 1
    for first, last in pairwise([0, *cuts.tolist(), matrix.shape[0]]):
        span = slice(starts[first], starts[last])
        data, bounds = matrix.data[span].astype(np.float64), starts[first : last + 1] - span.start
        block = sparse.csr_array(
            (data, matrix.indices[span], bounds), (last - first, matrix.shape[1])
        )
        yield block, [each[first:last] for each in by_sample]


def mapped(matrix: Values, function: Callable[..., np.ndarray], *by_sample: np.ndarray) -> Values:
    """Apply `function` to every value. It must keep 0 at 0.

    After the value, it is passed that sample's entry in each array of `by_sample`.
    """
    if not is_sparse(matrix):
        return function(matrix, *(each[:, None] for each in by_sample))
    data, filled = np.empty(matrix.nnz), 0
    for block, parts in row_blocks(matrix, *by_sample):
        spread = (np.repeat(part, np.diff(block.indptr)) for part in parts)
        data[filled : filled + block.nnz] = function(block.data, *spread)
        filled += block.nnz
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def sums_and_squares(
    matrix: sparse.csr_array, function: Callable[..., np.ndarray], *by_sample: np.ndarray
) -> np.ndarray:
    """Apply `function` as `mapped` does, and sum each gene's results and their squares.

    The result is (2, genes).
    """
    sums = np.zeros((2, matrix.shape[1]))
    for block, parts in row_blocks(matrix, *by_sample):
        values = function(block.data, *(np.repeat(part, np.diff(block.indptr)) for part in parts))
        genes = block.indices.astype(np.intp)
        sums[0] += np.bincount(genes, values, matrix.shape[1])
        sums[1] += np.bincount(genes, values * values, matrix.shape[1])
    return sums


def gene_totals(matrix: Values) -> np.ndarray:
    return np.asarray(sum(block.sum(axis=0) for block, _ in row_blocks(matrix)))


def weighted_totals(matrix: Values, weights: np.ndarray) -> np.ndarray:
    """Sum each sample's values, weighted by the genes' `weights`."""
    return np.concatenate([block @ weights for block, _ in row_blocks(matrix)])


def columns(matrix: Values, kept: np.ndarray) -> Values:
    if is_sparse(matrix):
        return matrix[:, np.flatnonzero(kept)]
    return matrix.compress(kept, axis=1)


def detections(matrix: Values) -> np.ndarray:
    """Count, for each gene, the samples in which it is not zero."""
    if is_sparse(matrix):
        parts = np.array_split(matrix.indices, 1 + matrix.nnz // _BLOCK_ENTRIES)
        return np.asarray(sum(np.bincount(part, minlength=matrix.shape[1]) for part in parts))
    return np.count_nonzero(matrix, axis=0)


def constant(matrix: Values) -> np.ndarray:
    """Mark the genes that have the same value wherever they are not missing."""
    if not is_sparse(matrix):
        return np.fmax.reduce(matrix) == np.fmin.reduce(matrix)
    found = detections(matrix)
    same, full = found == 0, found == matrix.shape[0]
    if full.any():
        same[full] = constant(dense(columns(matrix, full)))
    return same


def means(matrix: Values) -> np.ndarray:
    """Average each gene over the values that are not missing. It is NaN if all are."""
    if not has_gaps(matrix):
        return gene_totals(matrix) / matrix.shape[0]
    counts = (~np.isnan(matrix)).sum(axis=0)
    return np.nansum(matrix, axis=0) / np.where(counts, counts, np.nan)


def variances(matrix: Values) -> np.ndarray:
    if not is_sparse(matrix):
        return matrix.var(axis=0)
    mean, square = sums_and_squares(matrix, np.asarray) / matrix.shape[0]
    return square - mean**2


def first_place(matrix: Values, test: Callable[[np.ndarray], np.ndarray]) -> tuple[int, int]:
    """Find the sample and gene of the first value that passes `test`. Zero must not pass it."""
    at_rows, at_columns = mapped(matrix, test).nonzero()
    return int(at_rows[0]), int(at_columns[0])


def contents(matrix: Values) -> Iterator[bytes]:
    """Yield a signature in bytes for each sample. Samples with equal values get equal ones."""
    if not is_sparse(matrix):
        return (row.tobytes() for row in matrix)
    # A sparse product adds in the stored order, so equal samples give equal sums.
    sums = weighted_totals(matrix, np.random.default_rng(0).standard_normal(matrix.shape[1]))
    return (row.tobytes() for row in np.column_stack([sums, np.diff(matrix.indptr)]))


def has_gaps(matrix: Values) -> bool:
    return bool(np.isnan(entries(matrix).max(initial=0)))


def without_gaps(matrix: Values) -> Values:
    """Replace missing values by 0."""
    return np.nan_to_num(matrix) if has_gaps(matrix) else matrix
