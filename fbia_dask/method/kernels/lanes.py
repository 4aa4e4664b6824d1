"""What kernels can do with a SIMD vector, `Lanes`: sixteen values, one per lane.

Numba's automatic vectoriser cannot keep accumulators in registers across a loop, and BLAS rounds
a product differently according to where it falls in a matrix. With explicit lanes a pair's score
is the same to the last bit in any tile. LLVM maps the type to whatever registers the CPU has.

Vectors take + - * / abs and comparisons, and integer ones & | ^ << >>. A scalar operand is
converted to the vector's type. `load` and `store` index a C-contiguous array as if it were flat,
and check no bounds.

Each primitive is a Python function that gives only its signature, followed by the emitter of the
code that numba puts in its place.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typing import Signature

from fbia_dask.method.kernels.compiled import device
from fbia_dask.method.kernels.vectors import (
    BINARY,
    LANES,
    Index,
    Lanes,
    Operand,
    Pattern,
    Scalar,
    Values,
    Vector,
    call_llvm,
    implements,
    last_vector,
    operands,
    shuffle,
    widen,
)

if TYPE_CHECKING:
    from numba.core.cpu import CPUContext

_ONLY_COMPILED = "SIMD primitives exist only inside compiled kernels."
_VECTOR_FIRST: list[Pattern] = [(Vector, *pair) for pair in BINARY]


def _address(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    array = context.make_array(sig.args[0])(context, builder, args[0])
    index = context.cast(builder, args[1], sig.args[1], types.intp)
    vector = context.get_value_type(Vector(sig.args[0].dtype))
    return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())


def load(array: np.ndarray, index: Index) -> Lanes:
    """The LANES values from a flat index on."""
    raise TypeError(_ONLY_COMPILED)


@implements(load, lambda array, _: Vector(array.dtype), (types.Array, types.Integer))
def _load(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    return builder.load(_address(context, builder, sig, args), align=4)


def spread(array: np.ndarray, index: Index) -> Lanes:
    """The value at a flat index, in every lane."""
    raise TypeError(_ONLY_COMPILED)


@implements(spread, lambda array, _: Vector(array.dtype), (types.Array, types.Integer))
def _spread(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    dtype = sig.args[0].dtype
    pointer = context.get_value_type(dtype).as_pointer()
    value = builder.load(builder.bitcast(_address(context, builder, sig, args), pointer))
    return widen(context, builder, value, dtype, sig.return_type)


def gather(table: np.ndarray, places: np.ndarray, at: Index) -> Lanes:
    """Look up in `table` the LANES indices whose int32 bits lie in `places` from `at` on."""
    raise TypeError(_ONLY_COMPILED)


@implements(
    gather, lambda table, *_: Vector(table.dtype), (types.Array, types.Array, types.Integer)
)
def _gather(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    table, places = (
        context.make_array(kind)(context, builder, value).data
        for kind, value in zip(sig.args[:2], args[:2], strict=True)
    )
    places = builder.bitcast(builder.gep(places, [args[2]]), ir.IntType(32).as_pointer())
    values = ir.Constant(context.get_value_type(sig.return_type), ir.Undefined)
    for lane in map(ir.IntType(32), range(LANES)):
        place = builder.load(builder.gep(places, [lane]))
        values = builder.insert_element(values, builder.load(builder.gep(table, [place])), lane)
    return values


def store(array: np.ndarray, index: Index, values: Lanes) -> None:
    """Write the values from a flat index on."""
    raise TypeError(_ONLY_COMPILED)


@implements(store, lambda *_: types.none, (types.Array, types.Integer, Vector))
def _store(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    builder.store(args[2], _address(context, builder, sig, args), align=4)
    return context.get_dummy_value()


def splat(value: Scalar) -> Lanes:
    """The value in every lane. The lanes take its type."""
    raise TypeError(_ONLY_COMPILED)


@implements(splat, Vector, (types.Number,))
def _splat(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    return widen(context, builder, args[0], sig.args[0], sig.return_type)


def fma(a: Lanes, b: Operand, c: Operand) -> Lanes:
    """a · b + c, in one instruction where the CPU has it."""
    raise TypeError(_ONLY_COMPILED)


@implements(fma, last_vector, *_VECTOR_FIRST, (Vector, types.Number, types.Number))
def _fma(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    return call_llvm(builder, "fmuladd", *operands(context, builder, sig, args))


def sqrt(x: Lanes) -> Lanes:
    """The square root of each lane."""
    raise TypeError(_ONLY_COMPILED)


@implements(sqrt, last_vector, (Vector,))
def _sqrt(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    return call_llvm(builder, "sqrt", *args)


def where(mask: Lanes, if_true: Operand, if_false: Operand) -> Lanes:
    """Choose lane by lane. At least one of the two choices must be a vector."""
    raise TypeError(_ONLY_COMPILED)


@implements(where, last_vector, *_VECTOR_FIRST)
def _where(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    return builder.select(args[0], *operands(context, builder, sig, args, start=1))


def bits(mask: Lanes) -> int:
    """An integer with one bit for each lane, so it is 0 when no lane is true."""
    raise TypeError(_ONLY_COMPILED)


@implements(bits, lambda _: types.int64, (Vector,))
def _bits(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    return builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64))


def lowest_bit(lanes: int) -> int:
    """The first true lane in a result of `bits`."""
    raise TypeError(_ONLY_COMPILED)


@implements(lowest_bit, lambda _: types.int64, (types.Integer,))
def _lowest_bit(
    context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values
) -> ir.Value:
    return builder.cttz(args[0], ir.IntType(1)(0))


def view(x: Lanes, dtype: type[np.number]) -> Lanes:
    """The same bits, read as another type of that width."""
    raise TypeError(_ONLY_COMPILED)


@implements(view, lambda _, kind: Vector(kind.instance_type), (Vector, types.NumberClass))
def _view(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    return builder.bitcast(args[0], context.get_value_type(sig.return_type))


def convert(x: Lanes, dtype: type[np.number]) -> Lanes:
    """Truncate floats to np.int32, or round anything to np.float32."""
    raise TypeError(_ONLY_COMPILED)


@implements(convert, lambda _, kind: Vector(kind.instance_type), (Vector, types.NumberClass))
def _convert(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    if sig.return_type == sig.args[0]:
        return args[0]
    to_float = builder.fptrunc if sig.args[0].dtype in types.real_domain else builder.sitofp
    cast = to_float if sig.return_type.dtype in types.real_domain else builder.fptosi
    return cast(args[0], context.get_value_type(sig.return_type))


def lane_sum(x: Lanes) -> float:
    """The sum of a float vector's lanes, in a fixed order."""
    raise TypeError(_ONLY_COMPILED)


