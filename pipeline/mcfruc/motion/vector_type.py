"""Teaches Numba a SIMD value and its arithmetic.

The code is plain LLVM vector IR, which names no CPU: LLVM splits a vector of any length into the
registers of the machine at hand. Numba's own loop vectoriser gives up on blocks this small.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

Function = TypeVar("Function", bound=Callable[..., Any])

Lanes = Any
"""A SIMD value. It exists only inside compiled code."""

Pointer = Any
"""An address with an element type. Unlike an array it costs no reference counting."""

_INLINED = {"forceinline": True, "no_cfunc_wrapper": True}
"""A wrapper that nothing calls would add a fifth to the time of compiling."""


def inline(function: Function) -> Function:
    """Mark a helper that is compiled into the kernels that call it, and cached with them."""
    return cast(Function, extending.register_jitable(**_INLINED, error_model="numpy")(function))


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Define an operation by its IR. Constant arguments arrive as literals."""
    return cast(Callable[..., Any], extending.intrinsic(prefer_literal=True)(definition))


class Vector(types.Type):  # type: ignore[misc]
    """The Numba type of `count` lanes of one scalar type."""

    def __init__(self, element: Any, count: int) -> None:
        self.element = element
        self.count = count
        super().__init__(f"Vector({element}, {count})")

    @property
    def is_float(self) -> bool:
        return isinstance(self.element, types.Float)

    @property
    def machine_type(self) -> Any:
        lane = ir.FloatType() if self.is_float else ir.IntType(self.element.bitwidth)
        return ir.VectorType(lane, self.count)

    def choose(self, floating: str, signed: str, unsigned: str) -> str:
        """The one of three instruction names that suits these lanes."""
        return floating if self.is_float else signed if self.element.signed else unsigned


class _VectorModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.machine_type)


extending.register_model(Vector)(_VectorModel)


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """Pick lanes from two vectors laid end to end."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(first, second, mask)


def as_lanes(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """Pass a vector through, and copy a scalar to every lane."""
    if isinstance(kind, Vector):
        return value
    scalar = context.cast(builder, value, kind, vector.element)
    blank = ir.Constant(vector.machine_type, ir.Undefined)
    single = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return shuffle(builder, single, blank, [0] * vector.count)


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's generic intrinsics, overloaded on the first argument's vector type."""
    vector = arguments[0].type
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(result, [argument.type for argument in arguments]),
        f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}",
    )
    return builder.call(function, arguments)


def lanewise(floating: str, signed: str, unsigned: str) -> Callable[..., Any]:
    """A binary operation on a vector and either its like or a scalar. Integers wrap round."""

    def definition(_: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, Vector) else right
        if isinstance(right, Vector) and right != vector:
            return None
        name = vector.choose(floating, signed, unsigned)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = [
                as_lanes(context, builder, value, kind, vector)
                for value, kind in zip(values, signature.args, strict=True)
            ]
            if hasattr(builder, name):
                return getattr(builder, name)(*operands)
            return call_llvm(builder, name, vector.machine_type, *operands)

        return vector(left, right), generate

    return intrinsic(definition)


def _define_operator(symbols: tuple[Any, ...], floating: str, signed: str, unsigned: str) -> None:
    operation = lanewise(floating, signed, unsigned)

    def select(left: Any, right: Any) -> Any:
        def apply(left: Any, right: Any) -> Any:
            return operation(left, right)

        return apply if isinstance(left, Vector) or isinstance(right, Vector) else None

    for symbol in symbols:
        extending.overload(symbol, jit_options=_INLINED)(select)


_define_operator((operator.add, operator.iadd), "fadd", "add", "add")
_define_operator((operator.sub, operator.isub), "fsub", "sub", "sub")
_define_operator((operator.mul, operator.imul), "fmul", "mul", "mul")
_define_operator((operator.truediv,), "fdiv", "sdiv", "udiv")
_define_operator((operator.and_,), "", "and_", "and_")
_define_operator((operator.rshift,), "", "ashr", "lshr")
