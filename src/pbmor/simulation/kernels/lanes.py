"""A vector of eight doubles for Numba, with + - * /.

Numba's own vectoriser gives up on the short inner loops of a small LU factorisation. With this type a kernel
reads like scalar code and treats eight samples at once. LLVM maps it to whatever registers the processor has.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.datamodel.manager import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)

_Values = Sequence[ir.Value]
_Intrinsic = tuple[Signature, Callable[..., ir.Value | None]]  # its types, and the function that emits its code


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values, stride: int
) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [builder.mul(index, index.type(stride))]), _VECTOR.as_pointer())


def _as_vector(context: BaseContext, builder: ir.IRBuilder, value: ir.Value, numba_type: types.Type) -> ir.Value:
    if numba_type == _lanes:
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _accessors(stride: int) -> tuple[Any, Any]:
    def load(typing: Context, array: types.Array, index: types.Integer) -> _Intrinsic:
        def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
            return builder.load(_address(context, builder, signature, arguments, stride), align=8)

        return _lanes(array, index), generate

    def store(typing: Context, array: types.Array, index: types.Integer, value: types.Type) -> _Intrinsic:
        def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> None:
            vector = _as_vector(context, builder, arguments[2], signature.args[2])
            builder.store(vector, _address(context, builder, signature, arguments, stride), align=8)

        return types.none(array, index, value), generate

    return intrinsic(load), intrinsic(store)


# Row i of a contiguous array whose last axis holds the lanes. Nothing checks the bounds.
get, put = _accessors(LANES)
# Entries i to i + 7 of a contiguous array.
get_run, put_run = _accessors(1)


def _splat(typing: Context, value: types.Type) -> _Intrinsic:
    return _lanes(value), lambda context, builder, _, arguments: _as_vector(context, builder, arguments[0], value)


splat: Any = intrinsic(_splat)


def _define(instruction: str, *operators: Callable[..., object]) -> None:
    def typed(typing: Context, a: types.Type, b: types.Type) -> _Intrinsic:
        def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
            operands = [_as_vector(context, builder, *pair) for pair in zip(arguments, signature.args, strict=True)]
            return getattr(builder, instruction)(*operands, flags=["contract"])  # allows fused multiply-add

        return _lanes(a, b), generate

    apply: Any = intrinsic(typed)
    for python_operator in operators:
        overload(python_operator)(lambda a, b: (lambda a, b: apply(a, b)) if _lanes in (a, b) else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
