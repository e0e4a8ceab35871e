"""Pointers for Numba, and `Lanes`: a number for each of several strata, with arithmetic in vector instructions.

A function that takes its registers through a pointer is compiled twice from one text: for numbers and for lanes.
"""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from bayes_rr.engine.opcodes import LANES

type Pointer = Any

OPTIONS: Any = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
kernel: Any = numba.njit(**OPTIONS)


class Lanes(types.Type):
    pass


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Lanes) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_VECTOR, _LANES = ir.VectorType(ir.DoubleType(), LANES), Lanes("Lanes")
DOUBLES, INTEGERS = types.CPointer(types.float64), types.CPointer(types.int32)
_ALIGNMENT = 8 * LANES

_malloc: Any = types.ExternalFunction("malloc", types.intp(types.intp))
free: Any = types.ExternalFunction("free", types.void(types.intp))


def _in_every_lane(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _define(instruction: str, *operators: Any) -> None:
    def generate(_target: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*(_in_every_lane(builder, value) for value in args))

    operation: Any = intrinsic(lambda _context, a, b: (_LANES(a, b), generate))
    for each in operators:
        overload(each, jit_options=OPTIONS)(lambda a, b: (lambda a, b: operation(a, b)) if _LANES in (a, b) else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)


def _pointer_sum(_context: Any, pointer: Any, offset: Any) -> Any:
    return pointer(pointer, types.intp), lambda _target, builder, _signature, args: builder.gep(args[0], [args[1]])


def _pointer_cast(pointer_type: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        cast = builder.bitcast if isinstance(signature.args[0], types.CPointer) else builder.inttoptr
        return cast(args[0], target.get_value_type(pointer_type))

    return intrinsic(lambda _context, address: (pointer_type(address), generate))


def _width(_context: Any, pointer: Any) -> Any:
    return types.intp(pointer), lambda target, *_: target.get_constant(
        types.intp, LANES if pointer.dtype == _LANES else 1
    )


def _item_like(_context: Any, pointer: Any, value: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return _in_every_lane(builder, args[1]) if pointer.dtype == _LANES else args[1]

    return pointer.dtype(pointer, types.float64), generate


def _sum_of_lanes(_context: Any, lanes: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, args: Any) -> Any:
        total, half = args[0], LANES
        while half := half // 2:
            turned = ir.VectorType(ir.IntType(32), LANES)([(lane + half) % LANES for lane in range(LANES)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, turned))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(lanes), generate


def _compact(_context: Any) -> Any:
    def generate(target: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("noinline")
        builder.function.attributes.add("optsize")
        return target.get_dummy_value()

    return types.void(), generate


# Keeps its caller from being inlined and unrolled, which would take several times as long to compile, for no gain.
stay_compact: Any = intrinsic(_compact)
item_like: Any = intrinsic(_item_like)  # a number as one of a pointer's items
sum_of_lanes: Any = intrinsic(_sum_of_lanes)
advance: Any = intrinsic(_pointer_sum)
width_of: Any = intrinsic(_width)  # the numbers in each of a pointer's items
doubles_at = _pointer_cast(DOUBLES)
integers_at = _pointer_cast(INTEGERS)
lanes_at = _pointer_cast(types.CPointer(_LANES))


@kernel
def allocate(n_numbers: int) -> tuple[int, int]:
    """The address to free, and one beyond it at which lanes can start."""
    address = _malloc(8 * n_numbers + _ALIGNMENT)
    return address, (address + _ALIGNMENT) & -_ALIGNMENT


@kernel
def fill(items: Pointer, count: int, value: float) -> None:
    stay_compact()
    for i in range(count):
        items[i] = item_like(items, value)


@kernel
def load(items: Pointer, rows: Pointer, count: int, n_rows: int, stride: int) -> None:
    """`count` numbers from each of some rows of a matrix, a row to a lane. Spare lanes repeat the last."""
    stay_compact()
    numbers, width = doubles_at(items), width_of(items)
    for lane in range(width):
        row = advance(rows, min(lane, n_rows - 1) * stride)
        for i in range(count):
            numbers[i * width + lane] = row[i]


@kernel
def store(items: Pointer, rows: Pointer, count: int, n_rows: int, stride: int) -> None:
    stay_compact()
    numbers, width = doubles_at(items), width_of(items)
    for lane in range(n_rows):
        for i in range(count):
            rows[lane * stride + i] = numbers[i * width + lane]
