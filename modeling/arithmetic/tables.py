"""Kernels for a table in one argument, which read it from a block of constants.

An *axis* with n knots has n + 1 cells. Cell c has c knots at or below it, and is measured from its
*anchor*: the knot at its left end, or the first knot for cell 0. A *line* is a piecewise linear
function along an axis, held as two trees over the cells: the values at the anchors, and the slopes.
A tree holds the hull of each aligned block of 1, 2, 4, ... cells, in the order of their middles.

Addresses and cells are floats, since they may differ between SIMD lanes. Knots, values and slopes
are exact numbers, each held between its two neighbouring doubles.
"""

from .intervals import add, choose, hull, intersect, lower_corner, multiply, subtract, upper_corner
from .inverses import quotient
from .primitives import INF, Interval, Reals, anywhere, floor, lookup, maximum, minimum, where

# An axis. After its anchors come its lines.
AXIS_KNOTS = 0.0  # How many there are,
AXIS_STRIDE = 1.0  # and the largest power of two within that.
AXIS_OTHER = 2.0  # In a grid, the address of the other axis.
AXIS_ANCHORS = 3.0


def pair_at(table: Reals, address: float) -> Interval:
    return lookup(table, address), lookup(table, address + 1.0)


def anchor_of(table: Reals, axis: float, cell: float) -> Interval:
    return pair_at(table, axis + AXIS_ANCHORS + 2.0 * cell)


def line_at(table: Reals, axis: float, number: float) -> float:
    """The address of a line, which is that of its tree of values."""
    return axis + AXIS_ANCHORS + (lookup(table, axis + AXIS_KNOTS) + 1.0) * (2.0 + 8.0 * number)


def slopes_of(table: Reals, axis: float, line: float) -> float:
    return line + 4.0 * (lookup(table, axis + AXIS_KNOTS) + 1.0)


def cells_of(table: Reals, axis: float, a: Interval) -> Interval:
    """The cells of both ends. A double is at or above a knot just if it is so for its upper end."""
    knots, stride = lookup(table, axis + AXIS_KNOTS), lookup(table, axis + AXIS_STRIDE)
    first, last, uppers = 0.0, 0.0, axis + AXIS_ANCHORS + 1.0
    while stride >= 1.0:
        low, high = minimum(first + stride, knots), minimum(last + stride, knots)
        first = where(lookup(table, uppers + 2.0 * low) <= a[0], low, first)
        last = where(lookup(table, uppers + 2.0 * high) <= a[1], high, last)
        stride = 0.5 * stride
    return first, last


def sloping_cells(table: Reals, axis: float, a: Interval, closed: int) -> Interval:
    """Unless `closed`, without a cell that a only touches, since no difference quotient sees it."""
    first, last = cells_of(table, axis, a)
    touches = (last > first) & (anchor_of(table, axis, last)[0] >= a[1])
    return first, where(touches, last - 1.0 + float(closed), last)


def block_hull(table: Reals, tree: float, first: float, size: float, wanted: bool) -> Interval:
    """Empty unless it is wanted. Only then does the block have to exist."""
    address = tree + where(wanted, 4.0 * first + 2.0 * (size - 1.0), 0.0)
    return choose(wanted, pair_at(table, address), (INF, -INF))


def past_multiple(cell: float, size: float) -> float:
    return cell - size * floor(cell / size)


def tree_hull(table: Reals, tree: float, first: float, end: float) -> Interval:
    """Over the cells from `first` up to `end`, which is left out."""
    low, high, size = INF, -INF, 1.0
    while anywhere(first < end):
        taken = (first < end) & (past_multiple(first, 2.0 * size) > 0.0)
        left = block_hull(table, tree, first, size, taken)
        first = where(taken, first + size, first)
        taken = (first < end) & (past_multiple(end, 2.0 * size) > 0.0)
        end = where(taken, end - size, end)
        right = block_hull(table, tree, end, size, taken)
        low = minimum(minimum(left[0], right[0]), low)
        high = maximum(maximum(left[1], right[1]), high)
        size = 2.0 * size
    return low, high


def along_piece(value: Interval, slope: Interval, anchor: Interval, a: Interval) -> Interval:
    return add(value, multiply(slope, subtract(a, anchor)))


