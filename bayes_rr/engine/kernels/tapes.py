"""Running a tape, and its adjoint. `registers` has room for a tape's values, then their adjoints, then their slopes."""

from bayes_rr.engine import opcodes as op
from bayes_rr.engine.kernels.functions import transform
from bayes_rr.engine.kernels.pointers import (
    Pointer,
    advance,
    doubles_at,
    fill,
    item_like,
    kernel,
    load,
    stay_compact,
    store,
    width_of,
)


@kernel
def size_of(tape: Pointer) -> int:
    return tape[op.N_INPUTS] + tape[op.N_CONSTANTS] + tape[op.N_STEPS]


@kernel
def outputs_of(tape: Pointer) -> Pointer:
    return advance(tape, op.TAPE_HEADER + 2 * tape[op.N_STEPS])


@kernel
def set_constants(tape: Pointer, numbers: Pointer, registers: Pointer) -> None:
    stay_compact()
    for i in range(tape[op.N_CONSTANTS]):
        registers[tape[op.N_INPUTS] + i] = item_like(registers, numbers[i])


@kernel
def forward(tape: Pointer, numbers: Pointer, registers: Pointer) -> None:
    """Fill the steps' registers, given those of the inputs and constants."""
    stay_compact()
    operands, runs = advance(tape, op.TAPE_HEADER), advance(outputs_of(tape), tape[op.N_OUTPUTS])
    values, c = advance(registers, tape[op.N_INPUTS] + tape[op.N_CONSTANTS]), advance(numbers, tape[op.N_CONSTANTS])
    slopes, start = advance(values, 2 * size_of(tape)), 0
    for run in range(tape[op.N_RUNS]):
        code, end = runs[2 * run], runs[2 * run + 1]
        if code <= op.AFFINE:
            for i in range(start, end):
                values[i] = registers[operands[2 * i]] + c[i] * registers[operands[2 * i + 1]]
        elif code == op.MULTIPLY:
            for i in range(start, end):
                values[i] = registers[operands[2 * i]] * registers[operands[2 * i + 1]]
        elif code == op.DIVIDE:
            for i in range(start, end):
                slopes[i] = inverse = 1.0 / registers[operands[2 * i + 1]]
                values[i] = registers[operands[2 * i]] * inverse
        else:
            for i in range(start, end):
                values[i] = registers[operands[2 * i]]
            for i in range(start, end if code == op.MINIMUM else start):
                slopes[i] = registers[operands[2 * i + 1]]
            at_values, at_slopes = doubles_at(advance(values, start)), doubles_at(advance(slopes, start))
            transform(code, c[start], numbers, at_values, at_slopes, (end - start) * width_of(registers))
        start = end


@kernel
def backward(tape: Pointer, numbers: Pointer, registers: Pointer) -> None:
    """Pass the steps' adjoints back, adding to those of the inputs."""
    stay_compact()
    operands, runs = advance(tape, op.TAPE_HEADER), advance(outputs_of(tape), tape[op.N_OUTPUTS])
    values, c = advance(registers, tape[op.N_INPUTS] + tape[op.N_CONSTANTS]), advance(numbers, tape[op.N_CONSTANTS])
    size = size_of(tape)
    adjoints, own, slopes = advance(registers, size), advance(values, size), advance(values, 2 * size)
    for run in range(tape[op.N_RUNS] - 1, -1, -1):
        code, start, end = runs[2 * run], runs[2 * run - 1] if run else 0, runs[2 * run + 1]
        if code == op.ADD_SCALED:
            for i in range(start, end):
                adjoint = own[i]
                adjoints[operands[2 * i]] += adjoint
                adjoints[operands[2 * i + 1]] += c[i] * adjoint
        elif code == op.AFFINE:
            for i in range(start, end):
                adjoints[operands[2 * i + 1]] += c[i] * own[i]
        elif code == op.MULTIPLY:
            for i in range(start, end):
                a, b, adjoint = operands[2 * i], operands[2 * i + 1], own[i]
                adjoints[a] += adjoint * registers[b]
                adjoints[b] += adjoint * registers[a]
        elif code == op.DIVIDE:
            for i in range(start, end):
                by_a = own[i] * slopes[i]
                adjoints[operands[2 * i]] += by_a
                adjoints[operands[2 * i + 1]] -= by_a * values[i]
        elif code == op.MINIMUM:
            for i in range(start, end):
                by_a = own[i] * slopes[i]
                adjoints[operands[2 * i]] += by_a
                adjoints[operands[2 * i + 1]] += own[i] - by_a
        else:
            for i in range(start, end):
                adjoints[operands[2 * i]] += own[i] * slopes[i]


@kernel
def apply_tape(
    pull: bool, n: int, tape: Pointer, numbers: Pointer, x: Pointer, dy: Pointer, out: Pointer, registers: Pointer
) -> None:
    """Values, or pullbacks of `dy`, at `n` points. `registers` has room for the outputs too."""
    stay_compact()
    size, outputs, n_inputs, n_outputs = size_of(tape), outputs_of(tape), tape[op.N_INPUTS], tape[op.N_OUTPUTS]
    adjoints, by_output = advance(registers, size), advance(registers, 3 * size)
    set_constants(tape, numbers, registers)
    for first in range(0, n, width_of(registers)):
        n_points = min(n - first, width_of(registers))
        load(registers, advance(x, first * n_inputs), n_inputs, n_points, n_inputs)
        forward(tape, numbers, registers)
        if pull:
            load(by_output, advance(dy, first * n_outputs), n_outputs, n_points, n_outputs)
            fill(adjoints, size, 0.0)
            for i in range(n_outputs):
                adjoints[outputs[i]] += by_output[i]
            backward(tape, numbers, registers)
            store(adjoints, advance(out, first * n_inputs), n_inputs, n_points, n_inputs)
        else:
            for i in range(n_outputs):
                by_output[i] = registers[outputs[i]]
            store(by_output, advance(out, first * n_outputs), n_outputs, n_points, n_outputs)
