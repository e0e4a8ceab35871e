"""The numerical kernels: a tape of scalar operations, and dynamic programming over a graph, each with its adjoint.

They read their structure from arrays (see `opcodes`), so one compilation serves every model. They use bare pointers
and nothing of Numba's runtime, so `native` can store their machine code and load it without Numba.
"""

import math
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic

from bayes_rr.engine import opcodes as op

type Pointer = Any

_DOUBLES = types.CPointer(types.float64)
_INTEGERS = types.CPointer(types.int32)
_SQRT_2 = math.sqrt(2)
_SQRT_2_PI = math.sqrt(2 * math.pi)
# nutpie treats a positive status as a divergence and carries on.
_OK, _NOT_FINITE = 0, 3

_malloc: Any = types.ExternalFunction("malloc", _DOUBLES(types.intp))
_free: Any = types.ExternalFunction("free", types.void(_DOUBLES))
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_kernel: Any = numba.njit(**_OPTIONS)


def _pointer_sum(_context: Any, pointer: Any, offset: Any) -> Any:
    return pointer(pointer, types.intp), lambda _target, builder, _signature, args: builder.gep(args[0], [args[1]])


def _pointer_cast(pointer_type: Any) -> Any:
    def generate(target: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], target.get_value_type(pointer_type))

    return intrinsic(lambda _context, address: (pointer_type(address), generate))


_advance: Any = intrinsic(_pointer_sum)
_doubles_at = _pointer_cast(_DOUBLES)
_integers_at = _pointer_cast(_INTEGERS)


@_kernel
def _clear(values: Pointer, count: int) -> None:
    for i in range(count):
        values[i] = 0.0


@_kernel
def _normal_quantile(probability: float) -> float:
    tail = max(min(probability, 1.0 - probability), 1e-300)
    z = -math.sqrt(-2.0 * math.log(2.0 * tail))
    for _ in range(8):  # Newton's method on the log of the tail area, which is concave
        area = 0.5 * math.erfc(-z / _SQRT_2)
        z -= math.log(area / tail) * area * _SQRT_2_PI * math.exp(0.5 * z * z)
    return z if probability < 0.5 else -z


@_kernel
def _curve(table: Pointer, x: float) -> tuple[float, float]:
    """Cubic Hermite interpolation, straight beyond the ends. The table is start, spacing, size, (value, slope)..."""
    spacing, last = table[1], int(table[2]) - 1
    position = (x - table[0]) / spacing
    if not 0.0 < position < last:
        knot = last if position > 0.0 else 0
        return table[3 + 2 * knot] + table[4 + 2 * knot] * (position - knot) * spacing, table[4 + 2 * knot]
    knot = int(position)
    t = position - knot
    left, rise = table[3 + 2 * knot], table[5 + 2 * knot] - table[3 + 2 * knot]
    left_slope, right_slope = table[4 + 2 * knot] * spacing, table[6 + 2 * knot] * spacing
    square, cube = 3.0 * rise - 2.0 * left_slope - right_slope, left_slope + right_slope - 2.0 * rise
    return left + t * (left_slope + t * (square + t * cube)), (left_slope + t * (2 * square + 3 * t * cube)) / spacing


@_kernel
def _tape_size(tape: Pointer) -> int:
    return tape[op.N_INPUTS] + tape[op.N_CONSTANTS] + tape[op.N_STEPS]


@_kernel
def _tape_outputs(tape: Pointer) -> Pointer:
    return _advance(tape, op.TAPE_HEADER + 3 * tape[op.N_STEPS])


@_kernel
def _tape_forward(tape: Pointer, numbers: Pointer, inputs: Pointer, registers: Pointer, partials: Pointer) -> None:
    n_inputs, n_constants = tape[op.N_INPUTS], tape[op.N_CONSTANTS]
    for i in range(n_inputs):
        registers[i] = inputs[i]
    for i in range(n_constants):
        registers[n_inputs + i] = numbers[i]
    steps = _advance(tape, op.TAPE_HEADER)
    for i in range(tape[op.N_STEPS]):
        code, a, b, c = steps[3 * i], registers[steps[3 * i + 1]], registers[steps[3 * i + 2]], numbers[n_constants + i]
        by_b = 0.0
        if code == op.ADD_SCALED:
            value, by_a, by_b = a + c * b, 1.0, c
        elif code == op.MULTIPLY:
            value, by_a, by_b = a * b, b, a
        elif code == op.DIVIDE:
            by_a = 1.0 / b
            value = a * by_a
            by_b = -value * by_a
        elif code == op.EXP:
            value = by_a = math.exp(a)
        elif code == op.LOG:
            value, by_a = math.log(a), 1.0 / a
        elif code == op.POWER:
            value = a**c
            by_a = c * value / a
        elif code == op.NORMAL_CDF:
            value, by_a = 0.5 * math.erfc(-a / _SQRT_2), math.exp(-0.5 * a * a) / _SQRT_2_PI
        elif code == op.NORMAL_QUANTILE:
            value = _normal_quantile(a)
            by_a = _SQRT_2_PI * math.exp(0.5 * value * value)
        elif code == op.CURVE:
            value, by_a = _curve(_advance(numbers, int(c)), a)
        elif code == op.MINIMUM:
            value, by_a, by_b = (a, 1.0, 0.0) if a <= b else (b, 0.0, 1.0)
        else:
            bent = math.tanh(a) if a > 0.0 else 0.0
            value, by_a = max(a, 0.0) - bent, bent * bent
        registers[n_inputs + n_constants + i] = value
        partials[2 * i], partials[2 * i + 1] = by_a, by_b


