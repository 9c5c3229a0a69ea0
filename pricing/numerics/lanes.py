"""Eight doubles as one value, for recurrences that run side by side. LLVM will not vectorise so short a loop."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
Lanes = Any
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Lanes as they are, or a number repeated in every lane."""
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    in_first_lane = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(in_first_lane, in_first_lane, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


@intrinsic
def load(typing_context: Any, array: Any, row: Any) -> Any:
    """The row-th group of eight in a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_LANES(array, types.intp), generate) if array.layout == "C" else None


@intrinsic
def store(typing_context: Any, array: Any, row: Any, value: Any) -> Any:
    """Write lanes, or one number eight times, to the row-th group of eight."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _as_vector(context, builder, value, arguments[2])
        builder.store(vector, _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.void(array, types.intp, value), generate) if array.layout == "C" else None


def _extend(function: Any, emit: Any) -> None:
    """Make a function of two numbers work lane by lane; `emit` writes its LLVM instruction."""

    @intrinsic
    def apply(typing_context: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(signature.args, arguments, strict=True)
            return emit(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

        return _LANES(a, b), generate

    overload(function, jit_options={"forceinline": True})(
        lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None
    )


def larger(a: Lanes, b: Lanes) -> Lanes:
    """The greater of a and b in each lane."""
    return max(a, b)


_extend(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_extend(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_extend(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_extend(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_extend(larger, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
