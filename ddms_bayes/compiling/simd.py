"""A vector of eight doubles for Numba kernels. LLVM maps it to whatever the processor has.

Numba cannot vectorise loops as short as the filter's, nor calls to the C library. Vectors support
``+ - * /`` with each other and with floats. Loads and stores check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
_DOUBLES, _INTEGERS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="ddms_vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


_VECTOR = _VectorType()


def aligned_zeros(size: int) -> np.ndarray:
    """Return zeros whose vectors each lie within one line of the processor's cache."""
    spacious = np.zeros(size + WIDTH)
    first = -(spacious.ctypes.data // 8) % WIDTH
    return spacious[first : first + size]


def _widened(builder: Any, values: Any) -> list[Any]:
    """Repeat each float in every lane, if any of the values is a vector."""
    if all(value.type != _DOUBLES for value in values):
        return list(values)
    index, empty = ir.IntType(32), _DOUBLES(None)
    first = ir.VectorType(index, WIDTH)(None)
    return [
        value
        if value.type == _DOUBLES
        else builder.shuffle_vector(builder.insert_element(empty, value, index(0)), empty, first)
        for value in values
    ]


def _define_operator(symbol: Any, instruction: str) -> None:
    pairs = [(_VECTOR, _VECTOR), (_VECTOR, types.float64), (types.float64, _VECTOR)]
    type_callable(symbol)(lambda context: lambda a, b: _VECTOR if (a, b) in pairs else None)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*_widened(builder, arguments), flags=("contract",))

    for pair in pairs:
        lower_builtin(symbol, *pair)(lower)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _emitting(signature: Any, emit: Callable[..., Any]) -> tuple[Any, Any]:
    """What an intrinsic returns. ``emit`` takes a builder and values, with arrays as pointers."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        emitted = emit(builder, *values)
        return context.get_dummy_value() if signature.return_type == types.none else emitted

    return signature, lower


def _address(builder: Any, data: Any, at: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [at]), kind.as_pointer())


@intrinsic
def splat(context: Any, value: Any) -> Any:
    """Return a float in every lane."""
    return _emitting(_VECTOR(types.float64), lambda b, x: _widened(b, [x, _DOUBLES(None)])[0])


@intrinsic
def load(context: Any, array: Any, at: Any) -> Any:
    """Return ``array[at : at + 8]``."""
    return _emitting(
        _VECTOR(array, types.int64), lambda b, x, i: b.load(_address(b, x, i, _DOUBLES), align=8)
    )


@intrinsic
def load_like(context: Any, like: Any, array: Any, at: Any) -> Any:
    """Return a vector from ``at`` on, or one float, according to what ``like`` is."""
    return _emitting(
        like(like, array, types.int64),
        lambda b, model, x, i: b.load(_address(b, x, i, model.type), align=8),
    )


@intrinsic
def store(context: Any, array: Any, at: Any, value: Any) -> Any:
    """Write a vector from ``at`` on, or one float."""
    return _emitting(
        types.none(array, types.int64, value),
        lambda b, x, i, value: b.store(value, _address(b, x, i, value.type), align=8),
    )


@intrinsic
def add_to(context: Any, array: Any, at: Any, value: Any) -> Any:
    """Add a vector to the entries from ``at`` on, or a float to one."""

    def emit(builder: Any, data: Any, at: Any, value: Any) -> None:
        address = _address(builder, data, at, value.type)
        total = builder.fadd(builder.load(address, align=8), value, flags=("contract",))
        builder.store(total, address, align=8)

    return _emitting(types.none(array, types.int64, value), emit)


@intrinsic
def choose(context: Any, a: Any, b: Any, greater: Any, otherwise: Any) -> Any:
    """Return ``greater`` where a > b, and ``otherwise`` elsewhere and where either is NaN."""

    def emit(builder: Any, *values: Any) -> Any:
        a, b, greater, otherwise = _widened(builder, values)
        return builder.select(builder.fcmp_ordered(">", a, b), greater, otherwise)

    kinds = a, b, greater, otherwise
    return _emitting((_VECTOR if _VECTOR in kinds else types.float64)(*kinds), emit)


@intrinsic
def power_of_two(context: Any, vector: Any) -> Any:
    """Return 2 to the power of each lane, a whole number from -1023 (giving 0) to 1024 (inf)."""

    def emit(builder: Any, vector: Any) -> Any:
        # Adding 2⁵² leaves a whole number in the low bits, from where it moves to the exponent's.
        biased = builder.fadd(vector, _DOUBLES([2.0**52 + 1023] * WIDTH))
        bits = builder.shl(builder.bitcast(biased, _INTEGERS), _INTEGERS([52] * WIDTH))
        return builder.bitcast(bits, _DOUBLES)

    return _emitting(_VECTOR(_VECTOR), emit)


@intrinsic
def exponent_of(context: Any, vector: Any) -> Any:
    """Return the floor of the base-2 logarithm of each lane, which must be positive."""

    def emit(builder: Any, vector: Any) -> Any:
        biased = builder.lshr(builder.bitcast(vector, _INTEGERS), _INTEGERS([52] * WIDTH))
        narrow = builder.trunc(biased, ir.VectorType(ir.IntType(32), WIDTH))
        return builder.fsub(builder.sitofp(narrow, _DOUBLES), _DOUBLES([1023.0] * WIDTH))

    return _emitting(_VECTOR(_VECTOR), emit)
