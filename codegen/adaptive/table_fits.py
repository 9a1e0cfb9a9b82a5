"""Kernels that find a line near a lookup table, or a plane near a bilinear one.

A table less a plane takes its extremes where the grid's lines and the box's sides meet, so the band
through those points is exact. Where they are too many, the box is cut at every few knots, and each
section is bounded by the table's range and slopes on it.
"""

from ...modeling.arithmetic.grids import grid_range, grid_slopes
from ...modeling.arithmetic.intervals import add_mean_value, hull, intersect, subtract
from ...modeling.arithmetic.primitives import INF, Interval, floor, lookup, minimum
from ...modeling.arithmetic.tables import AXIS_OTHER, anchor_of, cells_of, table_range, table_slopes
from ..kernels.memory import Memory, Reals, store
from .affine_rows import is_modest
from .curves import between_ends, less_line, plane_through, secant, width_of
from .layout import CURVE_DERIVATIVES, CURVE_VALUE

MOST_TABLE_SECTIONS = 64.0
MOST_GRID_SECTIONS = 12.0  # Along each axis.


def cells_per_section(cells: Interval, most: float) -> float:
    return floor((cells[1] - cells[0]) / most) + 1.0


def cut_before(table: Reals, axis: float, cells: Interval, cell: float, a: Interval) -> Interval:
    """Holds the point at which a enters the cell; past the last cell, the end of a."""
    if cell <= cells[0]:
        return a[0], a[0]
    return (a[1], a[1]) if cell > cells[1] else anchor_of(table, axis, cell)


def keep_fit(area: Memory, values: Interval, band: Interval) -> bool:
    """Leave them as `fit_curve` does. False if the range is as good, which then serves as the band."""
    is_thinner = width_of(band) < width_of(values)
    store(area, CURVE_VALUE, values)
    store(area, CURVE_DERIVATIVES, band if is_thinner else values)
    return is_thinner


def section_band(table: Reals, slope: float, span: Interval, origin: float) -> Interval:
    west, east = (span[0], span[0]), (span[1], span[1])
    first = less_line(table_range(west, table), slope, west, origin)
    last = less_line(table_range(east, table), slope, east, origin)
    errors = between_ends(first, last, subtract(table_slopes(span, table, 0), (slope, slope)), span)
    return intersect(errors, less_line(table_range(span, table), slope, span, origin))


def fit_table(area: Memory, table: Reals, a: Interval) -> float:
    """As `fit_curve`."""
    band, slope = (-INF, INF), 0.0
    if is_modest(a) and a[0] < a[1]:
        cells, left = cells_of(table, 0.0, a), (a[0], a[0])
        band = table_range(left, table)
        slope = secant(band, table_range((a[1], a[1]), table), a)
        cell, stride = cells[0], cells_per_section(cells, MOST_TABLE_SECTIONS)
        while cell <= cells[1]:
            cell = cell + stride
            right = cut_before(table, 0.0, cells, cell, a)
            if stride > 1.0:
                band = hull(section_band(table, slope, hull(left, right), a[0]), band)
            else:
                band = hull(less_line(table_range(right, table), slope, right, a[0]), band)
            left = right
    is_thinner = keep_fit(area, table_range(a, table), band)
    return slope if is_thinner else 0.0


def less_plane(
    table: Reals, slopes: Interval, a: Interval, b: Interval, origin: Interval
) -> Interval:
    return less_line(
        less_line(grid_range(a, b, table), slopes[0], a, origin[0]), slopes[1], b, origin[1]
    )


def patch_band(
    table: Reals, slopes: Interval, a: Interval, b: Interval, origin: Interval
) -> Interval:
    """By the mean-value theorem about the patch's middle, and by its range."""
    x = minimum(a[0] + 0.5 * width_of(a), a[1])
    y = minimum(b[0] + 0.5 * width_of(b), b[1])
    along_a = subtract(grid_slopes(a, b, table, 0, 0), (slopes[0], slopes[0]))
    along_b = subtract(grid_slopes(a, b, table, 1, 0), (slopes[1], slopes[1]))
    band = add_mean_value(less_plane(table, slopes, (x, x), (y, y), origin), along_a, a, (x, x))
    band = add_mean_value(band, along_b, b, (y, y))
    return intersect(band, less_plane(table, slopes, a, b, origin))


def grid_band(table: Reals, slopes: Interval, a: Interval, b: Interval) -> Interval:
    other, band, origin = lookup(table, AXIS_OTHER), (INF, -INF), (a[0], b[0])
    rows, columns = cells_of(table, 0.0, a), cells_of(table, other, b)
    row_stride = cells_per_section(rows, MOST_GRID_SECTIONS)
    column_stride = cells_per_section(columns, MOST_GRID_SECTIONS)
    row = rows[0]
    while row <= rows[1] + row_stride:
        column, x = columns[0], cut_before(table, 0.0, rows, row, a)
        while column <= columns[1] + column_stride:
            y = cut_before(table, other, columns, column, b)
            if row_stride == 1.0 and column_stride == 1.0:
                band = hull(less_plane(table, slopes, x, y, origin), band)
            elif row <= rows[1] and column <= columns[1]:
                xs = hull(x, cut_before(table, 0.0, rows, row + row_stride, a))
                ys = hull(y, cut_before(table, other, columns, column + column_stride, b))
                band = hull(patch_band(table, slopes, xs, ys, origin), band)
            column = column + column_stride
        row = row + row_stride
    return band


def fit_grid(area: Memory, table: Reals, a: Interval, b: Interval) -> Interval:
    """As `fit_surface`."""
    band, slopes = (-INF, INF), (0.0, 0.0)
    if is_modest(a) and is_modest(b):
        west, east, south, north = (a[0], a[0]), (a[1], a[1]), (b[0], b[0]), (b[1], b[1])
        origin, far_a = grid_range(west, south, table), grid_range(east, south, table)
        far_b, opposite = grid_range(west, north, table), grid_range(east, north, table)
        slopes = plane_through(origin, far_a, far_b, opposite, a, b)
        band = grid_band(table, slopes, a, b)
    is_thinner = keep_fit(area, grid_range(a, b, table), band)
    return slopes if is_thinner else (0.0, 0.0)