@_kernel
def _tape_backward(tape: Pointer, partials: Pointer, adjoints: Pointer, gradient: Pointer) -> None:
    first, steps = tape[op.N_INPUTS] + tape[op.N_CONSTANTS], _advance(tape, op.TAPE_HEADER)
    for i in range(tape[op.N_STEPS] - 1, -1, -1):
        adjoint = adjoints[first + i]
        adjoints[steps[3 * i + 1]] += adjoint * partials[2 * i]
        adjoints[steps[3 * i + 2]] += adjoint * partials[2 * i + 1]
    for i in range(tape[op.N_INPUTS]):
        gradient[i] = adjoints[i]


@_kernel
def _row(graph: Pointer, index: int) -> Pointer:
    return _advance(graph, op.GRAPH_HEADER + op.ROW_RECORD * index)


@_kernel
def _row_forward(steps: Pointer, row: Pointer, weights: Pointer, slots: Pointer) -> None:
    """Spread one fish over the row's slots: the seen cells, never seen, the start, then the unseen nodes."""
    n_seen = row[op.N_SEEN]
    _clear(slots, row[op.ROW_SLOTS])
    slots[n_seen + 1] = 1.0
    for i in range(row[op.FIRST_STEP], row[op.END_STEP]):
        slots[steps[3 * i + 1]] += slots[steps[3 * i]] * weights[steps[3 * i + 2]]
    never = 1.0
    for cell in range(n_seen):
        never -= slots[cell]
    slots[n_seen] = never


@_kernel
def _row_backward(
    steps: Pointer, row: Pointer, weights: Pointer, slots: Pointer, adjoints: Pointer, gradient: Pointer
) -> None:
    """Add to the weights' gradient, given the adjoints of the row's cells."""
    n_seen = row[op.N_SEEN]
    if row[op.HAS_NEVER]:
        for cell in range(n_seen):
            adjoints[cell] -= adjoints[n_seen]
    _clear(_advance(adjoints, n_seen), row[op.ROW_SLOTS] - n_seen)
    for i in range(row[op.END_STEP] - 1, row[op.FIRST_STEP] - 1, -1):
        adjoint = adjoints[steps[3 * i + 1]]
        adjoints[steps[3 * i]] += adjoint * weights[steps[3 * i + 2]]
        gradient[steps[3 * i + 2]] += adjoint * slots[steps[3 * i]]


@_kernel
def _log_likelihood(graph: Pointer, weights: Pointer, counts: Pointer, slots: Pointer, gradient: Pointer) -> float:
    total, steps, adjoints = 0.0, _row(graph, graph[op.N_ROWS]), _advance(slots, graph[op.N_SLOTS])
    _clear(gradient, graph[op.N_WEIGHTS])
    for index in range(graph[op.N_ROWS]):
        row = _row(graph, index)
        row_counts, n_cells = _advance(counts, row[op.FIRST_CELL]), row[op.N_SEEN] + row[op.HAS_NEVER]
        occupied = False
        for cell in range(n_cells):
            if row_counts[cell] > 0.0:
                occupied = True
                break
        if not occupied:
            continue
        _row_forward(steps, row, weights, slots)
        for cell in range(n_cells):
            adjoints[cell] = 0.0
            if row_counts[cell] > 0.0:
                total += row_counts[cell] * math.log(slots[cell])
                adjoints[cell] = row_counts[cell] / slots[cell]
        _row_backward(steps, row, weights, slots, adjoints, gradient)
    return total


