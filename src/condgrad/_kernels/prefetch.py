"""A hint to the processor, for loops that know their random rows in advance."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic


def _define(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entries = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, types.intp)
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        address = builder.bitcast(builder.gep(entries, [offset]), byte)
        builder.call(hint, [address, word(0), word(3), word(1)])  # read, keep close, data
        return context.get_dummy_value()

    return types.void(array, index), generate


# `prefetch(array, index)` starts loading an entry into the cache. Any index is safe.
prefetch: Any = (lambda array, index: None) if config.DISABLE_JIT else intrinsic(_define)
