"""Two ways for a graph that PyTensor compiles with Numba to call a kernel without a copy of it.

Numba copies a function's code into each caller, and optimises it again there. PyTensor and nutpie
wrap a node in five callers, so a large kernel would be optimised five times for every model.
"""

import warnings
from collections.abc import Callable, Sequence

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify

type _Codegen = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]


def linked_by_name(
    kernel: Dispatcher, argument_types: tuple[types.Type, ...], name: str
) -> Callable[[tuple], tuple]:
    """Compile a kernel, and return a function with which Numba code calls it on a tuple.

    The caller holds only ``name``, which is given the kernel's address in each process. So callers
    can be cached, as long as the name changes whenever the kernel's types do.
    """
    kernel.compile(argument_types)
    compiled = kernel.overloads[argument_types]
    return_type = compiled.signature.return_type
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    binding.add_symbol(name, address)

    def codegen(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        convention = context.call_conv
        function_type = convention.get_function_type(return_type, argument_types)
        function = cgutils.get_or_insert_function(builder.module, function_type, name)
        arguments = cgutils.unpack_tuple(builder, values[0])
        status, result = convention.call_function(
            builder, function, return_type, argument_types, arguments
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    @intrinsic
    def call(typing_context: Context, arguments: types.Type) -> tuple[Signature, _Codegen]:
        return return_type(types.Tuple(argument_types)), codegen

    return call


def performed_in_python[T: Op](op_class: type[T]) -> type[T]:
    """Have compiled graphs call an Op's ``perform``, which costs little beside a whole series."""

    @numba_funcify.register(op_class)
    def funcify(op: Op, node: Apply, **kwargs: object) -> Dispatcher:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Numba will use object mode")
            return generate_fallback_impl(op, node, **kwargs)

    return op_class
