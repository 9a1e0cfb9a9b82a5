"""Kernels for what has been learned of an unknown function: a grid of cells, or a pool of cones.

A sample is one interval for each argument and then one for the value: somewhere in those
arguments the function took such a value. It may also be a mean over several steps, whose points
lie that near the middle only on average; so a sample bounds the function through its cone alone.

A store's integers are its address, its number of arguments, where its reals start, and its sizes.
Its reals are the prior, then for each argument the Lipschitz constant and, in a grid, the axis's
two ends, its cells' side and their overlap.
"""

from ...modeling.arithmetic.intervals import TINY, intersect, middle, radius, times, up
from ...modeling.arithmetic.primitives import INF, Interval, floor, maximum, minimum
from .memory import AGE, CONFLICT, Integers, Memory, Reals, load, offset, store, whole
from .readings import record_conflict

AXIS_SIZE = 5
EVICTION_TRIES = 8


def is_due(memory: Memory, period: int) -> bool:
    return whole(memory[AGE]) % period == 0


def raise_by(value: float, distance: float) -> float:
    """At least value + distance, where the distance is a rounded sum of rounded products."""
    return up(value + (distance * (1.0 + 2.0**-40) + TINY))


def copy_sample(memory: Memory, reals: Reals, sample: int, size: int, samples: int) -> None:
    """Fetch the next of the user's samples. The age counts them while the store is filled."""
    for i in range(size):
        memory[sample + i] = reals[samples + whole(memory[AGE]) * size + i]
    memory[AGE] = memory[AGE] + 1.0


def clear_grid(memory: Memory, reals: Reals, integers: Integers, grid: int) -> None:
    prior = reals[integers[grid + 2]], reals[integers[grid + 2] + 1]
    for i in range(integers[grid + 3] * integers[grid + 4] * integers[grid + 5]):
        store(memory, integers[grid] + 2 * i, prior)


def grid_argument(memory: Memory, integers: Integers, grid: int, sample: int, j: int) -> Interval:
    """A grid always has three axes; those without an argument have one cell, at zero."""
    if j < integers[grid + 1]:
        return load(memory, sample + 2 * j)
    return 0.0, 0.0


def cell_distance(axis: Reals, i: int, argument: Interval) -> float:
    """How much the function can change between the argument and any point of cell i."""
    low = axis[1] + float(i) * axis[3]
    return times(axis[0], maximum(low + axis[3] - argument[0], argument[1] - low) + axis[4])


def learn_on_grid(
    memory: Memory,
    reals: Reals,
    integers: Integers,
    grid: int,
    sample: int,
    period: int,
    cause: float,
) -> None:
    numbers = offset(reals, integers[grid + 2])
    value = load(memory, sample + 2 * integers[grid + 1])
    if not is_due(memory, period) or (value[0] <= numbers[0] and value[1] >= numbers[1]):
        return
    first = grid_argument(memory, integers, grid, sample, 0)
    second = grid_argument(memory, integers, grid, sample, 1)
    third = grid_argument(memory, integers, grid, sample, 2)
    last_axis, count = offset(numbers, 2 + 2 * AXIS_SIZE), integers[grid + 5]
    at, possible = integers[grid], intersect(value, (numbers[0], numbers[1]))
    crossing = possible[0] - possible[1]
    for k in range(count):
        deep = cell_distance(last_axis, k, third)
        for j in range(integers[grid + 4]):
            across = deep + cell_distance(offset(numbers, 2 + AXIS_SIZE), j, second)
            for i in range(integers[grid + 3]):
                distance = across + cell_distance(offset(numbers, 2), i, first)
                allowed = -raise_by(-value[0], distance), raise_by(value[1], distance)
                cell = intersect(allowed, load(memory, at))
                store(memory, at, cell)
                crossing = maximum(cell[0] - cell[1], crossing)
                at = at + 2
    store(memory, CONFLICT, record_conflict(load(memory, CONFLICT), (crossing, 0.0), cause))


def cell_index(axis: Reals, count: int, point: float) -> int:
    return whole(minimum(maximum(floor((point - axis[1]) / axis[3]), 0.0), float(count - 1)))


def overhang(axis: Reals, argument: Interval) -> float:
    """How much the function can change between the grid and an argument beyond it."""
    return times(axis[0], maximum(maximum(axis[1] - argument[0], argument[1] - axis[2]), 0.0))


