"""A weighted sum of short rows, kept in vector registers. LLVM only vectorises along the long axis."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def weighted_row_adder(width: int) -> Callable[..., None]:
    """add(total, weights, rows) does total += weights @ rows[:len(weights)], for contiguous rows this wide."""
    doubles = ir.VectorType(ir.DoubleType(), width)

    def as_doubles(builder: Any, row: Any) -> Any:
        if isinstance(row.type.element, ir.IntType):
            return builder.sitofp(row, doubles)
        return row if row.type == doubles else builder.fpext(row, doubles)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, weights, rows = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        stored = ir.VectorType(context.get_data_type(signature.args[2].dtype), width)
        target = builder.bitcast(total.data, doubles.as_pointer())
        source = builder.bitcast(rows.data, stored.as_pointer())
        running = cgutils.alloca_once_value(builder, builder.load(target, align=8))
        with cgutils.for_range(builder, weights.nitems) as loop:
            row = builder.load(builder.gep(source, [loop.index]), align=4)
            weight = builder.load(builder.gep(weights.data, [loop.index]))
            in_first_lane = builder.insert_element(doubles(None), weight, ir.IntType(32)(0))
            in_all_lanes = builder.shuffle_vector(
                in_first_lane, in_first_lane, ir.VectorType(ir.IntType(32), width)(None)
            )
            product = builder.fmul(in_all_lanes, as_doubles(builder, row))
            builder.store(builder.fadd(builder.load(running), product), running)
        builder.store(builder.load(running), target, align=8)
        return context.get_dummy_value()

    @intrinsic
    def add(typing_context: Any, total: Any, weights: Any, rows: Any) -> Any:
        contiguous = all(array.layout == "C" for array in (total, weights, rows))
        return (types.void(total, weights, rows), generate) if contiguous else None

    return add
