"""Where the adaptive set keeps things. Its kernels know no plant, and read every size from here.

A *part* is a group of states that share no equation with any other. Each part has a table among
the integers, and an *area* of memory: a header, the intervals that it trades with the rest of the
step, room to work in, and its sets.
"""

# An affine row. Its value is the centre, plus each coefficient times a symbol in [-1, 1], give or
# take the slack.
SLACK = 0
SIZE = 1  # At least the 1-norm of the centre and the coefficients, which bounds their rounding.
CENTRE = 2
FIRST_SYMBOL = 3

# A set. After the box come a hint for each of its ends, and then the rows: one for each state, and
# then the constraints.
SET_STATES = 0
SET_ROWS = 1
SET_END = 2  # Where the generators in use end, within a row.
SET_STRIDE = 3
SET_MOST_ROWS = 4
SET_SUBSTEP = 5  # The share of a period that an ODE's next substep tries.
SET_CUT_GAIN = 6  # How much cutting this piece would help,
SET_CUT_STATE = 7  # and along which state.
SET_BOX = 8

# A hint is the basis that last bounded an end: the rows of its constraints, negated, and then its
# generators. Zero is none. It only steers the next search.
HINTED = 6  # How many there are of each.
SET_PER_STATE = 2 + 4 * HINTED

# The header of a cover, which is a group of sets of which one holds the truth.
COVER_COUNT = 0
FAMILY_LEFT = 1  # A family's also has how many readings it may still be dealt,
FAMILY_TURNS = 2  # and for each output which copy had the last.

# The header of an area, which is also that of the cover by pieces.
AREA_PIECES = COVER_COUNT
AREA_AGE = 1  # Steps since they were first cut.
AREA_WAIT = 2  # Steps until the set may be cut again.
AREA_PAUSE = 3  # The next such wait.
CURVE_ARGUMENTS = 4  # Two intervals, which an interval tape reads,
CURVE_VALUE = 8  # and the three that it writes.
CURVE_DERIVATIVES = 10
AREA_BOX = 14  # The step's box, which the set narrows.

# A part's table.
PART_AREA = 0  # In the instance's memory.
PART_STATUS = 1  # The same. A restart sets it to FRESH.
PART_STATES = 2
PART_DYNAMICS = 3  # Two form tapes, among the integers.
PART_OUTPUTS = 4
PART_REALS = 5  # The period of an ODE, or zero; each state's domain; each output's period.
PART_VALUES = 6  # In the area: the box to linearise on, and then what else the forms read.
PART_READINGS = 7
PART_FORMS = 8
PART_SCALES = 9  # What each equation's linearisation error is measured against.
PART_OUTCOME = 10  # The next state as a box, and as forms.
PART_WORK = 11
PART_SETS = 12  # The parent, its pieces, and the families' copies.
PART_SET_SIZE = 13
PART_STRIDE = 14
PART_MOST_ROWS = 15
PART_MOST_PIECES = 16
PART_CONSTRAINTS = 17  # How many of these are kept from step to step,
PART_GENERATORS = 18  # and how many of those.
PART_MARKS = 19  # In the area: for each output, whether its reading is proved wrong.
PART_FAMILY_COUNT = 20
PART_FAMILIES = 21  # Where their tables start, within this one.
PART_FINE_SUBSTEPS = 22  # Into how many a period is cut at most, where only accuracy asks for it.
# Three lists. For each state, 1 if it is an angle. For each output, its suspect sensor, or 0 if it
# is trusted. For each state that is an ODE's register, the one that it takes over, or else -1.
PART_ANGLES = 23

FIRST_PIECE = 1  # Among the sets.

# A family's table.
FAMILY_HEADER = 0  # In the area, as is
FAMILY_PRESENT = 1  # whether the sensor has a reading, and then the box that this reads directly.
FAMILY_SENSOR = 2
FAMILY_FIRST_SET = 3
FAMILY_COPIES = 4
FAMILY_WINDOW = 5  # In readings.
FAMILY_FIRST_WINDOW = 6
FAMILY_TABLE_SIZE = 7

FRESH = 0.0
RUNNING = 1.0
EMPTY = 2.0  # Found in a prediction, and flagged at the next update.

# A form tape. Its roots follow, and then its instructions.
TAPE_NODES = 0
TAPE_END = 1  # Of a form's symbols: the states, then the noises and their like, then the errors.
TAPE_FIRST_ERROR = 2
TAPE_ROOT_COUNT = 3
TAPE_ROOTS = 4

# An instruction is its kind, the symbol for its error (or 0, for the slack), and these operands.
LEAF = 0  # The address of an interval.
SUM = 1  # The address of the constant, the number of terms, and each one's node and coefficient.
PRODUCT = 2  # Two nodes.
CURVE = 3  # A node, and the interval tape of a function of it and its slope.
SURFACE = 4  # Two nodes, and the interval tape of a function of them and its two curvatures.
BRANCH = 5  # A truth value and two nodes.
EITHER = 6  # Two nodes that will both do.
TABLE = 7  # A node, and the address of a lookup table among the reals.
GRID = 8  # Two nodes, and the same for a bilinear table.
