"""Kernels for a Lipschitz model, which holds what has been learned of an unknown function.

It is a grid of cells with an interval each, or a pool of cones above and below the function.

A sample is one interval for each argument and then one for the value: somewhere in those
arguments the function took such a value. Unless the norm is Euclidean, it may also be a mean over
several steps, whose points lie that near the middle only on average. So a sample bounds the
function through its cone alone.
"""

from ...modeling.arithmetic.intervals import TINY, intersect, middle, radius, times, up
from ...modeling.arithmetic.primitives import INF, Interval, floor, maximum, minimum, sqrt
from .memory import AGE, CONFLICT, Integers, Memory, Reals, load, offset, store, whole
from .readings import record_conflict

# Saved observers depend on these layouts. First, the offsets of a model's integers.
MODEL_ADDRESS = 0  # Of its cells or cones, in memory.
MODEL_ARGUMENTS = 1
MODEL_REALS = 2  # Where its reals start.
GRID_X_CELLS = 3
GRID_Y_CELLS = 4
GRID_Z_CELLS = 5
CONES_PER_SIDE = 3  # A pool has this in place of the grid's three.
MODEL_NORM = 6

# Its reals: the prior, and then an axis for each argument. A grid always has three.
PRIOR_LOW = 0
PRIOR_HIGH = 1
FIRST_AXIS = 2

# An axis. A pool uses only the first.
AXIS_SLOPE = 0  # The Lipschitz constant.
AXIS_LOW = 1
AXIS_HIGH = 2
AXIS_CELL_SIDE = 3
AXIS_OVERLAP = 4  # Of neighbouring cells, which covers the rounding of their edges.
AXIS_SIZE = 5

# A cone, in memory.
CONE_HEIGHT = 0
CONE_MARGIN = 1  # From being redundant.
CONE_APEX = 2  # One coordinate for each argument.

EVICTION_TRIES = 8
LOST_IN_SQUARING = 2.0**-500


def is_due(memory: Memory, period: int) -> bool:
    return whole(memory[AGE]) % period == 0


def raise_by(value: float, distance: float) -> float:
    """At least value + distance, where the distance is a rounded sum of rounded products."""
    return up(value + (distance * (1.0 + 2.0**-40) + TINY))


def joint_change(first: float, second: float, norm: int) -> float:
    """How much the function can change, given how much it can along two sets of arguments."""
    if norm == 2:
        return minimum(sqrt(first * first + second * second) + LOST_IN_SQUARING, first + second)
    return first + second


def centre_of(side: Interval) -> Interval:
    centre = middle(side)
    return centre, centre


def copy_sample(memory: Memory, reals: Reals, sample: int, size: int, samples: int) -> None:
    """Fetch the next of the user's samples. The age counts them while the model is filled."""
    for i in range(size):
        memory[sample + i] = reals[samples + whole(memory[AGE]) * size + i]
    memory[AGE] = memory[AGE] + 1.0


def clear_grid(memory: Memory, reals: Reals, integers: Integers, grid: int) -> None:
    numbers = offset(reals, integers[grid + MODEL_REALS])
    prior = numbers[PRIOR_LOW], numbers[PRIOR_HIGH]
    cells = (
        integers[grid + GRID_X_CELLS]
        * integers[grid + GRID_Y_CELLS]
        * integers[grid + GRID_Z_CELLS]
    )
    for i in range(cells):
        store(memory, integers[grid + MODEL_ADDRESS] + 2 * i, prior)


def grid_argument(memory: Memory, integers: Integers, grid: int, sample: int, j: int) -> Interval:
    """A grid always has three axes; those without an argument have one cell, at zero."""
    if j < integers[grid + MODEL_ARGUMENTS]:
        return load(memory, sample + 2 * j)
    return 0.0, 0.0


def cell_distance(axis: Reals, i: int, argument: Interval) -> float:
    """How much the function can change between the argument and any point of cell i."""
    low = axis[AXIS_LOW] + float(i) * axis[AXIS_CELL_SIDE]
    farthest = maximum(low + axis[AXIS_CELL_SIDE] - argument[0], argument[1] - low)
    return times(axis[AXIS_SLOPE], farthest + axis[AXIS_OVERLAP])


