"""Explicit SIMD for numba: a value of LANES floats that lives in registers.

LLVM vectorises a loop of unknown length poorly when the length is a small rank, and never keeps
the sums of such a loop in registers. It splits these vectors into whatever the processor has.
Positions are flat offsets into a C-contiguous array and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from rankmend.common.arrays import Array

LANES = 16
HALF = LANES // 2
_FLAGS = ("contract", "reassoc")


def padded_width(width: int) -> int:
    return max(1, -(-width // LANES)) * LANES


def aligned_zeros(rows: int, width: int, dtype: Any) -> Array:
    """Zeros of shape (rows, padded width) whose rows start on cache lines."""
    size = rows * padded_width(width)
    memory = np.zeros(size + LANES, dtype)
    start = -memory.__array_interface__["data"][0] % 64 // memory.itemsize
    return memory[start : start + size].reshape(rows, padded_width(width))


def pad(table: Array, dtype: Any = np.float64) -> Array:
    """A copy of `table`, shape (rows, width), in the layout that kernels read."""
    padded = aligned_zeros(len(table), table.shape[1], dtype)
    padded[:, : table.shape[1]] = table
    return padded


class Vector(types.Type):
    def __init__(self, element: Any, lanes: int = LANES) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(name=f"Vector({element}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [context.cast(builder, arguments[1], signature.args[1], types.intp)])


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


@intrinsic
def peek(_: Any, array: Any, position: Any) -> Any:
    """One element, without the test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments))

    return array.dtype(array, position), generate


def _loader(lanes: int) -> Any:
    @intrinsic
    def load(_: Any, array: Any, position: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointer = context.get_value_type(signature.return_type).as_pointer()
            return builder.load(builder.bitcast(_address(context, builder, signature, arguments), pointer), align=4)

        return Vector(array.dtype, lanes)(array, position), generate

    return load


load, load_half = _loader(LANES), _loader(HALF)


@intrinsic
def store(_: Any, array: Any, position: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, arguments), arguments[2].type.as_pointer())
        builder.store(arguments[2], address, align=4)

    return (types.void(array, position, vector), generate) if vector.element == array.dtype else None


def _splatter(lanes: int) -> Any:
    @intrinsic
    def splat(_: Any, like: Any, value: Any) -> Any:
        """`value` in every lane, in the precision of the array `like`."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            scalar = context.cast(builder, arguments[1], value, like.dtype)
            empty = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
            return _shuffle(builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), [0] * lanes)

        return Vector(like.dtype, lanes)(like, value), generate

    return splat


splat, splat_half = _splatter(LANES), _splatter(HALF)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, half = arguments[0], LANES // 2
        while half:
            low, high = (_shuffle(builder, value, list(range(first, first + half))) for first in (0, half))
            value, half = builder.fadd(low, high), half // 2
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.element(vector), generate


@intrinsic
def four_totals(_: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """The sums of four vectors' lanes, as one short vector. That takes a third of the shuffles of four `total`s."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def halved(value: Any) -> Any:
            half = value.type.count // 2
            return builder.fadd(*(_shuffle(builder, value, list(range(start, start + half))) for start in (0, half)))

        def paired(one: Any, two: Any) -> Any:
            evens = [0, 2, 8, 10, 4, 6, 12, 14]
            masks = (ir.Constant(ir.VectorType(ir.IntType(32), 8), [lane + odd for lane in evens]) for odd in (0, 1))
            return builder.fadd(*(builder.shuffle_vector(one, two, mask) for mask in masks))

        halves = list(map(halved, arguments))
        return halved(paired(paired(*halves[:2]), paired(*halves[2:])))

    return Vector(first.element, 4)(first, second, third, fourth), generate


@intrinsic
def root(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        name = f"llvm.sqrt.v{LANES}f{vector.element.bitwidth}"
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
        return builder.call(function, arguments)

    return vector(vector), generate


@intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    """The lanewise maximum; `second` where `first` is NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return first(first, second), generate


@intrinsic
def below(_: Any, first: Any, second: Any) -> Any:
    """1 in the lanes where `first` is less than `second`, and 0 elsewhere or for NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.uitofp(builder.fcmp_ordered("<", *arguments), arguments[0].type)

    return first(first, second), generate


@intrinsic
def smaller(_: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments), *arguments)

    return first(first, second), generate


@intrinsic
def float_bits(_: Any, value: Any) -> Any:
    """The bit pattern of `value` as a float32, which grows like its logarithm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(context.cast(builder, arguments[0], value, types.float32), ir.IntType(32))

    return types.int32(value), generate


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=_FLAGS)

        return first(first, second), generate

    def implement(first: Any, second: Any) -> Any:
        if isinstance(first, Vector) and first == second:
            return lambda first, second: apply(first, second)
        return None

    for each in operators:
        overload(each, strict=False)(implement)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)
