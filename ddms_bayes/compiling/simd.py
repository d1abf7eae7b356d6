"""A SIMD vector of eight doubles for Numba kernels. LLVM maps it to whatever the processor has.

Numba cannot vectorise loops as short as the filter's, nor calls to the C library. So the kernels
use vectors explicitly. These support ``+ - * /`` with each other and with floats, and each of their
eight entries is called a lane.

Loads and stores take an array as a flat run of doubles, whatever its shape, and check no bounds.
They need only the 8-byte alignment of a double.

A function marked ``@intrinsic`` is called by Numba with a typing context and the *types* of the
arguments, and returns a signature with the code to emit. Its docstring describes the call as a
kernel makes it, with values and without the context.
"""

import operator
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import lower_builtin, models, register_model, type_callable

from ddms_bayes.compiling.jit import intrinsic

# Eight doubles fill a cache line of 64 bytes, and the widest registers (AVX-512).
WIDTH = 8

# The layout of an IEEE 754 double.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023

_LLVM_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_LLVM_INT64S = ir.VectorType(ir.IntType(64), WIDTH)
_LLVM_INT32S = ir.VectorType(ir.IntType(32), WIDTH)
# LLVM may fuse a multiplication with an addition, and may reorder nothing.
_ALLOW_FMA = ("contract",)

type _Codegen = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]
type _Intrinsic = tuple[Signature, _Codegen]


class SimdVector(types.Type):
    """Numba's type for eight doubles. Values of it exist only inside kernels."""

    def __init__(self) -> None:
        super().__init__(name="ddms_vector")


@register_model(SimdVector)
class _SimdVectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: SimdVector) -> None:
        super().__init__(manager, numba_type, _LLVM_DOUBLES)


_VECTOR = SimdVector()


def aligned_zeros(size: int) -> np.ndarray:
    """Return zeros whose vectors each lie within one line of the processor's cache."""
    padded = np.zeros(size + WIDTH)
    address_in_doubles = padded.ctypes.data // padded.itemsize
    first_aligned = -address_in_doubles % WIDTH
    return padded[first_aligned : first_aligned + size]


