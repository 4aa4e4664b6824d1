"""What a stored file must satisfy before a kernel sees it, since kernels check no bounds.

A checksum shows that a file is whole, not that fbia-dask wrote it, and a store may come from
anyone. Readers find arrays by name, so the names in a file say which checks it needs.
"""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from fbia_dask.pipeline.records.tiles import Tiling
from fbia_dask.store.records import restore
from fbia_dask.store.sealed import Arrays, Sealed, Vetted, json_value

_UNIT = 1.001  # the most that rounding makes of a correlation or a unit vector's sample
_LARGEST = 1e12  # of scores and factorisations; products of two then stay finite in float32

Shape = tuple[int | None, ...]
"""None stands for any length."""


@dataclass(frozen=True)
class Bounds:
    """The sizes of a run."""

    tiling: Tiling
    conditions: int
    indicators: tuple[int, ...] = ()
    """With discrete nodes, the rows that each condition's vectors have beyond the nodes' own."""

    def rows(self, condition: int) -> int:
        return self.tiling.genes + (self.indicators[condition] if self.indicators else 0)

    def vetted(self, file: Sealed, index: int) -> Sealed:
        """The file, checked whenever it is read. `index` is its place in its stage."""
        return Vetted.of(file, partial(_check, self, index))


def _check(bounds: Bounds, index: int, arrays: Arrays) -> None:
    if "vectors" in arrays:
        _check_condition(bounds, arrays, bounds.rows(index))
    if "gene_a" in arrays:
        _check_pairs(bounds, arrays)
    if "psi" in arrays:
        _check_sample(bounds, arrays)
    if "model" in arrays:
        _check_model(bounds.conditions, arrays)
    _check_comparison(bounds, index, arrays)
    for name in arrays:
        if re.fullmatch(r"(neighbours|partners)\d*", name):
            _take(arrays, name, "i", (None, None), -1, bounds.tiling.genes - 1)
        elif found := re.fullmatch(r"offsets(\d+)", name):
            _check_block(bounds, arrays, found[1])


def _take(
    arrays: Arrays, name: str, kind: str, shape: Shape, low: float = -np.inf, high: float = np.inf
) -> np.ndarray:
    """An array whose type begins as `kind`, such as "i" or "f8". Limits also rule out NaN."""
    array = arrays[name]
    fits = array.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    if not (fits and array.dtype.str[1:].startswith(kind)):
        raise ValueError(f"{name} is {array.dtype} of shape {array.shape}")
    if array.size and np.isfinite(high) and not low <= array.min() <= array.max() <= high:
        raise ValueError(f"{name} is not within {low:g} to {high:g}")
    return array


def _take_scores(arrays: Arrays, name: str, shape: Shape) -> np.ndarray:
    """NaN is the score of an untested pair."""
    if (np.abs(scores := _take(arrays, name, "f4", shape)) > _LARGEST).any():
        raise ValueError(f"{name} holds impossible scores")
    return scores


def _check_condition(bounds: Bounds, arrays: Arrays, rows: int) -> None:
    nodes = genes = bounds.tiling.genes
    samples = _take(arrays, "vectors", "f8", (rows, None), -_UNIT, _UNIT).shape[1]
    _take(arrays, "n", "i", (), 1, samples)
    _take(arrays, "name_rank", "i8", (nodes,), 0, nodes - 1)
    _take(arrays, "name_keys", "u8", (nodes,))
    if "codes" in arrays:
        genes -= _take(arrays, "codes", "i", (samples, None), 0, samples).shape[1]
        _take(arrays, "rows", "i", (nodes, None), -1, rows - 1)
        _take(arrays, "associations", "f", (nodes - genes, nodes))
    if "matrix" in arrays and len(arrays["matrix"]):
        _take(arrays, "matrix", "f8", (rows, rows), -_UNIT, _UNIT)
    optional: dict[str, tuple[str, Shape]] = {
        "matrix": ("f8", (None, None)),
        "measured": ("f", (genes, samples)),
        "tested": ("b", (genes,)),
        "levels": ("f", (2, genes)),
        "covariates": ("f8", (samples, None)),
    }
    for name in optional.keys() & arrays.keys():
        _take(arrays, name, *optional[name])
    for name in {"samples", "subjects"} & arrays.keys():
        if len(json_value(arrays[name])) != samples:
            raise ValueError(f"{name} do not number {samples}")


