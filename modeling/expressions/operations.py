"""The table of the operations that a plant may use, such as a product or a sine.

One record serves reading from sympy, enclosures, slopes, contraction and simulation.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from typing import Any

import sympy as sp
from flint import arb

from ..arithmetic import elementary as el
from ..arithmetic import grids, special, tables
from ..arithmetic import intervals as iv
from ..arithmetic import inverses as inv
from ..errors import BoundwiseError
from .graph import (
    ONE,
    ZERO,
    Application,
    Kernel,
    Linear,
    Linearization,
    Node,
    Operation,
    UndefinedConstant,
    apply,
    combine,
    constant,
    describe,
    is_constant,
    offset_of,
    ordered,
    restated,
    terms_of,
    walk,
)
from .tables import function_of

HALF = sp.Rational(1, 2)


def product(*factors: Node) -> Node:
    """The product, with constant factors drawn out so that proportional terms are one node."""
    scale, rest = sp.S.One, []
    for factor in factors:
        if is_constant(factor):
            scale *= offset_of(factor)
        elif len(terms := terms_of(factor)) == 1 and offset_of(factor) == 0:
            ((term, coefficient),) = terms.items()
            scale *= coefficient
            rest.append(term)
        else:
            rest.append(factor)
    if not rest:
        return constant(scale)
    node = reduce(lambda a, b: power(a, 2) if a is b else apply(MULTIPLY, a, b), ordered(rest))
    return combine([(scale, node)])


def power(base: Node, exponent: int) -> Node:
    """The base to a whole power."""
    if exponent < 0:
        return apply(RECIPROCAL, power(base, -exponent))
    if exponent < 3:
        return (ONE, base)[exponent] if exponent < 2 else apply(SQUARE, base)
    return apply(ODD_POWER if exponent % 2 else EVEN_POWER, base, extra=(exponent,))


def select(truth: Node, a: Node, b: Node, *, continuous: bool = False) -> Node:
    """a where the truth value is 1, and b where it is 0."""
    if a is b or is_constant(truth):
        return a if offset_of(truth) == 1 else b
    return apply(SPLICE if continuous else SELECT, truth, a, b)


def substitute(roots: Sequence[Node], values: Mapping[Any, Node]) -> list[Node]:
    """The roots with some nodes replaced. Only a branch that is not taken may become undefined."""
    built: dict[Node, Node] = dict(values)
    undefined: dict[Node, UndefinedConstant] = {}
    for node in walk(roots, built):
        args = [built[arg] for arg in node.args]
        failure = next((undefined[arg] for arg in node.args if arg in undefined), None)
        built[node] = node
        branches = isinstance(node, Application) and node.operation in (SELECT, SPLICE)
        if not failure and tuple(args) == node.args:
            pass
        elif branches and is_constant(args[0]):
            taken = node.args[1 if offset_of(args[0]) == 1 else 2]
            built[node], failure = built[taken], undefined.get(taken)
        elif failure:
            pass
        elif isinstance(node, Linear):
            built[node] = combine(zip(node.coefficients, args, strict=True), node.offset)
        elif not isinstance(node, Application):
            pass
        elif node.operation is MULTIPLY:
            built[node] = product(*args)
        elif node.operation in (SELECT, SPLICE):
            built[node] = select(*args, continuous=node.operation is SPLICE)
        else:
            try:
                built[node] = apply(node.operation, *args, extra=node.extra)
            except UndefinedConstant as error:
                failure = error
        if failure:
            undefined[node] = failure
        elif node.original and built[node] is not node:
            built[node] = restated(built[node], substitute([node.original], values)[0])
    for root in (root for root in roots if root in undefined):
        given = ", ".join(
            f"{describe(a)} = {describe(b)}" for a, b in values.items() if is_constant(b)
        )
        raise BoundwiseError(f"{describe(root)} is undefined at {given}. Guard it with Piecewise.")
    return [built[root] for root in roots]


def as_written(root: Node, only: Callable[[Node], bool] = bool) -> Node:
    """The root with its restated parts, or `only` some of them, as the user wrote them."""
    originals = {
        node: as_written(node.original, only)
        for node in walk([root])
        if node.original and only(node)
    }
    return substitute([root], originals)[0] if originals else root


@cache
def guard(owner: Operation, kernel: Kernel, position: int = 0) -> Operation:
    """What voids the owner's slope in one argument where it breaks.

    Equal nodes cancel in a sum, so every argument of every node needs a guard of its own, whose
    arguments determine that node.
    """
    return Operation(
        name=f"{owner.name} breaks in argument {position}",
        symbolic=lambda *args: sp.S.Zero,
        enclosure=kernel,
        precise=lambda *args: arb(0),
        # Its value is never a number that could have a slope: it voids that of a slope, too.
        derivative=lambda node, *args: [
            apply(guard(node.operation, kernel, i), *args) for i in range(len(args))
        ],
        inverse=(None, None),
    )


def _function(
    head: Any,
    enclosure: Kernel,
    derivative: Callable[[Node, Node], Node],
    inverse: Kernel,
    **more: Any,
) -> Operation:
    """A function of one argument that sympy and flint know by the same name."""
    return Operation(
        name=head.__name__,
        head=head,
        symbolic=head,
        enclosure=enclosure,
        precise=getattr(arb, head.__name__),
        derivative=lambda node, a: [derivative(node, a)],
        inverse=[inverse],
        **more,
    )


def _whole_power(name: str, enclosure: Kernel, inverse: Kernel) -> Operation:
    return Operation(
        name=name,
        symbolic=sp.Pow,
        enclosure=enclosure,
        precise=lambda a, n: a**n,
        derivative=lambda node, a, n: [n * power(a, n - 1)],
        inverse=[inverse],
    )


def _slope(name: str, **fields: Any) -> Operation:
    """An operation that is the slope of another. Its own slope is taken to be unbounded."""
    return Operation(
        name=name,
        derivative=lambda node, *rest: [
            apply(guard(node.operation, iv.breaks_anywhere, i), node) for i in range(len(node.args))
        ],
        inverse=(None, None),
        **fields,
    )


def _share(a: Node, b: Node) -> Node:
    """1 where a exceeds b and 0 where b does; its enclosure spans both across the kink."""
    return HALF * (apply(SIGN, a - b) + 1)


def _one_over_root(a: Node) -> Node:
    return power(apply(SQRT, a), -1)


def _bell(a: Node) -> Node:
    return combine([(2 / sp.sqrt(sp.pi), apply(EXP, -power(a, 2)))])


def _relation(truth: Any) -> Any:
    """A truth value in sympy as the condition that the user wrote, as far as it can be told."""
    for value, holds in ((truth, True), (1 - truth, False)):
        if isinstance(value, sp.Heaviside):
            return value.args[0] > 0 if holds else value.args[0] <= 0
        if isinstance(value, sp.Min | sp.Max):
            joined = (sp.And if isinstance(value, sp.Min) else sp.Or)(*map(_relation, value.args))
            return joined if holds else ~joined
    return truth > HALF


def _branches(name: str, truth_slope: Callable[..., Node | None], jumps: bool) -> Operation:
    return Operation(
        name=name,
        symbolic=lambda truth, a, b: sp.Piecewise((a, _relation(truth)), (b, True)),
        enclosure=iv.select,
        precise=lambda truth, a, b: a if truth > 0.5 else b,
        # `derivatives.Gradients` selects between the branches' own slopes.
        derivative=lambda node, truth, a, b: [truth_slope(truth, a, b), None, None],
        inverse=[inv.select_truth, inv.select_first, inv.select_second],
        jumps=jumps,
        linearization=Linearization.BRANCH,
    )


MULTIPLY = Operation(
    name="product",
    symbolic=sp.Mul,
    enclosure=iv.multiply,
    precise=lambda a, b: a * b,
    derivative=lambda node, a, b: [b, a],
    inverse=[inv.left_factor, inv.right_factor],
    linearization=Linearization.PRODUCT,
)
RECIPROCAL = Operation(
    name="division",
    symbolic=lambda a: 1 / a,
    enclosure=iv.reciprocal,
    precise=lambda a: 1 / a,
    derivative=lambda node, a: [-power(node, 2)],
    inverse=[iv.reciprocal],
    breaks=lambda a: (iv.breaks_at_zero, a),
    needs="a divisor other than zero",
)
SQUARE = Operation(
    name="square",
    symbolic=lambda a: a**2,
    enclosure=iv.square,
    precise=lambda a: a * a,
    derivative=lambda node, a: [2 * a],
    inverse=[inv.undo_square],
)
EVEN_POWER = _whole_power("even power", iv.even_power, inv.undo_even_power)
ODD_POWER = _whole_power("odd power", iv.odd_power, inv.undo_odd_power)
REAL_POWER: Operation = Operation(
    name="real power",
    symbolic=sp.Pow,
    enclosure=el.real_power,
    precise=lambda a, b: a**b,
    derivative=lambda node, a, b: [
        product(b, apply(REAL_POWER, a, b - 1)),
        None if is_constant(b) else product(node, apply(LOG, a)),
    ],
    inverse=[inv.power_base, inv.power_exponent],
    breaks=lambda a, b: (iv.breaks_of_power, b, a),
    needs="a base that is not negative",
)
SQRT = _function(
    sp.sqrt,
    iv.square_root,
    lambda node, a: HALF * power(node, -1),
    iv.square,
    breaks=lambda a: (iv.breaks_below_zero, a),
    needs="an argument that is not negative",
)
EXP = _function(sp.exp, el.exponential, lambda node, a: node, el.logarithm)
LOG: Operation = _function(
    sp.log,
    el.logarithm,
    lambda node, a: power(a, -1),
    el.exponential,
    breaks=lambda a: (iv.breaks_below_zero, a),
    needs="a positive argument",
)
SIN: Operation = _function(sp.sin, el.sine, lambda node, a: apply(COS, a), inv.undo_sine)
COS: Operation = _function(sp.cos, el.cosine, lambda node, a: -apply(SIN, a), inv.undo_cosine)
TAN = _function(
    sp.tan,
    el.tangent,
    lambda node, a: power(node, 2) + 1,
    inv.undo_tangent,
    breaks=lambda a: (iv.breaks_at_zero, apply(COS, a)),
)
_WITHIN_ONE: dict[str, Any] = {
    "breaks": lambda a: (iv.breaks_below_zero, 1 - apply(ABS, a)),
    "needs": "an argument between -1 and 1",
}
ASIN = _function(
    sp.asin, el.arcsine, lambda node, a: _one_over_root(1 - power(a, 2)), el.sine, **_WITHIN_ONE
)
ACOS = _function(
    sp.acos,
    el.arccosine,
    lambda node, a: -_one_over_root(1 - power(a, 2)),
    el.cosine,
    **_WITHIN_ONE,
)
ATAN = _function(sp.atan, el.arctangent, lambda node, a: power(power(a, 2) + 1, -1), el.tangent)
ATAN2 = Operation(
    name="atan2",
    head=sp.atan2,
    symbolic=sp.atan2,
    enclosure=el.angle,
    precise=arb.atan2,
    derivative=lambda node, y, x: [
        product(side, power(power(x, 2) + power(y, 2), -1)) for side in (x, -y)
    ],
    inverse=[inv.angle_ordinate, inv.angle_abscissa],
    breaks=lambda y, x: (iv.breaks_on_cut, y, x),
    jumps=True,
)
SINH: Operation = _function(
    sp.sinh, el.hyperbolic_sine, lambda node, a: apply(COSH, a), el.area_sine
)
COSH: Operation = _function(
    sp.cosh, el.hyperbolic_cosine, lambda node, a: apply(SINH, a), inv.undo_hyperbolic_cosine
)
TANH = _function(
    sp.tanh, el.hyperbolic_tangent, lambda node, a: 1 - power(node, 2), el.area_tangent
)
ASINH = _function(
    sp.asinh, el.area_sine, lambda node, a: _one_over_root(power(a, 2) + 1), el.hyperbolic_sine
)
ACOSH = _function(
    sp.acosh,
    el.area_cosine,
    lambda node, a: _one_over_root(power(a, 2) - 1),
    el.hyperbolic_cosine,
    breaks=lambda a: (iv.breaks_below_zero, a - 1),
    needs="an argument of at least 1",
)
ATANH = _function(
    sp.atanh,
    el.area_tangent,
    lambda node, a: power(1 - power(a, 2), -1),
    el.hyperbolic_tangent,
    **_WITHIN_ONE,
)
ABS: Operation = Operation(
    name="Abs",
    head=sp.Abs,
    symbolic=sp.Abs,
    enclosure=iv.magnitude,
    precise=abs,
    derivative=lambda node, a: [apply(SIGN, a)],
    inverse=[inv.with_magnitude],
)
MIN = Operation(
    name="Min",
    head=sp.Min,
    symbolic=sp.Min,
    enclosure=iv.least,
    precise=arb.min,
    derivative=lambda node, a, b: [1 - _share(a, b), _share(a, b)],
    inverse=[inv.first_of_least, inv.second_of_least],
    linearization=Linearization.KINK,
)
MAX = Operation(
    name="Max",
    head=sp.Max,
    symbolic=sp.Max,
    enclosure=iv.greatest,
    precise=arb.max,
    derivative=lambda node, a, b: [_share(a, b), 1 - _share(a, b)],
    inverse=[inv.first_of_greatest, inv.second_of_greatest],
    linearization=Linearization.KINK,
)
SIGN: Operation = Operation(
    name="sign",
    head=sp.sign,
    symbolic=sp.sign,
    enclosure=iv.signum,
    precise=arb.sgn,
    derivative=lambda node, a: [None],
    inverse=[inv.undo_signum],
    breaks=lambda a: (iv.breaks_at_zero, a),
    jumps=True,
    switches=True,
)
IS_POSITIVE = Operation(
    name="comparison",
    symbolic=lambda a: sp.Heaviside(a, 0),
    enclosure=iv.is_positive,
    precise=lambda a: arb(int(a > 0)),
    derivative=lambda node, a: [None],
    inverse=[inv.undo_is_positive],
    breaks=lambda a: (iv.breaks_at_zero, a),
    switches=True,
)
SELECT: Operation = _branches(
    "Piecewise", lambda *args: apply(guard(SELECT, iv.breaks_between), *args), jumps=True
)
SPLICE = _branches("continuous Piecewise", lambda *args: None, jumps=False)
_BETWEEN_WHOLES: dict[str, Any] = {
    "breaks": lambda a: (iv.breaks_at_whole, a),
    "jumps": True,
    "switches": True,
}
FLOOR = _function(
    sp.floor, special.whole_part, lambda node, a: ZERO, special.undo_whole_part, **_BETWEEN_WHOLES
)
FRACTION = Operation(
    name="frac",
    head=sp.frac,
    symbolic=lambda a: a - sp.floor(a),
    enclosure=special.fractional_part,
    precise=lambda a: a - a.floor(),
    derivative=lambda node, a: [ONE],
    inverse=[special.undo_fractional_part],
    **_BETWEEN_WHOLES,
)
ERF = _function(
    sp.erf, special.error_function, lambda node, a: _bell(a), special.undo_error_function
)
ERFC = _function(
    sp.erfc, special.error_complement, lambda node, a: -_bell(a), special.undo_error_complement
)
SINC = _function(
    sp.sinc, special.cardinal_sine, lambda node, a: apply(SINC_SLOPE, a), special.undo_cardinal_sine
)
TABLE = Operation(
    name="table",
    symbolic=lambda a, table: function_of(table, (0,))(a),
    enclosure=tables.table_range,
    precise=lambda a, table: table.precisely([a], (0,)),
    derivative=lambda node, a, table: [apply(TABLE_SLOPE, a, extra=(table, 0))],
    inverse=[tables.undo_table],
    switches=True,
    linearization=Linearization.TABLE,
)
GRID = Operation(
    name="bilinear table",
    symbolic=lambda a, b, table: function_of(table, (0, 0))(a, b),
    enclosure=grids.grid_range,
    precise=lambda a, b, table: table.precisely([a, b], (0, 0)),
    derivative=lambda node, a, b, table: [
        apply(GRID_SLOPE, a, b, extra=(table, side, 0)) for side in (0, 1)
    ],
    inverse=[grids.undo_grid_first, grids.undo_grid_second],
    switches=True,
    linearization=Linearization.TABLE,
)

OPERATIONS = tuple(value for value in list(globals().values()) if isinstance(value, Operation))

SINC_SLOPE: Operation = _slope(
    "slope of sinc",
    symbolic=lambda a: sp.Piecewise(((sp.cos(a) - sp.sinc(a)) / a, sp.Ne(a, 0)), (0, True)),
    enclosure=special.cardinal_sine_slopes,
    precise=lambda a: -a / 3 * (-a * a / 4).hypgeom_0f1(2.5),
)
# Where a model itself holds a table's slope, that is `closed`: at a knot it has a value too.
TABLE_SLOPE: Operation = _slope(
    "slope of a table",
    symbolic=lambda a, table, closed: function_of(table, (1,))(a),
    enclosure=tables.table_slopes,
    precise=lambda a, table, closed: table.precisely([a], (1,)),
    jumps=True,
    switches=True,
)
GRID_SLOPE: Operation = _slope(
    "slope of a bilinear table",
    symbolic=lambda a, b, table, side, closed: function_of(table, (1 - side, side))(a, b),
    enclosure=grids.grid_slopes,
    precise=lambda a, b, table, side, closed: table.precisely([a, b], (1 - side, side)),
    jumps=True,
    switches=True,
)
SLOPES = SINC_SLOPE, TABLE_SLOPE, GRID_SLOPE
