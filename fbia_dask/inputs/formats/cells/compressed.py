"""Sparse matrices in HDF5 files, as `data`, `indices` and `indptr`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from fbia_dask.inputs import values
from fbia_dask.inputs.size_limits import check_selection
from fbia_dask.inputs.values import Numbers, Parts, Sparse, damaged, ranks, sparse_dtype

if TYPE_CHECKING:
    import h5py


@dataclass(frozen=True, eq=False)
class Compressed:
    group: h5py.Group
    """Or a group of Zarr, which is read in the same way."""
    shape: tuple[int, int]
    """(cells, genes)"""
    by_cell: bool
    """Whether each run of `indptr` is a cell. Otherwise it is a gene."""

    def read(self, source: str, parts: Parts) -> list[Numbers]:
        bounds = self.group["indptr"][:].astype(np.int64)
        stored = min(self.group[name].shape[0] for name in ("data", "indices"))
        if (
            len(bounds) != self.shape[not self.by_cell] + 1
            or (np.diff(bounds, prepend=0, append=stored) < 0).any()
        ):
            raise damaged(source, "its sparse matrix does not fit its shape")
        return (self._cells if self.by_cell else self._genes)(source, parts, bounds)

    def _cells(self, source: str, parts: Parts, bounds: np.ndarray) -> list[Numbers]:
        """Copies each wanted cell straight to its place, and skips blocks that have none."""
        from scipy import sparse

        lengths, wanted = np.diff(bounds), np.concatenate(parts)
        check_selection(source, len(wanted), int(lengths[wanted].sum()), sparse=True)
        dtype = sparse_dtype(self.group["data"].dtype)
        read, places = [], {}
        for part in parts:
            indptr = np.cumsum(np.append(0, lengths[part]), dtype=np.int32)
            arrays = np.empty(indptr[-1], dtype), np.empty(indptr[-1], np.int32)
            read.append((*arrays, indptr))
            for cell, start in zip(part.tolist(), indptr.tolist(), strict=False):
                places[cell] = arrays, start
        for cells in _batches(np.sort(wanted), bounds):
            first = bounds[cells[0]]
            block = self._block(source, first, bounds[cells[-1] + 1])
            for cell in cells.tolist():
                (arrays, start), at, length = places[cell], bounds[cell] - first, lengths[cell]
                for array, cut in zip(arrays, block, strict=True):
                    array[start : start + length] = cut[at : at + length]
        return [sparse.csr_array(each, shape=(len(each[2]) - 1, self.shape[1])) for each in read]

    def _genes(self, source: str, parts: Parts, bounds: np.ndarray) -> list[Numbers]:
        from scipy import sparse

        wanted = np.sort(np.concatenate(parts))
        blocks, size = [], 0
        for genes in _batches(np.arange(self.shape[1]), bounds):
            indptr = bounds[genes[0] : genes[-1] + 2]
            data, cells = self._block(source, indptr[0], indptr[-1])
            arrays = data, cells.astype(np.int32), (indptr - indptr[0]).astype(np.int32)
            blocks.append(sparse.csc_array(arrays, shape=(self.shape[0], len(genes)))[wanted])
            check_selection(source, len(wanted), size := size + blocks[-1].nnz, sparse=True)
        whole = sparse.hstack(blocks, format="csc")
        del blocks
        whole = whole.tocsr()
        return Sparse(whole).read(source, ranks(parts))

    def _block(self, source: str, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        data, indices = (self.group[name][start:stop] for name in ("data", "indices"))
        # scipy checks no bounds.
        if len(indices) and not 0 <= indices.min() <= indices.max() < self.shape[self.by_cell]:
            raise damaged(source, "its sparse matrix does not fit its shape")
        return data.astype(sparse_dtype(data.dtype), copy=False), indices


def _batches(runs: np.ndarray, bounds: np.ndarray) -> Iterator[np.ndarray]:
    """Split ascending cells or genes into batches that each span about one block of values."""
    cuts = np.flatnonzero(np.diff(bounds[runs] // values.BLOCK)) + 1
    return (runs[start:stop] for start, stop in pairwise([0, *cuts, len(runs)]))
