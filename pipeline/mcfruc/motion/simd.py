"""A SIMD value for Numba, with its arithmetic, loads and stores.

Nothing here checks bounds, so callers must clamp.

The code is plain LLVM vector IR, which names no CPU: LLVM splits a vector of any length into the
registers of the machine at hand. Numba's own loop vectoriser gives up on blocks this small.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

InlinedFunction = TypeVar("InlinedFunction", bound=Callable[..., Any])

Lanes = Any
"""A SIMD value. It exists only inside compiled code."""

Pointer = Any
"""An address with an element type. Unlike an array it costs no reference counting."""

CACHE_LINE = 64
"""The bytes that common processors fetch from memory at a time."""

_INLINED = {"forceinline": True, "no_cfunc_wrapper": True}
"""Numba's options for inlined code. An unused C wrapper would add a fifth to the compile time."""


def inline(function: InlinedFunction) -> InlinedFunction:
    """Mark a function that is compiled into the kernels that call it, and cached with them."""
    return cast(
        InlinedFunction, extending.register_jitable(**_INLINED, error_model="numpy")(function)
    )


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
        """Return the one of three instruction names that suits these lanes."""
        if self.is_float:
            return floating
        return signed if self.element.signed else unsigned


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
    """Make a binary operation on two like vectors, or a vector and a scalar. Integers wrap."""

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

minimum = lanewise("minnum", "smin", "umin")
maximum = lanewise("maxnum", "smax", "umax")


def _element(kind: Any) -> Any:
    """Return the scalar type that `kind` names, or has in its lanes, or points at."""
    if isinstance(kind, Vector):
        return kind.element
    return kind.dtype if isinstance(kind, types.CPointer) else kind.instance_type


def _row_address(builder: Any, base: Any, index: Any, row_type: Any) -> Any:
    return builder.bitcast(builder.gep(base, [index]), row_type.as_pointer())


@intrinsic
def address(_: Any, array: Any) -> Any:
    """Return a pointer to the start of a C-contiguous array, which the caller must keep alive."""
    if array.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def stack(_: Any, element: Any, count: Any) -> Any:
    """Allocate a constant number of uninitialised values, which last until the kernel returns."""
    kind = _element(element)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        memory = cgutils.alloca_once(builder, context.get_data_type(kind), size=count.literal_value)
        memory.align = CACHE_LINE
        return memory

    return types.CPointer(kind)(element, count), generate


@intrinsic
def load(_: Any, base: Any, index: Any, stride: Any, width: Any, height: Any) -> Any:
    """Load a block, row after row. Width and height are constants, the height a power of two."""
    row = Vector(base.dtype, width.literal_value).machine_type

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, offset, step = values[:3]
        parts = []
        for _ in range(height.literal_value):
            parts.append(builder.load(_row_address(builder, start, offset, row), align=1))
            offset = builder.add(offset, step)
        while len(parts) > 1:
            order = list(range(2 * parts[0].type.count))
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [shuffle(builder, upper, lower, order) for upper, lower in pairs]
        return parts[0]

    result = Vector(base.dtype, width.literal_value * height.literal_value)
    return result(base, types.intp, types.intp, width, height), generate


@intrinsic
def prefetch(_: Any, base: Any, index: Any) -> Any:
    """Start fetching a cache line that will soon be read. Any address is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _row_address(builder, values[0], values[1], ir.IntType(8))
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [place.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, word(0), word(2), word(1)])
        return context.get_dummy_value()

    return types.none(base, types.intp), generate


@intrinsic
def store(_: Any, base: Any, index: Any, stride: Any, width: Any, lanes: Any) -> Any:
    """Write lanes as rows of a constant width."""
    if lanes.element != base.dtype:
        return None
    count = width.literal_value

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, offset, step, _, block = values
        for first in range(0, lanes.count, count):
            row = shuffle(builder, block, block, list(range(first, first + count)))
            builder.store(row, _row_address(builder, start, offset, row.type), align=1)
            offset = builder.add(offset, step)
        return context.get_dummy_value()

    return types.none(base, types.intp, types.intp, width, lanes), generate


@intrinsic
def gather(_: Any, scalars: Any, element: Any) -> Any:
    """Make a vector from a tuple of scalars."""
    result = Vector(element.instance_type, len(scalars))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = ir.Constant(result.machine_type, ir.Undefined)
        for index, kind in enumerate(scalars):
            value = builder.extract_value(values[0], index)
            value = context.cast(builder, value, kind, result.element)
            lanes = builder.insert_element(lanes, value, ir.IntType(32)(index))
        return lanes

    return result(scalars, element), generate


@intrinsic
def fill(_: Any, scalar: Any, element: Any, count: Any) -> Any:
    """Make a vector with one value in every lane."""
    result = Vector(_element(element), count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return as_lanes(context, builder, values[0], scalar, result)

    return result(scalar, element, count), generate


@intrinsic
def convert(_: Any, lanes: Any, element: Any) -> Any:
    """Change each lane's type. Floats round to even; the values must fit."""
    result = Vector(_element(element), lanes.count)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0]
        target = result.machine_type
        whole = Vector(types.int32, lanes.count).machine_type
        if lanes.is_float:
            value = builder.fptosi(call_llvm(builder, "rint", value.type, value), whole)
        if result.is_float:
            return getattr(builder, lanes.choose("", "sitofp", "uitofp"))(value, target)
        if result.element.bitwidth <= lanes.element.bitwidth:
            return builder.trunc(value, target)
        return getattr(builder, lanes.choose("", "sext", "zext"))(value, target)

    return result(lanes, element), generate