def enclose_on_grid(
    memory: Memory, reals: Reals, integers: Integers, grid: int, sample: int
) -> Interval:
    numbers = offset(reals, integers[grid + 2])
    x, y, z = offset(numbers, 2), offset(numbers, 2 + AXIS_SIZE), offset(numbers, 2 + 2 * AXIS_SIZE)
    a = grid_argument(memory, integers, grid, sample, 0)
    b = grid_argument(memory, integers, grid, sample, 1)
    c = grid_argument(memory, integers, grid, sample, 2)
    columns, rows, layers = integers[grid + 3], integers[grid + 4], integers[grid + 5]
    low, high = INF, -INF
    for k in range(cell_index(z, layers, c[0]), cell_index(z, layers, c[1]) + 1):
        for j in range(cell_index(y, rows, b[0]), cell_index(y, rows, b[1]) + 1):
            for i in range(cell_index(x, columns, a[0]), cell_index(x, columns, a[1]) + 1):
                cell = load(memory, integers[grid] + 2 * ((k * rows + j) * columns + i))
                low, high = minimum(low, cell[0]), maximum(high, cell[1])
    beyond = overhang(x, a) + overhang(y, b) + overhang(z, c)
    return intersect((-raise_by(-low, beyond), raise_by(high, beyond)), (numbers[0], numbers[1]))


def clear_pool(memory: Memory, reals: Reals, integers: Integers, pool: int) -> None:
    """A pool is two lists of cones, above the function and above its negative.

    A cone is its height, its margin from being redundant, and its apex. A free one is infinite.
    """
    size = integers[pool + 1] + 2
    for i in range(2 * integers[pool + 3]):
        store(memory, integers[pool] + i * size, (INF, -INF))
        for j in range(2, size):
            memory[integers[pool] + i * size + j] = 0.0


def lowest_cone(cones: Memory, axes: Reals, count: int, sample: Memory, arguments: int) -> float:
    lowest = INF
    for i in range(count):
        cone, distance = offset(cones, i * (arguments + 2)), 0.0
        for j in range(arguments):
            apart = radius(load(sample, 2 * j), cone[2 + j])
            distance = distance + times(axes[AXIS_SIZE * j], apart)
        lowest = minimum(raise_by(cone[0], distance), lowest)
    return lowest


def enclose_in_pool(
    memory: Memory, reals: Reals, integers: Integers, pool: int, sample: int
) -> Interval:
    numbers, arguments = offset(reals, integers[pool + 2]), integers[pool + 1]
    above, count = offset(memory, integers[pool]), integers[pool + 3]
    below = offset(above, count * (arguments + 2))
    high = lowest_cone(above, offset(numbers, 2), count, offset(memory, sample), arguments)
    low = -lowest_cone(below, offset(numbers, 2), count, offset(memory, sample), arguments)
    return intersect((low, high), (numbers[0], numbers[1]))


def weakest_cone(
    cones: Memory, axes: Reals, count: int, arguments: int, own: int, ceiling: float
) -> int:
    """Measure one cone against the prior and all the others, and find the least margin of all."""
    cone = offset(cones, own * (arguments + 2))
    margin, weakest, least = ceiling - cone[0], own, INF
    for i in range(count):
        other, distance = offset(cones, i * (arguments + 2)), 0.0
        if i != own:
            for j in range(arguments):
                distance = distance + times(axes[AXIS_SIZE * j], abs(cone[2 + j] - other[2 + j]))
            margin = minimum(other[0] + distance - cone[0], margin)
            other[1] = minimum(cone[0] + distance - other[0], other[1])
            if other[1] < least:
                weakest, least = i, other[1]
    cone[1] = margin
    if margin <= least:
        return own
    return weakest


def add_cone(
    cones: Memory,
    axes: Reals,
    count: int,
    sample: Memory,
    arguments: int,
    value: float,
    ceiling: float,
) -> None:
    """Add the sample's cone, and drop the one closest to redundant. Forgetting is sound.

    The last cone is a spare, which holds the new one until it has a place.
    """
    own = count - 1
    new, spread = offset(cones, own * (arguments + 2)), 0.0
    for j in range(arguments):
        new[2 + j] = middle(load(sample, 2 * j))
        spread = spread + times(axes[AXIS_SIZE * j], radius(load(sample, 2 * j), new[2 + j]))
    new[0] = raise_by(value, spread)
    # A margin grows when a neighbour is dropped, so only one that was just measured is trusted.
    for _ in range(EVICTION_TRIES):
        weakest = weakest_cone(cones, axes, count, arguments, own, ceiling)
        if weakest == own or weakest == count - 1:
            for j in range(arguments + 2):
                cones[weakest * (arguments + 2) + j] = new[j]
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
    numbers, arguments = offset(reals, integers[pool + 2]), integers[pool + 1]
    value = load(memory, sample + 2 * arguments)
    if not is_due(memory, period) or (value[0] <= numbers[0] and value[1] >= numbers[1]):
        return
    axes, point, count = offset(numbers, 2), offset(memory, sample), integers[pool + 3]
    cones, ceiling = offset(memory, integers[pool]), numbers[1]
    # One loop for the function and then its negative, since each copy is slow to compile.
    for _ in range(2):
        known = minimum(lowest_cone(cones, axes, count, point, arguments), ceiling)
        possible = value[0], minimum(value[1], known)
        store(memory, CONFLICT, record_conflict(load(memory, CONFLICT), possible, cause))
        if value[1] < known:
            add_cone(cones, axes, count, point, arguments, value[1], ceiling)
        cones, ceiling = offset(cones, count * (arguments + 2)), -numbers[0]
        value = -value[1], -value[0]
