"""Counts with many zeros, freed of sequencing depth.

No scaling can do that, since a zero stays a zero. Depth moves each gene's mean and its variance,
and either ties genes together. So both are fitted, gene by gene, within each condition.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fbia_dask.inputs.cleaning.library_sizes import size_factors, totals
from fbia_dask.inputs.cleaning.storage import (
    Values,
    gene_totals,
    is_sparse,
    mapped,
    row_blocks,
    sums_and_squares,
    without_gaps,
)
from fbia_dask.inputs.cleaning.threads import over_matrices
from fbia_dask.inputs.names import letters
from fbia_dask.inputs.sheet import Sheet, as_number
from fbia_dask.inputs.study import Condition
from fbia_dask.notices import Notice

_PSEUDOCOUNT = 2  # about 1 / dispersion, where a count turns from noise to signal
_SAMPLES_PER_TERM = 15
"""A term costs what one sample does, so one more changes a result no more than a lost sample. A
cubic in 29 cells would lose a tenth of the edges."""
_HIGHEST_POWER = 3  # a line leaves twice the false edges among deep cells of several donors
_LARGEST_RESIDUAL = 10  # so that a few outlying cells do not make a gene variable
_PANEL = 500  # fewer genes may tell depth worse than a recorded total does
_RECORDED = ("total_counts", "n_counts", "nCount_RNA", "nUMI", "total_UMIs")


@dataclass(frozen=True)
class Depth:
    terms: list[np.ndarray]
    """For each condition, (n, terms) to adjust for. The first is the logarithm of depth."""
    variability: np.ndarray
    """(conditions, genes): larger where more of a gene's variance is not sampling noise."""
    levels: list[np.ndarray]
    """For each condition, (2, genes): the mean and deviation of the logs at the median depth."""


def damped(counts: np.ndarray) -> np.ndarray:
    return np.log1p(counts / _PSEUDOCOUNT)


def depth_of_counts(conditions: Sequence[Condition], policy: str, notices: list[Notice]) -> Depth:
    """Estimate each sample's sequencing depth from counts.

    Totals that the input recorded are used for small panels of genes. Under the `policy` robust,
    they give way gradually to size factors as the genes grow from half of `_PANEL` to all of it.
    """
    matrices = [condition.values for condition in conditions]
    recorded = _recorded(conditions, notices)
    sizes = recorded or size_factors(matrices)[0]
    if recorded and policy == "robust" and (own := 2 * matrices[0].shape[1] / _PANEL - 1) > 0:
        pairs = zip(size_factors(matrices)[0], recorded, strict=True)
        sizes = [factors**own * given ** (1 - own) for factors, given in pairs]
    variability = over_matrices(_pearson_squares, matrices, sizes)
    levels = over_matrices(lambda matrix, each: _levels(matrix, _scaled_log, each), matrices, sizes)
    return Depth(list(map(depth_terms, sizes)), np.asarray(variability), levels)


