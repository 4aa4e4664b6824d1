"""The sum of `splits` for a few conditions, as straight-line code that lives in registers.

With so few splits, loops and tables cost three times the arithmetic. Each number of conditions
is compiled apart.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from llvmlite import ir
from numba.core import extending, types
from numba.core.typing import Context, Signature

from fbia_dask.method.integration.subsets import read_block, write_block
from fbia_dask.method.kernels.blocks import Definition, Flat
from fbia_dask.method.kernels.compiled import Kernel, kernel
from fbia_dask.method.kernels.lanes import LANES, bits
from fbia_dask.method.kernels.vectors import Values, Vector, call_llvm

if TYPE_CHECKING:
    from numba.core.cpu import CPUContext

MOST_UNROLLED = 6
PRIOR, STOUFFER, WEIGHT, SCALE = range(4)
"""The rows of the terms: two by bit set of conditions, one by condition, and `Model.scale`."""


class _Code:
    """A vector in generated code, with Python's arithmetic."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    def _apply(self, instruction: str, other: _Code | float) -> _Code:
        value = other.value if isinstance(other, _Code) else self.value.type([float(other)] * LANES)
        operation = getattr(self.builder, instruction)
        return _Code(self.builder, operation(self.value, value, flags=["contract"]))

    def __add__(self, other: _Code | float) -> _Code:
        return self._apply("fadd", other)

    def __sub__(self, other: _Code) -> _Code:
        return self._apply("fsub", other)

    def __mul__(self, other: _Code | float) -> _Code:
        return self._apply("fmul", other)

    def __truediv__(self, other: _Code) -> _Code:
        return self._apply("fdiv", other)

    def root(self) -> _Code:
        return _Code(self.builder, call_llvm(self.builder, "sqrt", self.value))


def _pooled(scores: list[_Code], term: Callable[[int, int], _Code]) -> tuple[list[_Code], _Code]:
    """Each condition's pooled score, and the total weight. `term(row, at)` reads the terms."""
    everything = (1 << len(scores)) - 1
    means: dict[int, _Code] = {}
    sums: dict[int, _Code] = {}
    bases: dict[int, _Code] = {}  # 1 + SS, which is 1 for fewer than two scores
    for k, score in enumerate(scores):
        own = 1 << k
        means[own], sums[own] = score * term(SCALE, 0), score * term(WEIGHT, k)
        for old in range(1, own):
            gap, share = means[own] - means[old], 1 / (old.bit_count() + 1)
            means[old | own], sums[old | own] = gap * share + means[old], sums[old] + sums[own]
            bases[old | own] = gap * (gap * (1 - share)) + bases.get(old, 1)

    weights, parts = [], {}
    for a in range(1 << (len(scores) - 1)):
        spread = [cluster for cluster in (a, everything ^ a) if cluster in bases]
        factors = [bases[c] for c in spread for _ in range((c.bit_count() + 1) // 2)]
        if halves := [bases[c] for c in spread if c.bit_count() % 2 == 0]:
            factors.append(functools.reduce(_Code.__mul__, halves).root())
        weight = functools.reduce(_Code.__mul__, factors) if factors else None
        weights.append(term(PRIOR, a) / weight if weight else term(PRIOR, a))
        for cluster in filter(None, (a, everything ^ a)):
            parts[cluster] = sums[cluster] * term(STOUFFER, cluster) * weights[-1]

    total, pooled = functools.reduce(_Code.__add__, weights), []
    for k in reversed(range(len(scores))):  # fold the subsets that hold k onto the others
        upper = [parts.pop(old | 1 << k) for old in range(1 << k)]
        pooled.append(functools.reduce(_Code.__add__, upper) / total)
        parts = {old: part + upper[old] for old, part in parts.items()}
    return pooled[::-1], total


def _pool_block(
    typing: Context, count: types.Integer, block: types.Array, terms: types.Array, out: types.Array
) -> Definition | None:
    """Pool a block's `count` rows into `out`, and return the total weight."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
        given, table, target = (Flat(context, builder, sig.args[i], args[i]) for i in (1, 2, 3))
        index = context.get_value_type(types.intp)
        scores = [_Code(builder, given.load(index(k * LANES))) for k in range(count.literal_value)]

        def term(row: int, at: int) -> _Code:
            return _Code(builder, table.spread(index(at), (table.shape[1], row)))

        pooled, total = _pooled(scores, term)
        for k, score in enumerate(pooled):
            target.store(score.value, index(k * LANES))
        return total.value

    return Vector(types.float32)(count, block, terms, out), emit


pool_block: Kernel = extending.intrinsic(prefer_literal=True)(_pool_block)


@functools.cache
def unrolled_kernel(count: int, smallest_total: float) -> Kernel:
    """Like `splits._pool`, for this many conditions."""

    @kernel
    def pool(
        psi: np.ndarray,
        out: np.ndarray,
        rows: np.ndarray,
        start: int,
        terms: np.ndarray,
        block: np.ndarray,
        pooled: np.ndarray,
    ) -> tuple[int, int]:
        while start < psi.shape[1]:
            read_block(psi, rows, start, block)
            total = pool_block(count, block, terms, pooled)
            write_block(pooled, out, rows, start)
            underflowed = bits(total < smallest_total)
            if underflowed:
                return start, underflowed
            start += LANES
        return start, 0

    return pool
