"""The functions that Python, PyTensor and nutpie call."""

import math
from typing import Any

import numba
from numba import types

from bayes_rr.engine import opcodes as op
from bayes_rr.engine.kernels.graphs import apply_graph
from bayes_rr.engine.kernels.pointers import (
    DOUBLES,
    INTEGERS,
    Pointer,
    advance,
    allocate,
    doubles_at,
    fill,
    free,
    integers_at,
    item_like,
    kernel,
    lanes_at,
    stay_compact,
    sum_of_lanes,
)
from bayes_rr.engine.kernels.tapes import apply_tape, backward, forward, outputs_of, set_constants, size_of

# nutpie treats a positive status as a divergence and carries on.
_OK, _NOT_FINITE = 0, 3
_FEW_POINTS = 4  # fewer are quicker one at a time than in lanes


def apply(job: int, n: int, integers: Pointer, numbers: Pointer, x: Pointer, dy: Pointer, out: Pointer) -> int:
    """Values, or pullbacks of `dy`, of a tape or a graph at each of `n` points."""
    if job > op.TAPE_PULLBACK:
        apply_graph(job == op.CELL_PULLBACK, n, integers, x, dy, out)
        return _OK
    memory, start = allocate((3 * size_of(integers) + integers[op.N_OUTPUTS]) * (1 if n < _FEW_POINTS else op.LANES))
    if n < _FEW_POINTS:
        apply_tape(job == op.TAPE_PULLBACK, n, integers, numbers, x, dy, out, doubles_at(start))
    else:
        apply_tape(job == op.TAPE_PULLBACK, n, integers, numbers, x, dy, out, lanes_at(start))
    free(memory)
    return _OK


@kernel
def _sweep(record: Pointer, shared: Pointer, outer: Pointer, outer_adjoints: Pointer, registers: Pointer) -> float:
    """The sum of a tape's one output over blocks of strata. Its inputs are some `shared` registers, then columns."""
    stay_compact()
    tape, numbers = integers_at(record[op.INTEGERS]), doubles_at(record[op.NUMBERS])
    size, output, n_shared = size_of(tape), outputs_of(tape)[0], tape[op.N_INPUTS] - record[op.N_COLUMNS]
    adjoints, total = advance(registers, size), item_like(registers, 0.0)
    columns, block_size = doubles_at(advance(registers, n_shared)), op.LANES * record[op.N_COLUMNS]
    set_constants(tape, numbers, registers)
    for i in range(n_shared):
        registers[i], adjoints[i] = item_like(registers, outer[shared[i]]), item_like(registers, 0.0)
    for block in range(record[op.N_BLOCKS]):
        data = advance(doubles_at(record[op.COLUMNS]), block * block_size)
        for i in range(block_size):
            columns[i] = data[i]
        forward(tape, numbers, registers)
        total += registers[output]
        fill(advance(adjoints, n_shared), size - n_shared, 0.0)
        adjoints[output] += 1.0
        backward(tape, numbers, registers)
    for i in range(n_shared):
        outer_adjoints[shared[i]] += sum_of_lanes(adjoints[i])
    return sum_of_lanes(total)


def density(n_inputs: int, x: Pointer, gradient: Pointer, result: Pointer, addresses: Pointer) -> int:
    """A log density and its gradient, in the form nutpie calls.

    The tape's outputs are the part that needs no sweep, and then the values that each sweep shares.
    """
    tape, numbers = integers_at(addresses[op.INTEGERS]), doubles_at(addresses[op.NUMBERS])
    size, outputs, in_lanes = size_of(tape), outputs_of(tape), 3 * op.LANES * addresses[op.LARGEST_SWEEP]
    # Chains call this from several threads at once, so each call has its own memory.
    memory, start = allocate(in_lanes + 3 * size)
    registers = advance(doubles_at(start), in_lanes)
    adjoints = advance(registers, size)
    for i in range(n_inputs):
        registers[i] = x[i]
    set_constants(tape, numbers, registers)
    forward(tape, numbers, registers)
    fill(adjoints, size, 0.0)
    total, adjoints[outputs[0]], shared = registers[outputs[0]], 1.0, advance(outputs, 1)
    for index in range(addresses[op.N_SWEEPS]):
        record = advance(addresses, op.DENSITY_HEADER + op.SWEEP_RECORD * index)
        total += _sweep(record, shared, registers, adjoints, lanes_at(start))
        shared = advance(shared, integers_at(record[op.INTEGERS])[op.N_INPUTS] - record[op.N_COLUMNS])
    backward(tape, numbers, registers)
    result[0] = total
    for i in range(n_inputs):
        gradient[i] = adjoints[i]
        total += adjoints[i]
    free(memory)
    return _OK if math.isfinite(total) else _NOT_FINITE


def copy(n_inputs: int, _n_outputs: int, x: Pointer, out: Pointer, _addresses: Pointer) -> int:
    """What nutpie stores of a draw: the point itself."""
    for i in range(n_inputs):
        out[i] = x[i]
    return _OK


APPLY_SIGNATURE = types.int64(types.int64, types.int64, INTEGERS, DOUBLES, DOUBLES, DOUBLES, DOUBLES)


def compile_entry_points() -> dict[str, Any]:
    addresses = types.CPointer(types.int64)
    signatures: dict[Any, Any] = {
        apply: APPLY_SIGNATURE,
        density: types.int64(types.int64, DOUBLES, DOUBLES, DOUBLES, addresses),
        copy: types.int64(types.int64, types.int64, DOUBLES, DOUBLES, addresses),
    }
    return {
        function.__name__: numba.cfunc(signature, error_model="numpy")(function)
        for function, signature in signatures.items()
    }
