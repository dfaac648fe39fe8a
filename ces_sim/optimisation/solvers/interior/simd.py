"""Vector instructions on four numbers at once, written in LLVM's IR for the compiled code to call."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

LANES = 4
_FOUR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = numba.uint64


def _instruction(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Compiled code calls the result without the definition's first argument."""
    return cast(Callable[..., Any], intrinsic(definition))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, place: int, skip: Any = None) -> Any:
    """Of the four numbers that an array argument and the index after it point at."""
    array = context.make_array(signature.args[place])(context, builder, arguments[place])
    index = arguments[place + 1] if skip is None else builder.add(arguments[place + 1], skip)
    return builder.bitcast(builder.gep(array.data, [index]), _FOUR.as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    vector = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _less_product(builder: Any, base: Any, one: Any, other: Any) -> Any:
    return builder.fsub(base, builder.fmul(one, other, flags=["contract"]), flags=["contract"])


@_instruction
def subtract_tile(_: Any, target: Any, at: Any, left: Any, i: Any, right: Any, j: Any, width: Any) -> Any:
    """Subtract the outer product of left[i : i + 4] and right[j : j + 4] from the rows at `target[at]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = partial(_address, context, builder, signature, arguments)
        lefts, rights = (builder.load(address(place), align=8) for place in (2, 4))
        for row in range(LANES):
            factor = _repeated(builder, builder.extract_element(lefts, ir.IntType(32)(row)))
            cells = address(0, builder.mul(arguments[6], ir.IntType(64)(row)))
            builder.store(
                _less_product(builder, builder.load(cells, align=8), factor, rights), cells, align=8
            )

    return numba.void(target, _INDEX, left, _INDEX, right, _INDEX, _INDEX), generate


@_instruction
def scale_four(_: Any, target: Any, at: Any, source: Any, start: Any, factor: Any, least: Any) -> Any:
    """target[at : at + 4] = factor * source[start : start + 4], or 0 below `least`. True if any is left."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = partial(_address, context, builder, signature, arguments)
        values = builder.fmul(builder.load(address(2), align=8), _repeated(builder, arguments[4]))
        squared_least = _repeated(builder, builder.fmul(arguments[5], arguments[5]))
        kept = builder.fcmp_ordered(">", builder.fmul(values, values), squared_least)
        builder.store(builder.select(kept, values, _FOUR(None)), address(0), align=8)
        return builder.icmp_unsigned("!=", builder.bitcast(kept, ir.IntType(LANES)), ir.IntType(LANES)(0))

    return numba.boolean(target, _INDEX, source, _INDEX, numba.float64, numba.float64), generate


@_instruction
def subtract_four(_: Any, target: Any, at: Any, source: Any, start: Any, factor: Any, cleared: Any) -> Any:
    """target[at : at + 4] -= factor * source[start : start + 4], but target[cleared] becomes 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = partial(_address, context, builder, signature, arguments)
        old, sources = (builder.load(address(place), align=8) for place in (0, 2))
        lane = _repeated(builder, builder.sub(arguments[5], arguments[1]))
        is_cleared = builder.icmp_unsigned("==", lane, lane.type(list(range(LANES))))
        new = _less_product(builder, old, _repeated(builder, arguments[4]), sources)
        builder.store(builder.select(is_cleared, _FOUR(None), new), address(0), align=8)

    return numba.void(target, _INDEX, source, _INDEX, numba.float64, _INDEX), generate
