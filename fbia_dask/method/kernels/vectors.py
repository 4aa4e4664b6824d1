"""The SIMD vector's type and operators: `Lanes` to a kernel's author and mypy, `Vector` to numba.

The functions here serve code generators, such as the primitives in `lanes`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, Signature, infer_global
from numba.extending import lower_builtin, models, register_model

if TYPE_CHECKING:
    from numba.core.cpu import CPUContext
    from numba.core.datamodel import DataModelManager

LANES = 16

Values = Sequence[ir.Value]
Emitter = Callable[["CPUContext", ir.IRBuilder, Signature, Values], ir.Value]
"""Writes the LLVM instructions of one call, given its arguments, and returns its result."""
Pattern = tuple[type[types.Type], ...]
"""The class that each argument's numba type must have."""


class Lanes(Protocol):
    """LANES values in a kernel. Comparing two gives a vector of booleans, a mask."""

    def __add__(self, other: Operand) -> Lanes: ...
    def __radd__(self, other: Operand) -> Lanes: ...
    def __sub__(self, other: Operand) -> Lanes: ...
    def __rsub__(self, other: Operand) -> Lanes: ...
    def __mul__(self, other: Operand) -> Lanes: ...
    def __rmul__(self, other: Operand) -> Lanes: ...
    def __truediv__(self, other: Operand) -> Lanes: ...
    def __rtruediv__(self, other: Operand) -> Lanes: ...
    def __and__(self, other: Operand) -> Lanes: ...
    def __or__(self, other: Operand) -> Lanes: ...
    def __xor__(self, other: Operand) -> Lanes: ...
    def __lshift__(self, other: Operand) -> Lanes: ...
    def __rshift__(self, other: Operand) -> Lanes: ...
    def __lt__(self, other: Operand) -> Lanes: ...
    def __le__(self, other: Operand) -> Lanes: ...
    def __gt__(self, other: Operand) -> Lanes: ...
    def __ge__(self, other: Operand) -> Lanes: ...
    def __eq__(self, other: Operand) -> Lanes: ...  # type: ignore[override]  # lane by lane
    def __abs__(self) -> Lanes: ...


Index = int | np.integer
Scalar = float | np.number
Operand = Lanes | Scalar


class Vector(types.Type):
    """Numba's type for LANES values of one `dtype`."""

    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


def implements(
    function: Callable[..., object], result: Callable[..., types.Type], *patterns: Pattern
) -> Callable[[Emitter], Emitter]:
    """Make the decorated emitter numba's code for `function`, on arguments that fit a pattern.

    `result` takes the arguments' types and gives the result's.
    """

    class Template(AbstractTemplate):
        key = staticmethod(function)

        def generic(
            self, args: Sequence[types.Type], kws: dict[str, types.Type]
        ) -> Signature | None:
            for pattern in patterns:
                if len(args) == len(pattern) and all(map(isinstance, args, pattern)):
                    return result(*args)(*args)
            return None

    def register(emit: Emitter) -> Emitter:
        infer_global(function, types.Function(Template))
        for pattern in patterns:
            lower_builtin(function, *pattern)(emit)
        return emit

    return register


def last_vector(*args: types.Type) -> Vector:
    """The type of an operation's result, which is that of its last vector argument."""
    return next(arg for arg in reversed(args) if isinstance(arg, Vector))


def shuffle(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, lanes: list[int]) -> ir.Value:
    """A vector of the chosen `lanes`, where those of `b` are numbered after those of `a`."""
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def widen(
    context: CPUContext, builder: ir.IRBuilder, value: ir.Value, given: types.Type, vector: Vector
) -> ir.Value:
    """Convert a scalar of the type `given`, and copy it to every lane. A vector stays as it is."""
    if isinstance(given, Vector):
        return value
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, given, vector.dtype)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return shuffle(builder, first, blank, [0] * LANES)


def operands(
    context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values, start: int = 0
) -> list[ir.Value]:
    """A call's arguments from `start` on, all as vectors."""
    vector = last_vector(*sig.args)
    pairs = zip(args[start:], sig.args[start:], strict=True)
    return [widen(context, builder, value, given, vector) for value, given in pairs]


def call_llvm(builder: ir.IRBuilder, name: str, *values: ir.Value) -> ir.Value:
    """Call one of LLVM's own functions, such as "sqrt", on float vectors of one type."""
    kind = values[0].type
    signature = ir.FunctionType(kind, [kind] * len(values))
    full_name = f"llvm.{name}.v{LANES}{kind.element.intrinsic_name}"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, full_name), values
    )


BINARY: list[Pattern] = [(Vector, Vector), (Vector, types.Number), (types.Number, Vector)]


def _define_arithmetic(name: str, on_floats: str, on_integers: str) -> None:
    def emit(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
        instruction = on_floats if sig.return_type.dtype in types.real_domain else on_integers
        return getattr(builder, instruction)(*operands(context, builder, sig, args))

    for function in (getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")):
        implements(function, last_vector, *BINARY)(emit)


def _define_comparison(name: str, symbol: str) -> None:
    @implements(getattr(operator, name), lambda *_: Vector(types.boolean), *BINARY)
    def emit(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
        dtype = last_vector(*sig.args).dtype
        if dtype in types.real_domain:
            compare = builder.fcmp_ordered
        else:
            compare = builder.icmp_signed if dtype in types.signed_domain else builder.icmp_unsigned
        return compare(symbol, *operands(context, builder, sig, args))


@implements(abs, last_vector, (Vector,))
def _abs(context: CPUContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    return call_llvm(builder, "fabs", *args)


for _arithmetic in [
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", ""),
    ("and", "", "and_"),
    ("or", "", "or_"),
    ("xor", "", "xor"),
    ("lshift", "", "shl"),
    ("rshift", "", "lshr"),
]:
    _define_arithmetic(*_arithmetic)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define_comparison(_name, _symbol)
