"""A vector of eight doubles for Numba kernels. LLVM maps it to whatever the processor has.

The filter's loops are too short for the compiler to vectorise well by itself, and it cannot
vectorise calls to the C library's exponential at all. Vectors support ``+ - * /``. Loads and
stores check no bounds. `exp` needs its arithmetic done as written, so no caller may use fastmath.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
_DOUBLES, _INTEGERS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_INT32 = ir.IntType(32)
_FUSE = ("contract",)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="ddms_vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


_VECTOR = _VectorType()
_ARRAY = types.Array(types.float64, 1, "C")


def _define_operator(symbol: Any, instruction: str) -> None:
    type_callable(symbol)(lambda context: lambda a, b: _VECTOR if a == b == _VECTOR else None)

    @lower_builtin(symbol, _VectorType, _VectorType)
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=_FUSE)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _operation(result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a kernel function of one that emits LLVM code. Arrays reach it as data pointers."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data if kind == _ARRAY else value
                for kind, value in zip(parameters, arguments, strict=True)
            ]
            emitted = emit(builder, *values)
            return context.get_dummy_value() if emitted is None else emitted

        typers = {
            1: lambda context, a: (result(*parameters), lower),
            2: lambda context, a, b: (result(*parameters), lower),
            3: lambda context, a, b, c: (result(*parameters), lower),
            4: lambda context, a, b, c, d: (result(*parameters), lower),
        }
        typer: Any = typers[len(parameters)]
        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typer)

    return decorate


def _shuffle(builder: Any, a: Any, b: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT32, WIDTH), list(lanes)))


def _broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), None)
    return _shuffle(builder, builder.insert_element(empty, scalar, _INT32(0)), empty, [0] * WIDTH)


def _address(builder: Any, data: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(data, [at]), _DOUBLES.as_pointer())


def _first_lanes(builder: Any, count: Any) -> Any:
    return builder.icmp_signed("<", _INTEGERS(list(range(WIDTH))), _broadcast(builder, count))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(get_or_insert_function(builder.module, signature, name), arguments)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for half in (4, 2, 1):
        vector = combine(
            vector, _shuffle(builder, vector, vector, [i ^ half for i in range(WIDTH)])
        )
    return builder.extract_element(vector, _INT32(0))


@_operation(_VECTOR, types.float64)
def splat(builder: Any, value: Any) -> Any:
    """Return ``value`` in every lane."""
    return _broadcast(builder, value)


@_operation(_VECTOR, _ARRAY, types.int64)
def load(builder: Any, array: Any, at: Any) -> Any:
    """Return ``array[at : at + 8]``."""
    return builder.load(_address(builder, array, at), align=8)


@_operation(_VECTOR, _ARRAY, types.int64, types.int64, _VECTOR)
def load_first(builder: Any, array: Any, at: Any, count: Any, rest: Any) -> Any:
    """Read no more than ``count`` values from ``at``; the other lanes come from ``rest``."""
    arguments = _address(builder, array, at), _INT32(8), _first_lanes(builder, count), rest
    return _call(builder, "llvm.masked.load.v8f64.p0", _DOUBLES, *arguments)


@_operation(types.none, _ARRAY, types.int64, _VECTOR)
def store(builder: Any, array: Any, at: Any, vector: Any) -> None:
    """Write ``array[at : at + 8]``."""
    builder.store(vector, _address(builder, array, at), align=8)


@_operation(types.none, _ARRAY, types.int64, types.int64, _VECTOR)
def store_first(builder: Any, array: Any, at: Any, count: Any, vector: Any) -> None:
    """Write no more than the first ``count`` lanes."""
    arguments = vector, _address(builder, array, at), _INT32(8), _first_lanes(builder, count)
    _call(builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), *arguments)


@_operation(_VECTOR, _VECTOR, _VECTOR)
def preceding(builder: Any, before: Any, vector: Any) -> Any:
    """Return each lane's predecessor, where ``vector`` follows ``before``."""
    return _shuffle(builder, before, vector, range(WIDTH - 1, 2 * WIDTH - 1))


@_operation(_VECTOR, _VECTOR, _VECTOR)
def following(builder: Any, vector: Any, after: Any) -> Any:
    """Return each lane's successor, where ``after`` follows ``vector``."""
    return _shuffle(builder, vector, after, range(1, WIDTH + 1))


@_operation(_VECTOR, _VECTOR, _VECTOR)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """Return the larger in each lane; ``b`` where either is NaN."""
    return _larger(builder, a, b)


@_operation(_VECTOR, _VECTOR, _VECTOR)
def zero_below(builder: Any, vector: Any, limit: Any) -> Any:
    """Set to zero the lanes that do not exceed ``limit``."""
    return builder.select(builder.fcmp_ordered(">", vector, limit), vector, _DOUBLES(None))


@_operation(types.float64, _VECTOR)
def lane_sum(builder: Any, vector: Any) -> Any:
    """Return the sum of the lanes."""
    return _fold(builder, vector, builder.fadd)


@_operation(types.float64, _VECTOR)
def lane_max(builder: Any, vector: Any) -> Any:
    """Return the largest lane."""
    return _fold(builder, vector, lambda a, b: _larger(builder, a, b))


@_operation(_VECTOR, _VECTOR)
def exp(builder: Any, x: Any) -> Any:
    """Exponentiate values in [-700, 700], to within a few units of rounding."""

    def multiply_add(a: Any, b: Any, c: Any) -> Any:
        a, b, c = (_DOUBLES([v] * WIDTH) if isinstance(v, float) else v for v in (a, b, c))
        return builder.fadd(builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)

    # x = k·log 2 + remainder. Adding 1.5·2⁵² rounds to the integer k, left in the low bits.
    rounder = 1.5 * 2**52
    rounded = multiply_add(x, 1 / math.log(2), rounder)
    k = builder.fsub(rounded, _DOUBLES([rounder] * WIDTH))
    # log 2 in two parts, the first short enough to be multiplied by k exactly.
    remainder = multiply_add(k, -1.9082149292705877e-10, multiply_add(k, -0.6931471803691238, x))
    # Taylor's series by Estrin's scheme, whose steps wait on each other less than Horner's.
    terms: list[Any] = [1 / math.factorial(order) for order in range(13)]
    power = remainder
    while len(terms) > 1:
        paired = [multiply_add(b, power, a) for a, b in zip(terms[::2], terms[1::2], strict=False)]
        terms, power = paired + terms[2 * len(paired) :], builder.fmul(power, power)
    exponent = builder.add(builder.bitcast(rounded, _INTEGERS), _INTEGERS([1023] * WIDTH))
    two_to_k = builder.bitcast(builder.shl(exponent, _INTEGERS([52] * WIDTH)), _DOUBLES)
    return builder.fmul(terms[0], two_to_k)