def _scaled_log(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.log2(1 + counts / np.maximum(sizes, 1e-9))


def depth_of_logarithms(matrices: Sequence[Values]) -> Depth:
    """Estimate each cell's sequencing depth from logarithms, whose counts are not known.

    Depth then shows in how many genes a cell has, and in how large their values are.
    """
    terms, variability = [], []
    for matrix in map(without_gaps, matrices):
        found = mapped(matrix, np.sign)
        usual = matrix.sum(axis=0, dtype=np.float64) / np.maximum(found.sum(axis=0), 1)
        size = (totals(matrix) + 1) / (found @ usual + 1)
        terms.append(
            np.hstack([depth_terms(found.sum(axis=1) + 1), depth_terms(size.astype(np.float32))])
        )
        variability.append(mapped(matrix, np.square).sum(axis=0))
    return Depth(
        terms, np.array(variability, float), [_levels(matrix, np.asarray) for matrix in matrices]
    )


def _levels(matrix: Values, log: Callable[..., np.ndarray], *by_sample: np.ndarray) -> np.ndarray:
    """Return each gene's mean and standard deviation after `log` is applied, as (2, genes)."""
    if is_sparse(matrix):
        mean, square = sums_and_squares(matrix, log, *by_sample) / matrix.shape[0]
        variance = square - mean**2
    else:
        logs = without_gaps(mapped(matrix, log, *by_sample))
        mean, variance = logs.mean(axis=0), logs.var(axis=0)
    return np.array([mean, np.sqrt(np.maximum(variance, 1e-6))], np.float32)


def depth_columns(sheet: Sheet) -> list[str]:
    present = {letters(name): name for name in sheet.columns}
    return [present[letters(name)] for name in _RECORDED if letters(name) in present]


def _recorded(conditions: Sequence[Condition], notices: list[Notice]) -> list[np.ndarray] | None:
    """Fetch the cells' totals that scanpy or Seurat recorded, for a few genes cut from many."""
    if conditions[0].values.shape[1] >= _PANEL:
        return None
    own = np.concatenate([totals(condition.values) for condition in conditions])
    for column in depth_columns(conditions[0].sheet):
        sizes = [np.array(list(map(as_number, c.sheet.columns[column])), float) for c in conditions]
        ratios = np.concatenate(sizes) / np.maximum(own, 0.5)
        if (ratios >= 1).all() and np.median(ratios) > 2:
            text = f"Depth is taken from the column {column!r}."
            account = f"Sequencing depth drew on the cells' recorded totals ({column})."
            notices.append(Notice("info", text, "scale", account))
            return [size / np.median(np.concatenate(sizes)) for size in sizes]
    return None


def depth_terms(sizes: np.ndarray) -> np.ndarray:
    logs = np.log(np.maximum(sizes, sizes[sizes > 0].min(initial=np.inf) / 2), dtype=np.float64)
    degree = np.clip(len(sizes) // _SAMPLES_PER_TERM, 1, _HIGHEST_POWER)
    return np.column_stack([logs, (logs - logs.mean())[:, None] ** np.arange(2, degree + 1)])


def _pearson_squares(counts: Values, sizes: np.ndarray) -> np.ndarray:
    """(genes,): Σ (count − μ)² / μ, for the Poisson mean μ = size × rate."""
    sparse = csr_array(without_gaps(counts))
    rates = gene_totals(sparse) / sizes.sum()
    total = rates * sizes.sum()  # as if all were zeros, each of which adds its μ
    for block, (part,) in row_blocks(sparse, sizes):
        genes = block.indices.astype(np.intp)
        means = np.repeat(part, np.diff(block.indptr)) * rates[genes]
        np.maximum(means, np.finfo(np.float32).tiny, out=means)
        squares = np.minimum((block.data - means) ** 2 / means, _LARGEST_RESIDUAL**2)
        total += np.bincount(genes, squares - means, len(rates))
    return total


def even_residuals(values: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Regress the orthonormal `design` out of (samples, genes) values.

    The residuals are scaled to have variance 1 at every depth.
    """

    def fit(x: np.ndarray) -> np.ndarray:
        return (x.T @ design @ design.T).T  # keeps each gene contiguous

    def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->j", a, b)

    values = values - values.mean(axis=0)
    fitted = fit(values)
    residuals = values - fitted
    # Depth and a donor multiply, where the fit adds. Its square takes up the difference.
    bend = fitted * fitted
    bend -= fit(bend)
    rounding = max(1e-12, np.finfo(values.dtype).eps) * dot(values, values)
    residuals -= bend * (dot(bend, residuals) / (dot(bend, bend) + rounding))
    squares = residuals * residuals
    change = fit(squares) / squares.mean(axis=0) - 1
    # Bounded below: where a gene is never seen, its residuals are only the fit's error.
    variance = np.exp(np.minimum(change, 0, out=squares), out=squares)
    variance += np.maximum(change, 0, out=change)
    residuals /= np.sqrt(variance, out=variance)
    residuals -= fit(residuals)
    return residuals / np.sqrt(dot(residuals, residuals) / len(residuals))
