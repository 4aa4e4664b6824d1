"""Exact correlations in one condition: r = u · v for two genes' unit vectors, in float64.

Where genes are few beside the samples, r is looked up in a matrix of all of them instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typing import Context, Signature

from fbia_dask.method.kernels.blocks import Definition, Flat, intrinsic, prefetch
from fbia_dask.method.kernels.compiled import device
from fbia_dask.method.kernels.lanes import LANES
from fbia_dask.method.kernels.products import inner
from fbia_dask.method.kernels.vectors import Values

if TYPE_CHECKING:
    from numba.core.cpu import CPUContext

_FEWEST_SAMPLES = 256  # below it, products of samples cost less than reading a matrix
_GENES_PER_SAMPLE = 4  # so that the matrix is never much larger than the expression
_AHEAD = 4  # genes whose samples are on their way from memory while one is multiplied
_NO_MATRIX = np.zeros((0, 0))


def has_matrix(genes: int, samples: int) -> bool:
    """Whether a condition of this size keeps the matrix of all its correlations."""
    return samples >= _FEWEST_SAMPLES and genes <= _GENES_PER_SAMPLE * samples


class Correlations(NamedTuple):
    vectors: np.ndarray
    """(genes, samples) rows of length 1."""
    matrix: np.ndarray = _NO_MATRIX
    """(genes, genes), or empty unless `has_matrix`. With it, no cost grows with the samples."""

    def among(self, genes: np.ndarray) -> np.ndarray:
        """The square matrix of some genes' correlations."""
        if len(self.matrix):
            return self.matrix[np.ix_(genes, genes)]
        return (own := self.vectors[genes]) @ own.T


Source = np.ndarray | Correlations
"""Unit vectors, alone or with their matrix."""


def correlations_of(source: Source) -> Correlations:
    return source if isinstance(source, Correlations) else Correlations(source)


def address_table(sources: Sequence[Correlations]) -> np.ndarray:
    """(K, 2, 3): the address and shape of each source's arrays, which the caller must keep alive.

    With it one kernel reads all conditions. Given a tuple, it would be compiled anew for each K.
    """
    if not all(a.dtype == np.float64 and a.flags.c_contiguous for each in sources for a in each):
        raise TypeError("Kernels read correlations from C-contiguous float64 arrays.")
    return np.array([[(a.ctypes.data, *a.shape) for a in each] for each in sources], np.int64)


@intrinsic
def source_at(typing: Context, table: types.Array, k: types.Integer) -> Definition:
    """The k-th source of an `address_table`."""
    kind = types.Array(types.float64, 2, "C")

    def emit(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
        given, arrays, word = Flat(context, builder, table, args[0]), [], args[1].type
        for first in (0, 3):
            address, rows, columns = (
                builder.load(given.address(word(first + at), (args[1], 6))) for at in range(3)
            )
            array = context.make_array(kind)(context, builder)
            data = builder.inttoptr(address, array.data.type)
            strides = [builder.mul(columns, word(8)), word(8)]
            layout = {"shape": [rows, columns], "strides": strides, "itemsize": word(8)}
            context.populate_array(array, data=data, meminfo=None, **layout)
            arrays.append(array._getvalue())
        return context.make_tuple(builder, sig.return_type, arrays)

    return types.NamedUniTuple(kind, 2, Correlations)(table, types.intp), emit


@device
def correlation(source: Correlations, i: int, j: int) -> float:
    if len(source.matrix):
        return source.matrix[np.uint64(i), np.uint64(j)]
    samples = source.vectors.shape[1]
    return inner(source.vectors, i * samples, source.vectors, j * samples, samples)


@device
def expect(source: Correlations, gene: int) -> None:
    """Start to read a gene's samples into the cache, as they will soon be multiplied."""
    samples = source.vectors.shape[1] * (len(source.matrix) == 0)
    for half in (0, LANES // 2):  # a vector of float64 is two cache lines
        prefetch(source.vectors, gene * samples + half, -(-samples // LANES))


@device
def correlate(source: Correlations, gene: int, others: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with a gene's correlation with each of some others, which may lie far apart."""
    for j, other in enumerate(others):
        expect(source, others[min(j + _AHEAD, len(others) - 1)])
        out[j] = correlation(source, gene, other)
