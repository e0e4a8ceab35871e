"""The numbers that the Python side and the compiled kernels agree on."""

LANES = 16  # the strata, or points, that one vector operation takes

# Tape operations, on registers a and b and a number c.
ADD_SCALED = 0  # a + c * b
AFFINE = 1  # the same where a is a constant
MULTIPLY = 2
DIVIDE = 3
MINIMUM = 4
# Those from here on are functions of a alone.
EXP = 5  # of a or c, whichever is less
LOGISTIC = 6  # likewise
LOG = 7
NORMAL_CDF = 8
NORMAL_QUANTILE = 9
CURVE = 10  # the tabulated curve that starts at offset c of the tape's numbers
EXCESS = 11  # a - tanh(a) above 0, else 0

# A tape's integers: this header, (a, b) for each step, the output registers, then (operation, end) for each run.
# Its numbers: the constants, c for each step, then the curves. Its registers: the inputs, the constants, the steps.
# The steps of a run have one operation and do not use each other.
N_INPUTS, N_CONSTANTS, N_STEPS, N_OUTPUTS, N_RUNS, TAPE_HEADER = range(6)

# A graph's integers: this header, a record for each row, then (from slot, to slot, weight) for each step.
N_ROWS, N_WEIGHTS, N_CELLS, N_SLOTS, GRAPH_HEADER = range(5)
FIRST_STEP, END_STEP, FIRST_CELL, N_SEEN, ROW_SLOTS, HAS_NEVER, ROW_RECORD = range(7)

# A density's addresses: this header, then a record for each sweep.
INTEGERS, NUMBERS, N_SWEEPS, LARGEST_SWEEP, DENSITY_HEADER = range(5)
COLUMNS, N_COLUMNS, N_BLOCKS, SWEEP_RECORD = range(2, 6)

# Jobs of the `apply` entry point.
TAPE_VALUES, TAPE_PULLBACK, CELL_VALUES, CELL_PULLBACK = range(4)
