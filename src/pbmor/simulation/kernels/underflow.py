"""Let numbers below 1e-308 count as zero while a kernel runs.

Ahead of a front, states and their products are that small, and an x86 processor then takes a hundred times as long.
"""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
FLUSH_TO_ZERO = 0x8040  # in the control register: for results, and for operands
_WORD = ir.IntType(32)


def _access(builder: ir.IRBuilder, instruction: str, cell: ir.Value) -> None:
    if _IS_X86:
        pointer = builder.bitcast(cell, cgutils.voidptr_t)
        signature = ir.FunctionType(ir.VoidType(), [pointer.type])
        builder.call(
            cgutils.get_or_insert_function(builder.module, signature, f"llvm.x86.sse.{instruction}"), [pointer]
        )


def _read(typing: object) -> Any:
    def generate(context: object, builder: ir.IRBuilder, signature: object, arguments: object) -> ir.Value:
        cell = cgutils.alloca_once_value(builder, _WORD(0))
        _access(builder, "stmxcsr", cell)
        return builder.load(cell)

    return types.uint32(), generate


def _write(typing: object, mode: types.Integer) -> Any:
    def generate(context: object, builder: ir.IRBuilder, signature: object, arguments: list[ir.Value]) -> None:
        _access(builder, "ldmxcsr", cgutils.alloca_once_value(builder, arguments[0]))

    return types.none(types.uint32), generate


rounding_mode: Any = intrinsic(_read)
set_rounding_mode: Any = intrinsic(_write)
