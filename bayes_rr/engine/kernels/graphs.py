"""Every cell of an m-array by dynamic programming over a graph, and its adjoint, with a set of weights in each lane."""

from bayes_rr.engine import opcodes as op
from bayes_rr.engine.kernels.pointers import (
    Pointer,
    advance,
    allocate,
    fill,
    free,
    kernel,
    lanes_at,
    load,
    stay_compact,
    store,
)


@kernel
def _row(graph: Pointer, index: int) -> Pointer:
    return advance(graph, op.GRAPH_HEADER + op.ROW_RECORD * index)


@kernel
def _row_forward(steps: Pointer, row: Pointer, weights: Pointer, slots: Pointer) -> None:
    """Spread one fish over the row's slots: the seen cells, never seen, the start, then the unseen nodes."""
    stay_compact()
    n_seen = row[op.N_SEEN]
    fill(slots, row[op.ROW_SLOTS], 0.0)
    slots[n_seen] += 1.0
    slots[n_seen + 1] += 1.0
    for i in range(row[op.FIRST_STEP], row[op.END_STEP]):
        slots[steps[3 * i + 1]] += slots[steps[3 * i]] * weights[steps[3 * i + 2]]
    for cell in range(n_seen):
        slots[n_seen] -= slots[cell]


@kernel
def _row_backward(
    steps: Pointer, row: Pointer, weights: Pointer, slots: Pointer, adjoints: Pointer, gradient: Pointer
) -> None:
    """Add to the weights' gradient, given the adjoints of the row's cells."""
    stay_compact()
    n_seen = row[op.N_SEEN]
    if row[op.HAS_NEVER]:
        for cell in range(n_seen):
            adjoints[cell] -= adjoints[n_seen]
    fill(advance(adjoints, n_seen), row[op.ROW_SLOTS] - n_seen, 0.0)
    for i in range(row[op.END_STEP] - 1, row[op.FIRST_STEP] - 1, -1):
        adjoint = adjoints[steps[3 * i + 1]]
        adjoints[steps[3 * i]] += adjoint * weights[steps[3 * i + 2]]
        gradient[steps[3 * i + 2]] += adjoint * slots[steps[3 * i]]


@kernel
def apply_graph(pull: bool, n: int, graph: Pointer, x: Pointer, dy: Pointer, out: Pointer) -> None:
    """Cell probabilities, or pullbacks of `dy`, for `n` sets of weights."""
    stay_compact()
    n_weights, n_cells, n_slots = graph[op.N_WEIGHTS], graph[op.N_CELLS], graph[op.N_SLOTS]
    memory, start = allocate(2 * op.LANES * (n_weights + n_slots))
    weights, steps = lanes_at(start), _row(graph, graph[op.N_ROWS])
    gradient, slots = advance(weights, n_weights), advance(weights, 2 * n_weights)
    adjoints = advance(slots, n_slots)
    for first in range(0, n, op.LANES):
        n_points = min(n - first, op.LANES)
        load(weights, advance(x, first * n_weights), n_weights, n_points, n_weights)
        fill(gradient, n_weights, 0.0)
        for index in range(graph[op.N_ROWS]):
            row = _row(graph, index)
            at, count = first * n_cells + row[op.FIRST_CELL], row[op.N_SEEN] + row[op.HAS_NEVER]
            _row_forward(steps, row, weights, slots)
            if pull:
                load(adjoints, advance(dy, at), count, n_points, n_cells)
                _row_backward(steps, row, weights, slots, adjoints, gradient)
            else:
                store(slots, advance(out, at), count, n_points, n_cells)
        if pull:
            store(gradient, advance(out, first * n_weights), n_weights, n_points, n_weights)
    free(memory)
