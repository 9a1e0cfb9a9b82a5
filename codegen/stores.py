"""Kernels for what has been learned of an unknown function: a grid of cells, or a pool of cones.

A sample is one interval for each argument and then one for the value: somewhere in those
arguments the function took such a value. A store's integers are its address, its number of
arguments, where its reals start, and its sizes. Its reals are the prior, then for each argument
the Lipschitz constant and, in a grid, the axis's two ends, its cells' side and their overlap.
"""

from ..modeling.intervals import TINY, meet, middle, radius, times, up
from ..modeling.primitives import INF, Interval, floor, maximum, minimum
from .memory import AGE, FAULT, Integers, Memory, Reals, load, offset, store, whole
from .readings import blame

AXIS_SIZE = 5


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
    tag: float,
) -> None:
    numbers = offset(reals, integers[grid + 2])
    value = load(memory, sample + 2 * integers[grid + 1])
    if not is_due(memory, period) or (value[0] <= numbers[0] and value[1] >= numbers[1]):
        return
    first = grid_argument(memory, integers, grid, sample, 0)
    second = grid_argument(memory, integers, grid, sample, 1)
    third = grid_argument(memory, integers, grid, sample, 2)
    last_axis, count = offset(numbers, 2 + 2 * AXIS_SIZE), integers[grid + 5]
    at, crossing = integers[grid], 0.0
    for k in range(count):
        deep = cell_distance(last_axis, k, third)
        for j in range(integers[grid + 4]):
            across = deep + cell_distance(offset(numbers, 2 + AXIS_SIZE), j, second)
            for i in range(integers[grid + 3]):
                distance = across + cell_distance(offset(numbers, 2), i, first)
                allowed = -raise_by(-value[0], distance), raise_by(value[1], distance)
                cell = meet(allowed, load(memory, at))
                store(memory, at, cell)
                crossing = maximum(cell[0] - cell[1], crossing)
                at = at + 2
    store(memory, FAULT, blame(load(memory, FAULT), (crossing, 0.0), tag))


def cell_index(axis: Reals, count: int, point: float) -> int:
    return whole(minimum(maximum(floor((point - axis[1]) / axis[3]), 0.0), float(count - 1)))


def overhang(axis: Reals, argument: Interval) -> float:
    """How much the function can change between the grid and an argument beyond it."""
    return times(axis[0], maximum(maximum(axis[1] - argument[0], argument[1] - axis[2]), 0.0))


def ask_grid(memory: Memory, reals: Reals, integers: Integers, grid: int, sample: int) -> Interval:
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
    return meet((-raise_by(-low, beyond), raise_by(high, beyond)), (numbers[0], numbers[1]))


def clear_pool(memory: Memory, reals: Reals, integers: Integers, pool: int) -> None:
    """A pool is two lists of cones, above the function and above its negative.

    A cone is its height, how far it is from being redundant, and its apex. A free one is infinite.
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


def ask_pool(memory: Memory, reals: Reals, integers: Integers, pool: int, sample: int) -> Interval:
    numbers, arguments = offset(reals, integers[pool + 2]), integers[pool + 1]
    above, count = offset(memory, integers[pool]), integers[pool + 3]
    below = offset(above, count * (arguments + 2))
    high = lowest_cone(above, offset(numbers, 2), count, offset(memory, sample), arguments)
    low = -lowest_cone(below, offset(numbers, 2), count, offset(memory, sample), arguments)
    return meet((low, high), (numbers[0], numbers[1]))


def add_cone(
    cones: Memory, axes: Reals, count: int, sample: Memory, arguments: int, value: float
) -> None:
    """Put the sample's cone in place of the one closest to redundant. Forgetting is sound."""
    spread = 0.0
    for j in range(arguments):
        argument = load(sample, 2 * j)
        spread = spread + times(axes[AXIS_SIZE * j], radius(argument, middle(argument)))
    height = raise_by(value, spread)
    margin, weakest, weakest_margin = INF, 0, INF
    for i in range(count):
        cone, distance = offset(cones, i * (arguments + 2)), 0.0
        for j in range(arguments):
            apart = abs(middle(load(sample, 2 * j)) - cone[2 + j])
            distance = distance + times(axes[AXIS_SIZE * j], apart)
        margin = minimum(cone[0] + distance - height, margin)
        if margin <= 0.0:
            return
        cone[1] = minimum(height + distance - cone[0], cone[1])
        if cone[1] < weakest_margin:
            weakest, weakest_margin = i, cone[1]
    if height < INF and weakest_margin < margin:
        cone = offset(cones, weakest * (arguments + 2))
        store(cone, 0, (height, margin))
        for j in range(arguments):
            cone[2 + j] = middle(load(sample, 2 * j))


def learn_in_pool(
    memory: Memory,
    reals: Reals,
    integers: Integers,
    pool: int,
    sample: int,
    period: int,
    tag: float,
) -> None:
    numbers, arguments = offset(reals, integers[pool + 2]), integers[pool + 1]
    value = load(memory, sample + 2 * arguments)
    if not is_due(memory, period) or (value[0] <= numbers[0] and value[1] >= numbers[1]):
        return
    known = ask_pool(memory, reals, integers, pool, sample)
    store(memory, FAULT, blame(load(memory, FAULT), meet(value, known), tag))
    above, count = offset(memory, integers[pool]), integers[pool + 3]
    below = offset(above, count * (arguments + 2))
    if value[1] < numbers[1]:
        add_cone(above, offset(numbers, 2), count, offset(memory, sample), arguments, value[1])
    if value[0] > numbers[0]:
        add_cone(below, offset(numbers, 2), count, offset(memory, sample), arguments, -value[0])
