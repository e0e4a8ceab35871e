"""The numbers that the Python side and the compiled kernels agree on."""

# Tape operations, on registers a and b and a number c.
ADD_SCALED = 0  # a + c * b
MULTIPLY = 1
DIVIDE = 2
EXP = 3
LOG = 4
POWER = 5  # a ** c
NORMAL_CDF = 6
NORMAL_QUANTILE = 7
CURVE = 8  # the tabulated curve that starts at offset c of the tape's numbers
MINIMUM = 9
EXCESS = 10  # a - tanh(a) above 0, else 0

# A tape's integers: this header, (operation, a, b) for each step, then the output registers.
# Its numbers: the constants, c for each step, then the curves.
N_INPUTS, N_CONSTANTS, N_STEPS, N_OUTPUTS, TAPE_HEADER = range(5)

# A graph's integers: this header, a record for each row, then (from slot, to slot, weight) for each step.
N_ROWS, N_WEIGHTS, N_CELLS, N_SLOTS, GRAPH_HEADER = range(5)
FIRST_STEP, END_STEP, FIRST_CELL, N_SEEN, ROW_SLOTS, HAS_NEVER, ROW_RECORD = range(7)

# Jobs of the `apply` entry point.
TAPE_VALUES, TAPE_PULLBACK, CELL_VALUES, CELL_PULLBACK = range(4)