def learn_on_grid(
    memory: Memory,
    reals: Reals,
    integers: Integers,
    grid: int,
    sample: int,
    period: int,
    cause: float,
) -> None:
    numbers = offset(reals, integers[grid + MODEL_REALS])
    value = load(memory, sample + 2 * integers[grid + MODEL_ARGUMENTS])
    says_nothing = value[0] <= numbers[PRIOR_LOW] and value[1] >= numbers[PRIOR_HIGH]
    if not is_due(memory, period) or says_nothing:
        return
    first = grid_argument(memory, integers, grid, sample, 0)
    second = grid_argument(memory, integers, grid, sample, 1)
    third = grid_argument(memory, integers, grid, sample, 2)
    x = offset(numbers, FIRST_AXIS)
    y, z = offset(x, AXIS_SIZE), offset(x, 2 * AXIS_SIZE)
    at, norm = integers[grid + MODEL_ADDRESS], integers[grid + MODEL_NORM]
    possible = intersect(value, (numbers[PRIOR_LOW], numbers[PRIOR_HIGH]))
    crossing = possible[0] - possible[1]
    for k in range(integers[grid + GRID_Z_CELLS]):
        deep = cell_distance(z, k, third)
        for j in range(integers[grid + GRID_Y_CELLS]):
            across = joint_change(deep, cell_distance(y, j, second), norm)
            for i in range(integers[grid + GRID_X_CELLS]):
                distance = joint_change(across, cell_distance(x, i, first), norm)
                allowed = -raise_by(-value[0], distance), raise_by(value[1], distance)
                cell = intersect(allowed, load(memory, at))
                store(memory, at, cell)
                crossing = maximum(cell[0] - cell[1], crossing)
                at = at + 2
    store(memory, CONFLICT, record_conflict(load(memory, CONFLICT), (crossing, 0.0), cause))


def cell_index(axis: Reals, count: int, point: float) -> int:
    index = floor((point - axis[AXIS_LOW]) / axis[AXIS_CELL_SIDE])
    return whole(minimum(maximum(index, 0.0), float(count - 1)))


def overhang(axis: Reals, argument: Interval) -> float:
    """How much the function can change between the grid and an argument beyond it."""
    beyond = maximum(axis[AXIS_LOW] - argument[0], argument[1] - axis[AXIS_HIGH])
    return times(axis[AXIS_SLOPE], maximum(beyond, 0.0))


def enclose_on_grid(
    memory: Memory, reals: Reals, integers: Integers, grid: int, sample: int
) -> Interval:
    numbers = offset(reals, integers[grid + MODEL_REALS])
    x = offset(numbers, FIRST_AXIS)
    y, z = offset(x, AXIS_SIZE), offset(x, 2 * AXIS_SIZE)
    a = grid_argument(memory, integers, grid, sample, 0)
    b = grid_argument(memory, integers, grid, sample, 1)
    c = grid_argument(memory, integers, grid, sample, 2)
    x_cells, y_cells = integers[grid + GRID_X_CELLS], integers[grid + GRID_Y_CELLS]
    z_cells = integers[grid + GRID_Z_CELLS]
    cells = offset(memory, integers[grid + MODEL_ADDRESS])
    low, high = INF, -INF
    for k in range(cell_index(z, z_cells, c[0]), cell_index(z, z_cells, c[1]) + 1):
        for j in range(cell_index(y, y_cells, b[0]), cell_index(y, y_cells, b[1]) + 1):
            for i in range(cell_index(x, x_cells, a[0]), cell_index(x, x_cells, a[1]) + 1):
                cell = load(cells, 2 * ((k * y_cells + j) * x_cells + i))
                low, high = minimum(low, cell[0]), maximum(high, cell[1])
    beyond = overhang(x, a) + overhang(y, b) + overhang(z, c)
    prior = numbers[PRIOR_LOW], numbers[PRIOR_HIGH]
    return intersect((-raise_by(-low, beyond), raise_by(high, beyond)), prior)


def clear_pool(memory: Memory, reals: Reals, integers: Integers, pool: int) -> None:
    """A pool is two lists of cones, above the function and above its negative.

    A free cone is infinitely high.
    """
    size = CONE_APEX + integers[pool + MODEL_ARGUMENTS]
    for i in range(2 * integers[pool + CONES_PER_SIDE]):
        cone = offset(memory, integers[pool + MODEL_ADDRESS] + i * size)
        cone[CONE_HEIGHT] = INF
        cone[CONE_MARGIN] = -INF
        for j in range(CONE_APEX, size):
            cone[j] = 0.0


def change_along(axes: Reals, j: int, apart: float) -> float:
    return times(axes[AXIS_SIZE * j + AXIS_SLOPE], apart)


def lowest_cone(
    cones: Memory, axes: Reals, count: int, sample: Memory, arguments: int, norm: int
) -> float:
    lowest = INF
    for i in range(count):
        cone, distance = offset(cones, i * (CONE_APEX + arguments)), 0.0
        for j in range(arguments):
            apart = radius(load(sample, 2 * j), cone[CONE_APEX + j])
            distance = joint_change(distance, change_along(axes, j, apart), norm)
        lowest = minimum(raise_by(cone[CONE_HEIGHT], distance), lowest)
    return lowest