@intrinsic
def widen(_: Any, lanes: Any) -> Any:
    """Convert unsigned samples to signed lanes of twice their bits."""
    result = Vector(types.Integer.from_bitwidth(2 * lanes.element.bitwidth), lanes.count)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(values[0], result.machine_type)

    return result(lanes), generate


@intrinsic
def extra_bits(_: Any, samples: Any) -> Any:
    """Return the bit depth less 8, as a constant: 0 for samples in bytes, and 2 for 10 bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_constant(types.intp, 0 if _element(samples).bitwidth == 8 else 2)

    return types.intp(samples), generate


@intrinsic
def reinterpret(_: Any, lanes: Any, element: Any) -> Any:
    """Return the same bits as lanes of another type."""
    bits = lanes.count * lanes.element.bitwidth
    result = Vector(element.instance_type, bits // element.instance_type.bitwidth)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], result.machine_type)

    return result(lanes, element), generate


@intrinsic
def every(_: Any, lanes: Any, step: Any, start: Any) -> Any:
    """Return `lanes[start::step]`, for constant arguments."""
    order = list(range(start.literal_value, lanes.count, step.literal_value))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return shuffle(builder, values[0], values[0], order)

    return Vector(lanes.element, len(order))(lanes, step, start), generate


@intrinsic
def absolute(_: Any, lanes: Any) -> Any:
    """Return the magnitude of signed integer lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call_llvm(builder, "abs", lanes.machine_type, values[0], ir.IntType(1)(0))

    return lanes(lanes), generate


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """Return the sum of integer lanes, which must fit one lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = call_llvm(builder, "vector.reduce.add", lanes.machine_type.element, values[0])
        return context.cast(builder, value, lanes.element, types.intp)

    return types.intp(lanes), generate


def _comparison(symbol: str) -> Callable[..., Any]:
    """Make the comparison of signed lanes with a scalar. It gives a bit mask, lane 0 lowest."""

    def compare(_: Any, lanes: Any, scalar: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            other = as_lanes(context, builder, values[1], scalar, lanes)
            holds = builder.icmp_signed(symbol, values[0], other)
            mask = builder.bitcast(holds, ir.IntType(lanes.count))
            return builder.zext(mask, context.get_value_type(types.intp))

        return types.intp(lanes, scalar), generate

    return intrinsic(compare)


matches = _comparison("==")
"""The operation that gives the mask of the lanes that equal a scalar."""
below = _comparison("<")
"""The operation that gives the mask of the lanes that are less than a scalar."""


@intrinsic
def lane(_: Any, lanes: Any, index: Any) -> Any:
    """Return the integer lane at `index`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.cast(builder, builder.extract_element(*values), lanes.element, types.intp)

    return types.intp(lanes, types.intp), generate


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """Return the position of the lowest set bit of a number that is not 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return types.intp(types.intp), generate


@intrinsic
def average(_: Any, first: Any, second: Any) -> Any:
    """Return the mean of two vectors of samples, with halves rounded up: one CPU instruction."""
    words = ir.VectorType(ir.IntType(2 * first.element.bitwidth), first.count)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        ones = ir.Constant(words, [1] * first.count)
        both = builder.add(builder.zext(values[0], words), builder.zext(values[1], words))
        return builder.trunc(builder.lshr(builder.add(both, ones), ones), first.machine_type)

    return first(first, second), generate


def make_shuffle(order: Iterable[int]) -> Callable[..., Any]:
    """Make the operation `lanes[order]`."""
    places = list(order)

    def pick(_: Any, lanes: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return shuffle(builder, values[0], values[0], places)

        return Vector(lanes.element, len(places))(lanes), generate

    return intrinsic(pick)