@_kernel
def _apply_tape(pull: bool, n: int, tape: Pointer, numbers: Pointer, x: Pointer, dy: Pointer, out: Pointer) -> None:
    size, outputs = _tape_size(tape), _tape_outputs(tape)
    n_inputs, n_outputs = tape[op.N_INPUTS], tape[op.N_OUTPUTS]
    registers = _malloc(8 * 4 * size + 8)
    adjoints, partials = _advance(registers, size), _advance(registers, 2 * size)
    for k in range(n):
        _tape_forward(tape, numbers, _advance(x, k * n_inputs), registers, partials)
        if pull:
            _clear(adjoints, size)
            for i in range(n_outputs):
                adjoints[outputs[i]] += dy[k * n_outputs + i]
            _tape_backward(tape, partials, adjoints, _advance(out, k * n_inputs))
        else:
            for i in range(n_outputs):
                out[k * n_outputs + i] = registers[outputs[i]]
    _free(registers)


@_kernel
def _apply_graph(pull: bool, n: int, graph: Pointer, x: Pointer, dy: Pointer, out: Pointer) -> None:
    n_weights, steps = graph[op.N_WEIGHTS], _row(graph, graph[op.N_ROWS])
    slots = _malloc(8 * 2 * graph[op.N_SLOTS] + 8)
    adjoints = _advance(slots, graph[op.N_SLOTS])
    if pull:
        _clear(out, n * n_weights)
    for k in range(n):
        weights = _advance(x, k * n_weights)
        for index in range(graph[op.N_ROWS]):
            row = _row(graph, index)
            first, n_cells = k * graph[op.N_CELLS] + row[op.FIRST_CELL], row[op.N_SEEN] + row[op.HAS_NEVER]
            _row_forward(steps, row, weights, slots)
            if pull:
                for cell in range(n_cells):
                    adjoints[cell] = dy[first + cell]
                _row_backward(steps, row, weights, slots, adjoints, _advance(out, k * n_weights))
            else:
                for cell in range(n_cells):
                    out[first + cell] = slots[cell]
    _free(slots)


def apply(job: int, n: int, integers: Pointer, numbers: Pointer, x: Pointer, dy: Pointer, out: Pointer) -> int:
    """Values, or pullbacks of `dy`, of a tape or a graph at each of `n` points."""
    if job <= op.TAPE_PULLBACK:
        _apply_tape(job == op.TAPE_PULLBACK, n, integers, numbers, x, dy, out)
    else:
        _apply_graph(job == op.CELL_PULLBACK, n, integers, x, dy, out)
    return _OK


def density(n_inputs: int, x: Pointer, gradient: Pointer, result: Pointer, addresses: Pointer) -> int:
    """A log density and its gradient, in the form nutpie calls. The tape gives each stratum's weights, then a term."""
    tape, numbers = _integers_at(addresses[0]), _doubles_at(addresses[1])
    graph, counts, n_strata = _integers_at(addresses[2]), _doubles_at(addresses[3]), addresses[4]
    size, n_weights = _tape_size(tape), graph[op.N_WEIGHTS]
    # Chains call this from several threads at once, so each call has its own memory.
    registers = _malloc(8 * (4 * size + 2 * n_weights + 2 * graph[op.N_SLOTS]))
    adjoints, partials = _advance(registers, size), _advance(registers, 2 * size)
    weights = _advance(registers, 4 * size)
    weight_gradient, slots = _advance(weights, n_weights), _advance(weights, 2 * n_weights)

    _tape_forward(tape, numbers, x, registers, partials)
    _clear(adjoints, size)
    term = _tape_outputs(tape)[n_strata * n_weights]
    total, adjoints[term] = registers[term], 1.0
    for stratum in range(n_strata):
        outputs = _advance(_tape_outputs(tape), stratum * n_weights)
        for i in range(n_weights):
            weights[i] = registers[outputs[i]]
        total += _log_likelihood(graph, weights, _advance(counts, stratum * graph[op.N_CELLS]), slots, weight_gradient)
        for i in range(n_weights):
            adjoints[outputs[i]] += weight_gradient[i]
    _tape_backward(tape, partials, adjoints, gradient)
    _free(registers)

    result[0] = total
    for i in range(n_inputs):
        total += gradient[i]
    return _OK if math.isfinite(total) else _NOT_FINITE


def copy(n_inputs: int, _n_outputs: int, x: Pointer, out: Pointer, _addresses: Pointer) -> int:
    """What nutpie stores of a draw: the point itself."""
    for i in range(n_inputs):
        out[i] = x[i]
    return _OK


APPLY_SIGNATURE = types.int64(types.int64, types.int64, _INTEGERS, _DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES)


def compile_entry_points() -> dict[str, Any]:
    addresses = types.CPointer(types.int64)
    signatures: dict[Any, Any] = {
        apply: APPLY_SIGNATURE,
        density: types.int64(types.int64, _DOUBLES, _DOUBLES, _DOUBLES, addresses),
        copy: types.int64(types.int64, types.int64, _DOUBLES, _DOUBLES, addresses),
    }
    return {
        function.__name__: numba.cfunc(signature, error_model="numpy")(function)
        for function, signature in signatures.items()
    }