def enclose_in_pool(
    memory: Memory, reals: Reals, integers: Integers, pool: int, sample: int
) -> Interval:
    numbers = offset(reals, integers[pool + MODEL_REALS])
    arguments, norm = integers[pool + MODEL_ARGUMENTS], integers[pool + MODEL_NORM]
    above, count = offset(memory, integers[pool + MODEL_ADDRESS]), integers[pool + CONES_PER_SIDE]
    below = offset(above, count * (CONE_APEX + arguments))
    axes, point = offset(numbers, FIRST_AXIS), offset(memory, sample)
    high = lowest_cone(above, axes, count, point, arguments, norm)
    low = -lowest_cone(below, axes, count, point, arguments, norm)
    return intersect((low, high), (numbers[PRIOR_LOW], numbers[PRIOR_HIGH]))


def weakest_cone(
    cones: Memory, axes: Reals, count: int, arguments: int, norm: int, own: int, ceiling: float
) -> int:
    """Measure one cone against the prior and all the others, and find the least margin of all."""
    cone = offset(cones, own * (CONE_APEX + arguments))
    margin, weakest, least = ceiling - cone[CONE_HEIGHT], own, INF
    for i in range(count):
        other, distance = offset(cones, i * (CONE_APEX + arguments)), 0.0
        if i != own:
            for j in range(arguments):
                apart = abs(cone[CONE_APEX + j] - other[CONE_APEX + j])
                distance = joint_change(distance, change_along(axes, j, apart), norm)
            margin = minimum(other[CONE_HEIGHT] + distance - cone[CONE_HEIGHT], margin)
            other[CONE_MARGIN] = minimum(
                cone[CONE_HEIGHT] + distance - other[CONE_HEIGHT], other[CONE_MARGIN]
            )
            if other[CONE_MARGIN] < least:
                weakest, least = i, other[CONE_MARGIN]
    cone[CONE_MARGIN] = margin
    if margin <= least:
        return own
    return weakest


def add_cone(
    cones: Memory,
    axes: Reals,
    count: int,
    sample: Memory,
    arguments: int,
    norm: int,
    value: float,
    ceiling: float,
) -> None:
    """Add the sample's cone, and drop the one closest to redundant. Forgetting is sound.

    The last cone is a spare, which holds the new one until it has a place.
    """
    own = count - 1
    new, spread = offset(cones, own * (CONE_APEX + arguments)), 0.0
    for j in range(arguments):
        new[CONE_APEX + j] = middle(load(sample, 2 * j))
        apart = radius(load(sample, 2 * j), new[CONE_APEX + j])
        spread = joint_change(spread, change_along(axes, j, apart), norm)
    new[CONE_HEIGHT] = raise_by(value, spread)
    # A margin grows when a neighbour is dropped, so only one that was just measured is trusted.
    for _ in range(EVICTION_TRIES):
        weakest = weakest_cone(cones, axes, count, arguments, norm, own, ceiling)
        if weakest == own or weakest == count - 1:
            for j in range(CONE_APEX + arguments):
                cones[weakest * (CONE_APEX + arguments) + j] = new[j]
            return
        own = weakest


def learn_in_pool(
    memory: Memory,
    reals: Reals,
    integers: Integers,
    pool: int,
    sample: int,
    period: int,
    cause: float,
) -> None:
    numbers = offset(reals, integers[pool + MODEL_REALS])
    arguments, norm = integers[pool + MODEL_ARGUMENTS], integers[pool + MODEL_NORM]
    value = load(memory, sample + 2 * arguments)
    says_nothing = value[0] <= numbers[PRIOR_LOW] and value[1] >= numbers[PRIOR_HIGH]
    if not is_due(memory, period) or says_nothing:
        return
    axes, point = offset(numbers, FIRST_AXIS), offset(memory, sample)
    count = integers[pool + CONES_PER_SIDE]
    cones, ceiling = offset(memory, integers[pool + MODEL_ADDRESS]), numbers[PRIOR_HIGH]
    # One loop for the function and then its negative, since each copy is slow to compile.
    for _ in range(2):
        known = minimum(lowest_cone(cones, axes, count, point, arguments, norm), ceiling)
        possible = value[0], minimum(value[1], known)
        store(memory, CONFLICT, record_conflict(load(memory, CONFLICT), possible, cause))
        if value[1] < known:
            add_cone(cones, axes, count, point, arguments, norm, value[1], ceiling)
        cones, ceiling = offset(cones, count * (CONE_APEX + arguments)), -numbers[PRIOR_LOW]
        value = -value[1], -value[0]


def enclose_in_place(
    memory: Memory, reals: Reals, integers: Integers, model: int, sample: int, on_grid: int
) -> None:
    """For callers outside a step. The enclosure takes the place of the sample's first argument."""
    if on_grid > 0:
        store(memory, sample, enclose_on_grid(memory, reals, integers, model, sample))
    else:
        store(memory, sample, enclose_in_pool(memory, reals, integers, model, sample))
