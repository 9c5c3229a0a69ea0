"""Several doubles as one value, for recurrences that run side by side. LLVM will not vectorise so short a loop.

An array of them has the dtype `lanes_of(width)`. Lanes wider than a register are split over several, whose
chains of dependent operations then overlap.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

Lanes = Any
RUN = 8  # neighbours in a row of doubles, that `load_run` takes as lanes


def lanes_of(width: int, kind: str = "f8") -> np.dtype:
    """The dtype of an array whose every element is one set of lanes."""
    return np.dtype([("lane", kind, width)])


class _LanesType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes{width}")


def _vector(kind: _LanesType) -> Any:
    return ir.VectorType(ir.DoubleType(), kind.width)


def _lanes_type_of(array: Any) -> _LanesType:
    return _LanesType(array.dtype.size // np.dtype(float).itemsize)


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _vector(kind))


def _as_vector(context: Any, builder: Any, lanes: _LanesType, kind: Any, value: Any) -> Any:
    """Lanes as they are, or a number repeated in every lane."""
    if kind == lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    in_first_lane = builder.insert_element(_vector(lanes)(None), number, ir.IntType(32)(0))
    every_lane = ir.VectorType(ir.IntType(32), lanes.width)(None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, every_lane)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _vector(_lanes_type_of(array)).as_pointer()), [arguments[1]])


@intrinsic
def load(typing_context: Any, array: Any, row: Any) -> Any:
    """One element of a contiguous array of lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_lanes_type_of(array)(array, types.intp), generate) if array.layout == "C" else None


@intrinsic
def store(typing_context: Any, array: Any, row: Any, value: Any) -> Any:
    """Write lanes, or one number in every lane, to an element."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _as_vector(context, builder, _lanes_type_of(array), value, arguments[2])
        builder.store(vector, _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.void(array, types.intp, value), generate) if array.layout == "C" else None


def _address_of_run(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _vector(_LanesType(RUN)).as_pointer())


@intrinsic
def load_run(typing_context: Any, row: Any, first: Any) -> Any:
    """RUN doubles of a contiguous row, from any place on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address_of_run(context, builder, signature, arguments), align=8)

    return (_LanesType(RUN)(row, types.intp), generate) if row.layout == "C" else None


@intrinsic
def store_run(typing_context: Any, row: Any, first: Any, value: Any) -> Any:
    """Write lanes to RUN neighbouring doubles of a contiguous row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address_of_run(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.void(row, types.intp, _LanesType(RUN)), generate) if row.layout == "C" else None


@intrinsic
def gather(typing_context: Any, row: Any, place: Any, offsets: Any) -> Any:
    """A lane from each of these offsets past a place in a contiguous array of doubles. They are one set of lanes."""
    lanes = _lanes_type_of(offsets)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.gep(context.make_array(row)(context, builder, arguments[0]).data, [arguments[1]])
        data = context.make_array(offsets)(context, builder, arguments[2]).data
        each = builder.bitcast(data, ir.IntType(64).as_pointer())
        vector = _vector(lanes)(None)
        for lane in map(ir.IntType(32), range(lanes.width)):
            offset = builder.load(builder.gep(each, [lane]))
            vector = builder.insert_element(vector, builder.load(builder.gep(first, [offset])), lane)
        return vector

    return (lanes(row, types.intp, offsets), generate) if row.layout == "C" else None


def _extend(function: Any, emit: Any) -> None:
    """Make a function of two numbers work lane by lane; `emit` writes its LLVM instruction."""

    @intrinsic
    def apply(typing_context: Any, a: Any, b: Any) -> Any:
        lanes = a if isinstance(a, _LanesType) else b

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(signature.args, arguments, strict=True)
            return emit(builder, *(_as_vector(context, builder, lanes, *pair) for pair in pairs))

        return lanes(a, b), generate

    overload(function, jit_options={"forceinline": True})(
        lambda a, b: (lambda a, b: apply(a, b)) if _LanesType in (type(a), type(b)) else None
    )


def larger(a: Lanes, b: Lanes) -> Lanes:
    """The greater of a and b in each lane."""
    return max(a, b)


def smaller(a: Lanes, b: Lanes) -> Lanes:
    """The lesser of a and b in each lane."""
    return min(a, b)


@intrinsic
def any_negative(typing_context: Any, values: Any) -> Any:
    """Whether any lane, or one number, is below 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.fcmp_ordered("<", arguments[0], arguments[0].type(None))
        if not isinstance(values, _LanesType):
            return flags
        bits = ir.IntType(values.width)
        return builder.icmp_unsigned("!=", builder.bitcast(flags, bits), bits(0))

    return types.boolean(values), generate


def _on_numbers(function: Any, builtin: Any) -> None:
    """Let kernels call it on two plain numbers too."""
    overload(function, jit_options={"forceinline": True})(
        lambda a, b: (lambda a, b: builtin(a, b)) if a == b == types.float64 else None
    )


_on_numbers(larger, max)
_on_numbers(smaller, min)
_extend(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_extend(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_extend(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_extend(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_extend(larger, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_extend(smaller, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
