"""A matrix's numbers, which stay where and as they are stored until the samples are chosen."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol, TypeAlias

import numpy as np

from fbia_dask.errors import InputError
from fbia_dask.inputs.size_limits import check_selection

if TYPE_CHECKING:
    import h5py
    from scipy import sparse

Numbers: TypeAlias = "np.ndarray | sparse.csr_array"
"""A (samples, genes) matrix that has been read into memory, dense or sparse."""

BLOCK = 2**23
"""Values that are read or converted at a time."""
_LARGE = 50_000_000
"""Above this many values, a dense matrix that is mostly zeros is made sparse."""

ABSENT = -1
"""In place of the position of a gene that a matrix lacks. Its values are NaN."""

Parts = Sequence[np.ndarray]
"""Sets of samples by position. No sample is in two, so one pass over a file serves all."""


class Stored(Protocol):
    @property
    def shape(self) -> tuple[int, int]:
        """(samples, genes)"""

    def read(self, source: str, parts: Parts) -> list[Numbers]:
        """Read each set of samples into a new float64 array or csr_array."""


@dataclass(frozen=True, eq=False)
class Values:
    """A choice of the samples and genes of a stored matrix."""

    stored: Stored
    samples: np.ndarray
    genes: np.ndarray

    @classmethod
    def of(cls, stored: Stored | np.ndarray) -> Values:
        whole = Dense(stored) if isinstance(stored, np.ndarray) else stored
        return cls(whole, *(np.arange(size, dtype=np.int32) for size in whole.shape))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.samples), len(self.genes)

    def __len__(self) -> int:
        return len(self.samples)

    def of_samples(self, positions: Sequence[int]) -> Values:
        return replace(self, samples=self.samples[list(positions)])

    def of_genes(self, positions: Sequence[int]) -> Values:
        return replace(self, genes=np.append(self.genes, np.int32(ABSENT))[list(positions)])

    def read(self, source: str, parts: Parts) -> list[Numbers]:
        read = self.stored.read(source, [self.samples[part] for part in parts])
        every_gene = np.array_equal(self.genes, np.arange(self.stored.shape[1]))
        for at in range(len(read)):  # in place, so that only one part is held twice
            part = read[at]
            if not every_gene:
                dense = isinstance(part, np.ndarray)
                read[at] = part = part.take(self.genes, axis=1) if dense else part[:, self.genes]
            if not isinstance(part, np.ndarray):
                part.sum_duplicates()
                part.eliminate_zeros()
            if ABSENT in self.genes:
                check_selection(source, len(self), len(self) * len(self.genes))
                values = part if isinstance(part, np.ndarray) else part.toarray()
                read[at] = np.where(self.genes == ABSENT, np.nan, values.astype(np.float64))
        return read


@dataclass(frozen=True, eq=False)
class Dense:
    """An array in memory or in an HDF5 file."""

    array: np.ndarray | h5py.Dataset
    genes_in_rows: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.array.shape
        return (columns, rows) if self.genes_in_rows else (rows, columns)

    def read(self, source: str, parts: Parts) -> list[Numbers]:
        wanted, n_genes = np.concatenate(parts), self.shape[1]
        if len(wanted) * n_genes > _LARGE:
            _, first = next(self._blocks(wanted))
            if 4 * np.count_nonzero(first) < first.size:
                return Sparse(self._sparse(source, wanted)).read(source, ranks(parts))
        check_selection(source, len(wanted), len(wanted) * n_genes)
        read = [np.empty((len(part), n_genes)) for part in parts]
        rows = [row for array in read for row in array]
        for positions, block in self._blocks(wanted):
            for position, vector in zip(positions.tolist(), block, strict=True):
                rows[position][:] = vector
        return read

    def _blocks(self, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield blocks of samples in the stored order, as positions in `wanted` and values."""
        order = np.argsort(wanted)
        chunks = getattr(self.array, "chunks", None)
        chunk = chunks[self.genes_in_rows] if chunks else 1
        step = max(BLOCK // self.shape[1] // chunk, 1) * chunk
        for positions in np.split(order, np.flatnonzero(np.diff(wanted[order] // step)) + 1):
            rows = wanted[positions]
            span = slice(rows[0], rows[-1] + 1)
            block = self.array[:, span].T if self.genes_in_rows else self.array[span]
            yield positions, block if len(block) == len(rows) else block[rows - rows[0]]

    def _sparse(self, source: str, wanted: np.ndarray) -> sparse.csr_array:
        from scipy import sparse

        blocks, size = [], 0
        for _, block in self._blocks(wanted):
            blocks.append(sparse.csr_array(block.astype(sparse_dtype(block.dtype), copy=False)))
            check_selection(source, len(wanted), size := size + blocks[-1].nnz, sparse=True)
        return sparse.vstack(blocks, format="csr")


@dataclass(frozen=True, eq=False)
class Sparse:
    """A scipy array in memory."""

    array: sparse.sparray | sparse.spmatrix

    @property
    def shape(self) -> tuple[int, int]:
        return self.array.shape

    def read(self, source: str, parts: Parts) -> list[Numbers]:
        from scipy import sparse

        array, wanted = sparse.csr_array(self.array), np.concatenate(parts)
        check_selection(source, len(wanted), int(np.diff(array.indptr)[wanted].sum()), sparse=True)
        return [array[part].astype(sparse_dtype(array.dtype), copy=False) for part in parts]


def damaged(source: str, error: Exception | str) -> InputError:
    return InputError(f"{source} is cut short or damaged ({error}). Copy or save it again.")


def sparse_dtype(dtype: np.dtype) -> np.dtype:
    """Choose the type in which a sparse matrix holds values of `dtype`.

    scipy lacks half precision, and sums of truth values or of small integers would overflow.
    """
    return np.dtype(np.float32) if dtype.itemsize < 4 else dtype.newbyteorder("=")


def ranks(parts: Parts) -> list[np.ndarray]:
    """Renumber the parts for a matrix that holds only their samples, in the stored order."""
    kept = np.sort(np.concatenate(parts))
    return [np.searchsorted(kept, part) for part in parts]


def gathered(matrices: Sequence[tuple[str, Values]], parts: Parts) -> list[Numbers]:
    """Read sets of samples that may span several matrices, each given with its source's name.

    The positions in `parts` count through all the matrices in turn.
    """
    starts = np.cumsum([0, *(len(values) for _, values in matrices)])
    owners = [np.searchsorted(starts, part, side="right") - 1 for part in parts]
    pieces: list[list[Numbers]] = [[] for _ in parts]
    users: dict[int, list[int]] = {}
    for at, owner in enumerate(owners):
        for matrix in np.unique(owner).tolist():
            users.setdefault(matrix, []).append(at)
    size = 0
    for matrix, used_by in sorted(users.items()):
        source, values = matrices[matrix]
        own = [parts[at][owners[at] == matrix] - starts[matrix] for at in used_by]
        try:
            read = values.read(source, own)
        except (OSError, KeyError, RuntimeError) as error:  # the last from Zarr's codecs
            raise damaged(source, error) from None
        for at in used_by:
            piece = read.pop(0)
            pieces[at].append(piece)
            size += piece.size  # of a sparse array, those that it stores
        check_selection("the study", sum(map(len, parts)), size, sparse=hasattr(piece, "nnz"))
    return [_stacked(pieces.pop(0), owner) for owner in owners]


def _stacked(pieces: list[Numbers], owners: np.ndarray) -> Numbers:
    """Stack the pieces' rows into one matrix, whose row i comes from the matrix `owners[i]`."""
    if len(pieces) == 1:
        return pieces[0]
    if all(isinstance(piece, np.ndarray) for piece in pieces):
        whole = np.concatenate(pieces)
    else:
        from scipy import sparse

        whole = sparse.vstack(list(map(sparse.csr_array, pieces)), format="csr")
    pieces.clear()
    return whole[np.argsort(np.argsort(owners, kind="stable"))]
