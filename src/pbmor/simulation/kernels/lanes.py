"""A vector of eight doubles for Numba, or of two, with + - * /.

Numba's own vectoriser gives up on the short inner loops of a small LU factorisation. With this type a kernel
reads like scalar code and treats eight samples at once. LLVM maps it to whatever registers the processor has.
A kernel takes the number of lanes from its arrays, and is compiled anew for those that are `Narrow`.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.datamodel.manager import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, overload, register_model, typeof_impl

LANES = 8
NARROW = 2
_Values = Sequence[ir.Value]
_Intrinsic = tuple[Signature, Callable[..., ir.Value | None]]  # its types, and the function that emits its code


class Narrow(np.ndarray):
    """An array with two lanes. For a single sample, six idle ones would only take time and room in the cache."""


def aligned(*shape: int, lanes: int = LANES) -> np.ndarray:
    """Return zeros with a last axis of lanes, each row in one cache line."""
    size = math.prod(shape) * lanes
    raw = np.zeros(size + LANES)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(*shape, lanes).view(np.ndarray if lanes == LANES else Narrow)


class _NarrowType(types.Array):
    def __init__(self, ndim: int, layout: Any = "C") -> None:
        super().__init__(types.float64, ndim, layout, name=f"Narrow({ndim}d, {layout})")

    def copy(self, dtype: Any = None, ndim: Any = None, layout: Any = None, readonly: Any = None) -> Any:
        """Slices are narrow too."""
        return _NarrowType(self.ndim if ndim is None else ndim, layout or self.layout)


register_model(_NarrowType)(models.ArrayModel)
typeof_impl.register(Narrow)(lambda array, _: _NarrowType(array.ndim))


class _LanesType(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"Lanes({count})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: _LanesType) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.DoubleType(), numba_type.count))


def _lanes_of(array: types.Array) -> _LanesType:
    return _LanesType(NARROW if isinstance(array, _NarrowType) else LANES)


def _as_vector(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, given: types.Type, wanted: _LanesType
) -> ir.Value:
    if given == wanted:
        return value
    scalar = context.cast(builder, value, given, types.float64)
    first = builder.insert_element(context.get_value_type(wanted)(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), wanted.count)(None))


def _accessors(*, by_rows: bool) -> tuple[Any, Any]:
    def address(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        index = context.cast(builder, arguments[1], signature.args[1], types.intp)
        lanes = _lanes_of(signature.args[0])
        first = builder.gep(data, [builder.mul(index, index.type(lanes.count if by_rows else 1))])
        return builder.bitcast(first, context.get_value_type(lanes).as_pointer())

    def load(typing: Context, array: types.Array, index: types.Integer) -> _Intrinsic:
        def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
            return builder.load(address(context, builder, signature, arguments), align=8)

        return _lanes_of(array)(array, index), generate

    def store(typing: Context, array: types.Array, index: types.Integer, value: types.Type) -> _Intrinsic:
        def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> None:
            vector = _as_vector(context, builder, arguments[2], signature.args[2], _lanes_of(array))
            builder.store(vector, address(context, builder, signature, arguments), align=8)

        return types.none(array, index, value), generate

    return intrinsic(load), intrinsic(store)


# Row i of a contiguous array whose last axis holds the lanes. Nothing checks the bounds.
get, put = _accessors(by_rows=True)
# Entries i to i + 7 of a contiguous array.
get_run, put_run = _accessors(by_rows=False)


def _zeros(typing: Context, array: types.Array) -> _Intrinsic:
    """Return a zero in each lane of the array."""
    return _lanes_of(array)(array), lambda context, *_: context.get_value_type(_lanes_of(array))(None)


zeros: Any = intrinsic(_zeros)


def _define(instruction: str, *operators: Callable[..., object]) -> None:
    def typed(typing: Context, a: types.Type, b: types.Type) -> _Intrinsic:
        lanes: Any = a if isinstance(a, _LanesType) else b

        def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
            operands = [_as_vector(context, builder, *pair, lanes) for pair in zip(arguments, (a, b), strict=True)]
            return getattr(builder, instruction)(*operands, flags=["contract"])  # allows fused multiply-add

        return lanes(a, b), generate

    apply: Any = intrinsic(typed)
    for python_operator in operators:
        overload(python_operator)(lambda a, b: (lambda a, b: apply(a, b)) if _LanesType in (type(a), type(b)) else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
