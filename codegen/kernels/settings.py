"""Constants that kernels read, and that each program sets for itself. These values are never used.

A statement ``if FLAG:`` on one of the flags is resolved when the kernel is printed. The general
kernels, which serve every program, read all of these at run time.
"""

SEVERAL = False  # More than one instance is reported, after an output record that fuses them.
MODES = False
NETWORK = False
SHARING = False  # Agents with equal boxes share one evaluation of the model.
ANGLES = False
SUMS_STEPS = False  # The time is kept at TIME_SLOT, as a sum of uneven steps.

INSTANCES = 0
INSTANCE_SIZE = 0
LIVE_SIZE = 0
OUTBOX = 0
REPORTED = 0  # Intervals in one output record.
RESIDUALS = 0  # The last of those, in an observer of modes.
ROW_SIZE = 0  # Doubles in all the output records of one row.
STATES = 0  # The hidden ones too.
GIVEN = 0  # Columns of y and u, and then the two ends of an uneven step's length.
TIME_SLOT = 0
COMMON = 0  # Slots that mean the same to every agent. The nonlinear terms follow them.
TERMS = 0
ROUNDS = 0
STAGE_TABLE = 0  # Among the integers: where the tape of each stage of each instance starts.
NEIGHBOUR_TABLE = 0
ANGLE_TABLE = 0  # Among the integers: for each common slot, 1 if it is an angle.
FINGERPRINT = 0.0
RELATION_ERROR = 0.0  # The relative error of the longest relation's sum, with room to spare.
