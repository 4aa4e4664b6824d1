"""Operations on blocks of vectors, laid out for the registers of the CPU at hand.

Each is a numba intrinsic: a function that runs at compile time and writes LLVM instructions.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from llvmlite import ir
from numba.core import cgutils, extending, types
from numba.core.typing import Context, Signature

from fbia_dask.method.kernels.compiled import Kernel
from fbia_dask.method.kernels.vectors import LANES, Emitter, Values, Vector, call_llvm, shuffle

if TYPE_CHECKING:
    from numba.core.cpu import CPUContext

ROW_GROUP = 6
PANEL_GROUP = 4

Definition = tuple[Signature, Emitter]
"""What an intrinsic returns, given the types of a call's arguments."""
# Kernels call an intrinsic with values in place of types, and without its first argument.
intrinsic: Callable[[Callable[..., Definition]], Kernel] = extending.intrinsic


def _has(context: CPUContext, feature: str) -> bool:
    return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")


def _accumulators(context: CPUContext, element_bits: int) -> tuple[int, int]:
    """The rows and panels whose sums fit in the registers, with room left for operands."""
    register_bits = 24 * 512 if _has(context, "avx512f") else 12 * 256  # or NEON's 24 of 128
    vectors = register_bits // (LANES * element_bits)
    return min(vectors, ROW_GROUP), max(vectors // ROW_GROUP, 1)


class Flat:
    """A C-contiguous array in generated code, indexed as if it were flat.

    Each method takes the index start + Σ value · multiple, over its `terms` (value, multiple).
    """

    def __init__(
        self, context: CPUContext, builder: ir.IRBuilder, kind: types.Array, value: ir.Value
    ) -> None:
        self.builder, array = builder, context.make_array(kind)(context, builder, value)
        self.data, self.shape = array.data, cgutils.unpack_tuple(builder, array.shape)
        self.vector = ir.VectorType(context.get_value_type(kind.dtype), LANES)

    def address(self, start: ir.Value, *terms: tuple[ir.Value, int]) -> ir.Value:
        for value, multiple in terms:
            start = self.builder.add(start, self.builder.mul(value, value.type(multiple)))
        return self.builder.gep(self.data, [start])

    def load(self, start: ir.Value, *terms: tuple[ir.Value, int]) -> ir.Value:
        pointer = self.builder.bitcast(self.address(start, *terms), self.vector.as_pointer())
        return self.builder.load(pointer, align=4)

    def spread(self, start: ir.Value, *terms: tuple[ir.Value, int]) -> ir.Value:
        value, blank = self.builder.load(self.address(start, *terms)), self.vector(ir.Undefined)
        first = self.builder.insert_element(blank, value, ir.IntType(32)(0))
        return shuffle(self.builder, first, blank, [0] * LANES)

    def store(self, value: ir.Value, start: ir.Value, *terms: tuple[ir.Value, int]) -> None:
        pointer = self.builder.bitcast(self.address(start, *terms), self.vector.as_pointer())
        self.builder.store(value, pointer, align=4)


def _multiply_add(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, total: ir.Value) -> ir.Value:
    """total + a · b, where each lane of an integer `a` or `b` holds two 16-bit samples."""
    if not isinstance(total.type.element, ir.IntType):
        return call_llvm(builder, "fmuladd", a, b, total)
    # LLVM knows this pattern as one instruction: pmaddwd, or with the sum vpdpwssd.
    halves, wide = (ir.VectorType(ir.IntType(bits), 2 * LANES) for bits in (16, 32))
    products = builder.mul(*(builder.sext(builder.bitcast(x, halves), wide) for x in (a, b)))
    even, odd = (
        shuffle(builder, products, products, [*range(first, 2 * LANES, 2)]) for first in (0, 1)
    )
    return builder.add(total, builder.add(even, odd))


def _multiply_add_bytes(
    context: CPUContext,
    builder: ir.IRBuilder,
    signed: ir.Value,
    unsigned: ir.Value,
    total: ir.Value,
) -> ir.Value:
    """Add to each 16-bit half of `total` the products of the two bytes in that half.

    A CPU with VNNI adds all four products to the whole word, in one instruction.
    """
    if _has(context, "avx512vnni"):
        kind, name = ir.FunctionType(total.type, [total.type] * 3), "llvm.x86.avx512.vpdpbusd.512"
        at_once = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(at_once, [total, unsigned, signed])
    halves = ir.VectorType(ir.IntType(16), 2 * LANES)
    if _has(context, "avx2"):
        wide = _has(context, "avx512bw")
        name, size = ("avx512.pmaddubs.w.512", 64) if wide else ("avx2.pmadd.ub.sw", 32)
        kind = ir.FunctionType(
            ir.VectorType(ir.IntType(16), size // 2), [ir.VectorType(ir.IntType(8), size)] * 2
        )
        multiply = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.{name}")
        both = [
            builder.bitcast(x, ir.VectorType(ir.IntType(8), 4 * LANES)) for x in (unsigned, signed)
        ]
        parts = [
            builder.call(multiply, [shuffle(builder, x, x, [*range(at, at + size)]) for x in both])
            for at in range(0, 4 * LANES, size)
        ]
        products = shuffle(builder, parts[0], parts[-1], [*range(2 * LANES)])
    else:
        a, b = builder.bitcast(signed, halves), builder.bitcast(unsigned, halves)
        byte = halves([8] * 2 * LANES)
        low, high = (
            builder.mul(builder.ashr(x, byte), builder.lshr(y, byte))
            for x, y in [(builder.shl(a, byte), builder.shl(b, byte)), (a, b)]
        )
        products = builder.add(low, high)
    return builder.bitcast(builder.add(builder.bitcast(total, halves), products), total.type)


def _in_upper_half(context: CPUContext, builder: ir.IRBuilder, total: ir.Value) -> ir.Value:
    """The whole of what `_multiply_add_bytes` summed, times 2¹⁶."""
    lower = builder.shl(total, total.type([16] * LANES))
    if _has(context, "avx512vnni"):
        return lower
    return builder.add(lower, builder.and_(total, total.type([-1 << 16] * LANES)))


@intrinsic
def multiply_block(
    typing: Context,
    rows: types.Array,
    row: types.Integer,
    panels: types.Array,
    panel: types.Integer,
    start: types.Integer,
    stop: types.Integer,
    out: types.Array,
    at: types.Integer,
) -> Definition:
    """ROW_GROUP rows times PANEL_GROUP panels, each from the one given, over a run of samples.

    `rows` is (any, samples) and `panels` (any, samples, LANES). The products go to `out` from the
    flat index `at` on, row by row. Each is summed in the samples' order, whatever the blocking.
    In int32 arrays each word holds two 16-bit samples, and the sums are exact.

    In uint32 arrays each word holds four 8-bit samples, signed in `rows` and unsigned in `panels`.
    A product then fills the upper half of its word, modulo 2¹⁶. It is exact as long as the two
    samples of any half-word contribute less than 2¹⁵ together.
    """

    def emit(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
        left, right, target = (Flat(context, builder, sig.args[i], args[i]) for i in (0, 2, 6))
        row_length, panel_length = left.shape[1], builder.mul(right.shape[1], args[1].type(LANES))
        first_row, first_panel = (
            builder.mul(args[1], row_length),
            builder.mul(args[3], panel_length),
        )
        height, width = _accumulators(context, sig.args[0].dtype.bitwidth)
        of_bytes = rows.dtype == types.uint32
        add = partial(_multiply_add_bytes, context) if of_bytes else _multiply_add
        for first in range(0, PANEL_GROUP, width):
            for top in range(0, ROW_GROUP, height):
                cells = [
                    (r, p) for r in range(top, top + height) for p in range(first, first + width)
                ]
                sums = {
                    cell: cgutils.alloca_once_value(builder, left.vector(None)) for cell in cells
                }
                with cgutils.for_range(builder, args[5], start=args[4]) as loop:
                    columns = {
                        p: right.load(first_panel, (panel_length, p), (loop.index, LANES))
                        for p in range(first, first + width)
                    }
                    for (r, p), total in sums.items():
                        value = left.spread(first_row, (row_length, r), (loop.index, 1))
                        terms = value, columns[p], builder.load(total)
                        builder.store(add(builder, *terms), total)
                for (r, p), total in sums.items():
                    product = builder.load(total)
                    if of_bytes:
                        product = _in_upper_half(context, builder, product)
                    target.store(product, args[7], (args[7].type(r * PANEL_GROUP + p), LANES))
        return context.get_dummy_value()

    index = types.intp
    return types.none(rows, index, panels, index, index, index, out, index), emit


@intrinsic
def rough_inverse_root(typing: Context, x: Vector) -> Definition:
    """1 / √x of float32 lanes to within 0.0004; its last bits depend on the CPU."""

    def emit(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
        kind, mask = args[0].type, ir.IntType(LANES)
        if not _has(context, "avx"):
            return builder.fdiv(kind([1.0] * LANES), call_llvm(builder, "sqrt", args[0]))
        if not _has(context, "avx512f"):
            halves = [shuffle(builder, args[0], args[0], [*range(at, at + 8)]) for at in (0, 8)]
            narrow = ir.FunctionType(halves[0].type, [halves[0].type])
            root = cgutils.get_or_insert_function(
                builder.module, narrow, "llvm.x86.avx.rsqrt.ps.256"
            )
            low, high = (builder.call(root, [half]) for half in halves)
            return shuffle(builder, low, high, [*range(LANES)])
        signature, name = (
            ir.FunctionType(kind, [kind, kind, mask]),
            "llvm.x86.avx512.rsqrt14.ps.512",
        )
        estimate = cgutils.get_or_insert_function(builder.module, signature, name)
        return builder.call(estimate, [args[0], args[0], mask(-1)])

    return x(x), emit


@intrinsic
def prefetch(
    typing: Context, array: types.Array, start: types.Integer, count: types.Integer
) -> Definition:
    """Start to read `count` vectors into the cache, from a flat index that may be out of bounds."""

    def emit(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
        given, word = Flat(context, builder, sig.args[0], args[0]), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        ask = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        with cgutils.for_range(builder, args[2]) as loop:
            address = builder.bitcast(
                given.address(args[1], (loop.index, LANES)), cgutils.voidptr_t
            )
            builder.call(ask, [address, word(0), word(2), word(1)])  # to read; second level; data
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp), emit


@intrinsic
def transpose_block(
    typing: Context,
    source: types.Array,
    start: types.Integer,
    out: types.Array,
    at: types.Integer,
    stride: types.Integer,
) -> Definition:
    """The LANES × LANES values from `start` on, transposed into rows of `out` `stride` apart."""

    def emit(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
        given, target = (Flat(context, builder, sig.args[i], args[i]) for i in (0, 2))
        rows = [given.load(args[1], (args[1].type(row), LANES)) for row in range(LANES)]
        half = LANES // 2
        woven = [lane // 2 + lane % 2 * LANES for lane in range(LANES)]
        for _ in range(LANES.bit_length() - 1):  # each round turns one bit of row into column
            rows = [
                shuffle(builder, rows[row], rows[row + half], [lane + shift for lane in woven])
                for row in range(half)
                for shift in (0, half)
            ]
        for row, value in enumerate(rows):
            target.store(value, args[3], (args[4], row))
        return context.get_dummy_value()

    return types.none(source, types.intp, out, types.intp, types.intp), emit
