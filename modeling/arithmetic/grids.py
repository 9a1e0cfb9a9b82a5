"""Kernels for a bilinear table, in the words of `tables.py`.

Each axis has two lines for each cell of the other axis: the table along that cell's anchor, and the
table's slope across the cell. The work grows with the number of grid lines that cross the box.
"""

from .intervals import choose, hull, intersect, lower_corner, upper_corner
from .primitives import INF, Interval, Reals, anywhere, lookup, maximum, minimum, where
from .tables import (
    AXIS_KNOTS,
    AXIS_OTHER,
    along_piece,
    anchor_of,
    cell_value,
    cells_of,
    line_at,
    line_range,
    part_in_cell,
    sloping_cells,
    solve_piece,
)


def grid_value(table: Reals, i: float, j: float, a: Interval, b: Interval) -> Interval:
    """Within the cell (i, j)."""
    value = cell_value(table, 0.0, line_at(table, 0.0, 2.0 * j), i, a)
    slope = cell_value(table, 0.0, line_at(table, 0.0, 2.0 * j + 1.0), i, a)
    return along_piece(value, slope, anchor_of(table, lookup(table, AXIS_OTHER), j), b)


def lines_hull(
    table: Reals, axis: float, number: float, last: float, cells: Interval, a: Interval
) -> Interval:
    """Over a, of every second line from `number` to `last`."""
    low, high = INF, -INF
    while anywhere(number <= last):
        values = line_range(table, axis, line_at(table, axis, minimum(number, last)), cells, a)
        low = where(number <= last, minimum(values[0], low), low)
        high = where(number <= last, maximum(values[1], high), high)
        number = number + 2.0
    return low, high


def grid_range(a: Interval, b: Interval, table: Reals) -> Interval:
    """It is linear along each axis within a cell, so its extremes are on grid lines or at corners."""
    other = lookup(table, AXIS_OTHER)
    i, j = cells_of(table, 0.0, a), cells_of(table, other, b)
    west, east, south, north = lower_corner(a), upper_corner(a), lower_corner(b), upper_corner(b)
    below = grid_value(table, i[0], j[0], west, south)
    below = hull(grid_value(table, i[1], j[0], east, south), below)
    above = grid_value(table, i[0], j[1], west, north)
    above = hull(grid_value(table, i[1], j[1], east, north), above)
    rows = lines_hull(table, 0.0, 2.0 * j[0] + 2.0, 2.0 * j[1], i, a)
    columns = lines_hull(table, other, 2.0 * i[0] + 2.0, 2.0 * i[1], j, b)
    return hull(hull(rows, columns), hull(below, above))


def grid_slopes(a: Interval, b: Interval, table: Reals, side: int, closed: int) -> Interval:
    """In the first argument if `side` is 0, and in the second if it is 1."""
    axis = float(side) * lookup(table, AXIS_OTHER)
    other = lookup(table, axis + AXIS_OTHER)
    first, last = sloping_cells(table, axis, choose(side == 0, a, b), closed)
    along = choose(side == 0, b, a)
    cells = cells_of(table, other, along)
    return lines_hull(
        table, other, 2.0 * first + 1.0, 2.0 * maximum(first, last) + 1.0, cells, along
    )


def narrow_strip(
    z: Interval, part: Interval, value: Interval, slope: Interval, anchor: Interval
) -> Interval:
    reached = intersect(along_piece(value, slope, anchor, part), z)
    solved = intersect(solve_piece(z, value, slope, anchor), part)
    return choose((reached[0] <= reached[1]) & (part[0] <= part[1]), solved, (INF, -INF))


def solve_strip(
    table: Reals, axis: float, cell: float, z: Interval, part: Interval, b: Interval
) -> Interval:
    """The points of one cell of the axis that can give z, as seen from each of the cell's ends."""
    other = lookup(table, axis + AXIS_OTHER)
    cells = cells_of(table, other, b)
    slope = line_range(table, other, line_at(table, other, 2.0 * cell + 1.0), cells, b)
    for i in range(2):
        end = minimum(cell + float(i), lookup(table, axis + AXIS_KNOTS))
        value = line_range(table, other, line_at(table, other, 2.0 * end), cells, b)
        part = narrow_strip(z, part, value, slope, anchor_of(table, axis, end))
    return part


def outermost_solutions(
    table: Reals, axis: float, direction: float, z: Interval, a: Interval, b: Interval
) -> Interval:
    """Those in the first cell that has any, going in that direction. Without any, a itself."""
    cells = cells_of(table, axis, a)
    cell, left = where(direction > 0.0, cells[0], cells[1]), cells[1] - cells[0] + 1.0
    low, high = a
    while anywhere(left > 0.0):
        found = solve_strip(table, axis, cell, z, part_in_cell(table, axis, cells, cell, a), b)
        is_first = (left > 0.0) & (found[0] <= found[1])
        low, high = where(is_first, found[0], low), where(is_first, found[1], high)
        left = where(is_first, 0.0, left - 1.0)
        cell = where(left > 0.0, cell + direction, cell)
    return low, high


def undo_grid(table: Reals, axis: float, z: Interval, a: Interval, b: Interval) -> Interval:
    first = outermost_solutions(table, axis, 1.0, z, a, b)
    return first[0], outermost_solutions(table, axis, -1.0, z, a, b)[1]


def undo_grid_first(z: Interval, a: Interval, b: Interval, table: Reals) -> Interval:
    return undo_grid(table, 0.0, z, a, b)


def undo_grid_second(z: Interval, a: Interval, b: Interval, table: Reals) -> Interval:
    return undo_grid(table, lookup(table, AXIS_OTHER), z, b, a)