@implements(lane_sum, lambda vector: vector.dtype, (Vector,))
def _lane_sum(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    value, half = args[0], LANES
    while half := half // 2:
        low, high = (list(range(start, start + half)) for start in (0, half))
        value = builder.fadd(*(shuffle(builder, value, value, part) for part in (low, high)))
    return builder.extract_element(value, ir.IntType(32)(0))


@device
def maximum(a: Lanes, b: Operand) -> Lanes:
    return where(a > b, a, b)


@device
def minimum(a: Lanes, b: Operand) -> Lanes:
    return where(a < b, a, b)


@device
def log(x: Lanes) -> Lanes:
    """The logarithm of positive, normal float32 lanes, to within 2e-7 (1 + |log x|)."""
    shifted = view(x, np.int32) + (0x3F800000 - 0x3F3504F3)  # mantissas in [√½, √2)
    exponent = convert((shifted >> 23) - 127, np.float32)
    mantissa = view((shifted & 0x7FFFFF) + 0x3F3504F3, np.float32)
    t = (mantissa - 1) / (mantissa + 1)
    square = t * t
    series = fma(fma(fma(fma(square, 2 / 9, 2 / 7), square, 2 / 5), square, 2 / 3), square, 2)
    return fma(exponent, 0.6931471805599453, series * t)


@device
def exp(x: Lanes) -> Lanes:
    """The exponential of float32 lanes, which are first clamped to [-87, 88]."""
    x = minimum(maximum(x, -87), 88)
    biased = convert(fma(x, 1.4426950408889634, 127.5), np.int32)
    power = convert(biased - 127, np.float32)
    r = fma(power, 2.12194440e-4, fma(power, -0.693359375, x))
    series = fma(fma(fma(fma(r, 1 / 720, 1 / 120), r, 1 / 24), r, 1 / 6), r, 1 / 2)
    return fma(fma(series, r, 1), r, 1) * view(biased << 23, np.float32)