def cell_value(table: Reals, axis: float, line: float, cell: float, a: Interval) -> Interval:
    value = pair_at(table, line + 4.0 * cell)
    slope = pair_at(table, slopes_of(table, axis, line) + 4.0 * cell)
    return along_piece(value, slope, anchor_of(table, axis, cell), a)


def line_range(table: Reals, axis: float, line: float, cells: Interval, a: Interval) -> Interval:
    """A line takes its extremes at the ends of a, or at the knots between them."""
    left = cell_value(table, axis, line, cells[0], lower_corner(a))
    right = cell_value(table, axis, line, cells[1], upper_corner(a))
    return hull(tree_hull(table, line, cells[0] + 1.0, cells[1] + 1.0), hull(left, right))


def table_range(a: Interval, table: Reals) -> Interval:
    return line_range(table, 0.0, line_at(table, 0.0, 0.0), cells_of(table, 0.0, a), a)


def table_slopes(a: Interval, table: Reals, closed: int) -> Interval:
    first, last = sloping_cells(table, 0.0, a, closed)
    tree = slopes_of(table, 0.0, line_at(table, 0.0, 0.0))
    return tree_hull(table, tree, first, maximum(first, last) + 1.0)


def part_in_cell(table: Reals, axis: float, cells: Interval, cell: float, a: Interval) -> Interval:
    following = anchor_of(table, axis, minimum(cell + 1.0, cells[1]))
    return (
        where(cell > cells[0], anchor_of(table, axis, cell)[0], a[0]),
        where(cell < cells[1], following[1], a[1]),
    )


def solve_piece(z: Interval, value: Interval, slope: Interval, anchor: Interval) -> Interval:
    return add(anchor, quotient(subtract(z, value), slope))


def pass_block(
    table: Reals, at: float, step: float, usable: bool, start: Interval, z: Interval
) -> float:
    """Move by a block of knots, if they all lie on the same side of z as `start` does."""
    block = block_hull(table, line_at(table, 0.0, 0.0), minimum(at, at + step), abs(step), usable)
    reached = hull(block, start)
    return where(usable & ((reached[1] < z[0]) | (reached[0] > z[1])), at + step, at)


def pass_knots(
    table: Reals, at: float, end: float, direction: float, start: Interval, z: Interval
) -> float:
    """Move from `at` toward `end` until a knot may have reached z, up the tree and down again."""
    size = 1.0
    while anywhere(size <= direction * (end - at)):
        usable = (size <= direction * (end - at)) & (past_multiple(at, 2.0 * size) == size)
        at = pass_block(table, at, direction * size, usable, start, z)
        size = 2.0 * size
    while size > 1.0:
        size = 0.5 * size
        usable = (size <= direction * (end - at)) & (past_multiple(at, size) == 0.0)
        at = pass_block(table, at, direction * size, usable, start, z)
    return at


def solve_cell(table: Reals, cell: float, z: Interval) -> Interval:
    line = line_at(table, 0.0, 0.0)
    slope = pair_at(table, slopes_of(table, 0.0, line) + 4.0 * cell)
    return solve_piece(z, pair_at(table, line + 4.0 * cell), slope, anchor_of(table, 0.0, cell))


def undo_table(z: Interval, a: Interval, table: Reals) -> Interval:
    """From the first point of a at which the table is in z, to the last."""
    cells, line = cells_of(table, 0.0, a), line_at(table, 0.0, 0.0)
    first, last = cells
    left = cell_value(table, 0.0, line, first, lower_corner(a))
    right = cell_value(table, 0.0, line, last, upper_corner(a))
    low = pass_knots(table, first + 1.0, last + 1.0, 1.0, left, z) - 1.0
    high = pass_knots(table, last + 1.0, first + 1.0, -1.0, right, z) - 1.0
    # A knot may have reached z by its rounding alone, with the solution in a cell beyond it.
    beyond_low = where(low < last, anchor_of(table, 0.0, minimum(low + 1.0, last))[0], INF)
    beyond_high = where(high > first, anchor_of(table, 0.0, high)[1], -INF)
    solved = (
        minimum(solve_cell(table, low, z)[0], beyond_low),
        maximum(solve_cell(table, high, z)[1], beyond_high),
    )
    left, right = part_in_cell(table, 0.0, cells, low, a), part_in_cell(table, 0.0, cells, high, a)
    return intersect(solved, (left[0], right[1]))