def _check_block(bounds: Bounds, arrays: Arrays, k: str) -> None:
    """The factorisations of a whole block of genes in condition `k`, as `Cholesky` has them."""
    members = _take(arrays, f"members{k}", "i8", (None,), 0, bounds.rows(int(k)) - 1)
    offsets = _take(arrays, f"offsets{k}", "i8", (None,), 0, len(members))
    sizes, genes = np.diff(offsets), members[offsets[1:] - 1]
    block = bounds.tiling.block(int(genes[0]) // bounds.tiling.size)
    if offsets[0] or sizes.min() < 1 or not np.array_equal(genes, block):
        raise ValueError(f"offsets{k} do not describe a block of genes")
    triangles = np.append(0, np.cumsum(sizes * (sizes + 1) // 2))
    if (_take(arrays, f"inverse_offsets{k}", "i8", offsets.shape) != triangles).any():
        raise ValueError(f"inverse_offsets{k} do not match the neighbourhoods")
    _take(arrays, f"inverse{k}", "f8", (int(triangles[-1]),), -_LARGEST, _LARGEST)
    if f"weights{k}" in arrays:
        _take(arrays, f"weights{k}", "f8", members.shape, 1 / _LARGEST, 1)
    _take(arrays, f"own{k}", "f8", members.shape, -1, 1)
    _take(arrays, f"ranks{k}", "i8", sizes.shape, 0, sizes.max() - 1)
    _take(arrays, f"residuals{k}", "f8", sizes.shape, 0, _UNIT)
    _take(arrays, f"precedence{k}", "f8", (3, len(block)))
    _take(arrays, f"neighbours{k}", "i", (len(block), None))


def _check_pairs(bounds: Bounds, arrays: Arrays) -> None:
    """A shortlist, which has (conditions, pairs) scores, or a table of edges."""
    last = bounds.tiling.genes - 1
    pairs = len(_take(arrays, "gene_a", "i", (None,), 0, last))
    _take(arrays, "gene_b", "i", (pairs,), 0, last)
    if "condition" in arrays:
        _take(arrays, "condition", "i", (pairs,), 0, bounds.conditions - 1)
    for name in {"score", "partial_correlation", "q_value"} & arrays.keys():
        _take(arrays, name, "f", (pairs,))
    for name in {"separate", "integrated"} & arrays.keys():
        _take_scores(arrays, name, (bounds.conditions, pairs))


def _check_sample(bounds: Bounds, arrays: Arrays) -> None:
    """The pairs of a survey, or those that the posterior test learnt from."""
    pairs = _take_scores(arrays, "psi", (bounds.conditions, None)).shape[1]
    for name in {"a", "b"} & arrays.keys():
        _take(arrays, name, "i", (pairs,), 0, bounds.tiling.genes - 1)
    if "keys" in arrays:
        _take(arrays, "keys", "u8", (pairs,))


def _check_comparison(bounds: Bounds, index: int, arrays: Arrays) -> None:
    """Its stacked samples, a block's common neighbours, a strip's nominees or the final table."""
    genes, last = bounds.tiling.genes, bounds.tiling.genes - 1
    if "stacked" in arrays:
        samples = _take(arrays, "stacked", "f8", (genes, None), -_UNIT, _UNIT).shape[1]
        labels = _take(arrays, "labels", "i8", (samples,), 0, bounds.conditions - 1)
        if (np.diff(labels) < 0).any() or len(np.unique(labels)) < bounds.conditions:
            raise ValueError("labels do not rise through all conditions")
        _take(arrays, "subjects", "i8", (samples,), 0, samples - 1)
        _take(arrays, "on", "b", (bounds.conditions, genes))
        _take(arrays, "name_rank", "i8", (genes,), 0, last)
        _take(arrays, "ranked", "b", (genes,))
    if "moved" in arrays:
        shape = len(json_value(arrays["samples"])), _take(arrays, "moved", "b", (genes,)).sum()
        _take(arrays, "values", "f4", shape)
    if "common_strength" in arrays:
        block = _take(arrays, "common_strength", "f8", (len(bounds.tiling.block(index)),))
        _take(arrays, "neighbours", "i4", (len(block), None))
    for name in {"nominee_genes", "edges.genes"} & arrays.keys():
        _take(arrays, name, "i", (None, 2), 0, last)


def _check_model(conditions: int, arrays: Arrays) -> None:
    from fbia_dask.method.posterior.format2 import Format2Model

    model = restore(Format2Model, arrays, "model")
    squares = [each for each in (model.covariance, model.design.inflation) if each is not None]
    if np.shape(model.design.freedom) != (conditions,) or any(
        np.shape(each) != (conditions, conditions) for each in squares
    ):
        raise ValueError(f"the model is not of {conditions} conditions")