def _broadcast(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """Repeat a float in every lane. A vector is returned as it is."""
    if value.type == _LLVM_DOUBLES:
        return value
    zeros = _LLVM_DOUBLES(None)
    in_first_lane = builder.insert_element(zeros, value, ir.IntType(32)(0))
    take_first_lane = _LLVM_INT32S(None)
    return builder.shuffle_vector(in_first_lane, zeros, take_first_lane)


def _broadcast_together(builder: ir.IRBuilder, values: Sequence[ir.Value]) -> list[ir.Value]:
    """Make vectors of all the values, if any of them is one."""
    if any(value.type == _LLVM_DOUBLES for value in values):
        return [_broadcast(builder, value) for value in values]
    return list(values)


def _define_operator(symbol: Callable[..., object], instruction: Callable[..., ir.Value]) -> None:
    """Teach Numba an arithmetic operator, for two vectors and for a vector with a float."""
    operand_types = [(_VECTOR, _VECTOR), (_VECTOR, types.float64), (types.float64, _VECTOR)]

    def result_type(left: types.Type, right: types.Type) -> SimdVector | None:
        return _VECTOR if (left, right) in operand_types else None

    def codegen(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        left, right = _broadcast_together(builder, args)
        return instruction(builder, left, right, flags=_ALLOW_FMA)

    type_callable(symbol)(lambda context: result_type)
    for left_type, right_type in operand_types:
        lower_builtin(symbol, left_type, right_type)(codegen)


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
_define_operator(operator.truediv, ir.IRBuilder.fdiv)


def _with_codegen(signature: Signature, emit: Callable[..., ir.Value | None]) -> _Intrinsic:
    """Return what Numba expects of an intrinsic.

    ``emit`` takes a builder and the arguments' values, with each array as a pointer to its data.
    """

    def codegen(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        values = list(args)
        for k, numba_type in enumerate(signature.args):
            if isinstance(numba_type, types.Array):
                values[k] = context.make_array(numba_type)(context, builder, args[k]).data

        result = emit(builder, *values)
        if signature.return_type == types.none:
            return context.get_dummy_value()
        return result

    return signature, codegen


def _pointer(builder: ir.IRBuilder, data: ir.Value, index: ir.Value, pointee: ir.Type) -> ir.Value:
    """Return the address of ``data[index]``, as a pointer to a float or to a vector."""
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


@intrinsic
def splat(context: Context, value: types.Float) -> _Intrinsic:
    """Return a vector with ``value`` in every lane."""
    return _with_codegen(_VECTOR(types.float64), _broadcast)


@intrinsic
def load(context: Context, array: types.Array, index: types.Integer) -> _Intrinsic:
    """Return ``array[index : index + 8]`` as a vector."""

    def emit(builder: ir.IRBuilder, data: ir.Value, index: ir.Value) -> ir.Value:
        return builder.load(_pointer(builder, data, index, _LLVM_DOUBLES), align=8)

    return _with_codegen(_VECTOR(array, types.int64), emit)


@intrinsic
def load_like(
    context: Context, like: types.Type, array: types.Array, index: types.Integer
) -> _Intrinsic:
    """Return the vector at ``index`` if ``like`` is a vector, and the float there if it is a float.

    With this, one function can be compiled both for one lane and for eight.
    """

    def emit(builder: ir.IRBuilder, like: ir.Value, data: ir.Value, index: ir.Value) -> ir.Value:
        return builder.load(_pointer(builder, data, index, like.type), align=8)

    return _with_codegen(like(like, array, types.int64), emit)


@intrinsic
def store(
    context: Context, array: types.Array, index: types.Integer, value: types.Type
) -> _Intrinsic:
    """Write a vector to the entries from ``index`` on, or a float to that entry alone."""

    def emit(builder: ir.IRBuilder, data: ir.Value, index: ir.Value, value: ir.Value) -> None:
        builder.store(value, _pointer(builder, data, index, value.type), align=8)

    return _with_codegen(types.none(array, types.int64, value), emit)


@intrinsic
def add_to(
    context: Context, array: types.Array, index: types.Integer, value: types.Type
) -> _Intrinsic:
    """Add a vector to the entries from ``index`` on, or a float to that entry alone."""

    def emit(builder: ir.IRBuilder, data: ir.Value, index: ir.Value, value: ir.Value) -> None:
        pointer = _pointer(builder, data, index, value.type)
        before = builder.load(pointer, align=8)
        after = builder.fadd(before, value, flags=_ALLOW_FMA)
        builder.store(after, pointer, align=8)

    return _with_codegen(types.none(array, types.int64, value), emit)


def _select(comparison: str, *argument_types: types.Type) -> _Intrinsic:
    """Return the intrinsic that compares its first two arguments, to pick the third or fourth."""

    def emit(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
        a, b, if_true, otherwise = _broadcast_together(builder, values)
        return builder.select(builder.fcmp_ordered(comparison, a, b), if_true, otherwise)

    result_type = _VECTOR if _VECTOR in argument_types else types.float64
    return _with_codegen(result_type(*argument_types), emit)


@intrinsic
def choose(
    context: Context, a: types.Type, b: types.Type, if_greater: types.Type, otherwise: types.Type
) -> _Intrinsic:
    """Return ``np.where(a > b, if_greater, otherwise)``, for any mixture of floats and vectors.

    A NaN in ``a`` or ``b`` gives ``otherwise``.
    """
    return _select(">", a, b, if_greater, otherwise)


@intrinsic
def choose_at_least(
    context: Context, a: types.Type, b: types.Type, if_at_least: types.Type, otherwise: types.Type
) -> _Intrinsic:
    """Return ``np.where(a >= b, if_at_least, otherwise)``, as `choose` does."""
    return _select(">=", a, b, if_at_least, otherwise)


@intrinsic
def choose_equal(
    context: Context, a: types.Type, b: types.Type, if_equal: types.Type, otherwise: types.Type
) -> _Intrinsic:
    """Return ``np.where(a == b, if_equal, otherwise)``, as `choose` does."""
    return _select("==", a, b, if_equal, otherwise)


@intrinsic
def power_of_two(context: Context, exponent: SimdVector) -> _Intrinsic:
    """Return 2 to the power of each lane, a whole number from -1023 (giving 0) to 1024 (inf)."""

    def emit(builder: ir.IRBuilder, exponent: ir.Value) -> ir.Value:
        # Adding 2⁵² leaves a whole number in the low bits, from where it moves to the exponent's.
        addend = 2.0**_MANTISSA_BITS + _EXPONENT_BIAS
        biased = builder.fadd(exponent, _LLVM_DOUBLES([addend] * WIDTH))
        bits = builder.bitcast(biased, _LLVM_INT64S)
        shifted = builder.shl(bits, _LLVM_INT64S([_MANTISSA_BITS] * WIDTH))
        return builder.bitcast(shifted, _LLVM_DOUBLES)

    return _with_codegen(_VECTOR(_VECTOR), emit)


@intrinsic
def exponent_of(context: Context, vector: SimdVector) -> _Intrinsic:
    """Return the floor of the base-2 logarithm of each lane, which must be positive."""

    def emit(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
        bits = builder.bitcast(vector, _LLVM_INT64S)
        exponent_bits = builder.lshr(bits, _LLVM_INT64S([_MANTISSA_BITS] * WIDTH))
        biased = builder.sitofp(builder.trunc(exponent_bits, _LLVM_INT32S), _LLVM_DOUBLES)
        return builder.fsub(biased, _LLVM_DOUBLES([float(_EXPONENT_BIAS)] * WIDTH))

    return _with_codegen(_VECTOR(_VECTOR), emit)
