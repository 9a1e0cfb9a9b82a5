"""casadi Functions, read instruction by instruction into sympy."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import sympy as sp

from .. import limits
from ..errors import BoundwiseError, listing, unknown_name
from ..names import name_of
from .interpolants import read_interpolant
from .roles import Arguments, assemble, labels, several

_SAME_NAME = "exp log sqrt sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh sign"
_SAME_NAME += " erf floor"
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    **{name: getattr(sp, name) for name in _SAME_NAME.split()},
    "assign": lambda a: a,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "constpow": operator.pow,
    "sq": lambda a: a**2,
    "twice": lambda a: 2 * a,
    "inv": lambda a: 1 / a,
    "fabs": lambda a: sp.Abs(a, evaluate=False),
    "fmin": lambda a, b: sp.Min(a, b, evaluate=False),
    "fmax": lambda a, b: sp.Max(a, b, evaluate=False),
    "ceil": sp.ceiling,
    "fmod": lambda a, b: a - b * sp.sign(a / b) * sp.floor(sp.Abs(a / b, evaluate=False)),
    "log1p": lambda a: sp.log(1 + a),
    "expm1": lambda a: sp.exp(a) - 1,
    "hypot": lambda a, b: sp.sqrt(a**2 + b**2),
}
_COMPARISONS = {"lt": sp.Lt, "le": sp.Le, "eq": sp.Eq, "ne": sp.Ne}
_LOGIC = {"not": sp.Not, "and": sp.And, "or": sp.Or}
_CODES = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}


def read_casadi(function: Any, *, states: Any, outputs: Any, **rest: Any) -> Arguments:
    if not isinstance(function, ca.Function):
        raise BoundwiseError(
            f"from_casadi takes a casadi Function, not {type(function).__name__}. Make one with "
            "casadi.Function('f', [x, u], [x_next, y])."
        )
    if not function.n_in() or not function.n_out() or function.numel_in(0) != function.numel_out(0):
        raise BoundwiseError(
            "the first argument must be the state, and the first result its next value or its "
            f"derivative, of the same size; the Function is {function}."
        )
    shapes = function.size_in(0), function.size_out(0)
    if shapes[0] != shapes[1] and min(*shapes[0], *shapes[1]) > 1:
        raise BoundwiseError(
            f"the state has the shape {shapes[0]}, but the first result has {shapes[1]}. Give "
            "them one shape, so that their entries pair up."
        )
    if function.has_free():
        raise BoundwiseError(
            f"the Function has the free symbols {listing(function.get_free())}. "
            "Make them arguments."
        )
    own = [_entries(function, i) for i in range(function.n_in())]
    names = [labels(states, own[0], "states"), *own[1:]]
    signals = [name for argument in names[1:] for name in argument]
    renamed = dict(zip(own[0], names[0], strict=True)) | {name: name for name in signals}
    if len(set(renamed.values())) < sum(map(len, own)):
        raise BoundwiseError(
            f"two symbols in the arguments share a name: {listing(sum(names, []))}. Rename one."
        )
    following, *results = _Tape(function).read([[*map(sp.Symbol, argument)] for argument in names])

    if isinstance(outputs, Mapping):
        measured = [
            entry
            for key, given in outputs.items()
            for entry in _named(name_of(key), _expression(given, renamed, key)).items()
        ]
        outputs = None
    else:
        measured = [
            entry
            for i, result in enumerate(results, start=1)
            for entry in _named(function.name_out(i), result).items()
        ]
        if not measured:
            raise BoundwiseError(
                "the Function has one result, so nothing is measured. Give it the outputs as "
                "further results, or give outputs={name: expression}."
            )
    sensors = labels(outputs, [name for name, _ in measured], "outputs")
    readings = {name: value for name, (_, value) in zip(sensors, measured, strict=True)}

    # A key may stand for a whole vector, by the name of its symbol or of its argument.
    groups: dict[str, list[str]] = {}
    for entry, name in renamed.items():
        if (parts := entry.rpartition("_"))[2].isdigit():
            groups.setdefault(parts[0], []).append(name)
    groups |= {function.name_in(i): argument for i, argument in enumerate(names)}
    groups |= {name: [name] for name in renamed.values()}

    def entries(key: Any) -> list[str]:
        if isinstance(key, ca.SX | ca.MX):
            return [renamed.get(name, name) for name in _symbol_names(key)]
        return groups.get(name_of(key), [name_of(key)])

    for argument in ("initial", "domain", "noise", "parameters", "process_noise"):
        if isinstance(given := rest.get(argument), Mapping):
            rest[argument] = _by_entry([(entries(key), v) for key, v in given.items()], argument)
    for argument in ("unknown_inputs", "angles"):
        if (given := rest.get(argument)) is not None:
            keys = [given] if isinstance(given, ca.SX | ca.MX) else several(given)
            rest[argument] = [name for key in keys for name in entries(key)]
    for argument in ("time", "dt"):
        if isinstance(given := rest.get(argument), ca.SX | ca.MX):
            rest[argument] = ", ".join(entries(given))  # A vector is then refused by these names.
    rest.setdefault("name", function.name())
    return assemble(dict(zip(names[0], following, strict=True)), readings, signals, **rest)


def _by_entry(given: list[tuple[list[str], Any]], argument: str) -> dict[str, Any]:
    """An entry's own value takes the place of its vector's, whichever is written first."""
    values: dict[str, dict[int, Any]] = {}
    for names, value in given:
        for name in names:
            if len(names) in values.setdefault(name, {}):
                raise BoundwiseError(f"{argument} has two entries for {name!r}. Remove one.")
            values[name][len(names)] = value
    return {name: by_size[min(by_size)] for name, by_size in values.items()}


def _named(name: str, values: list[Any]) -> dict[str, Any]:
    """As casadi names the entries of a symbol."""
    return {name if len(values) == 1 else f"{name}_{i}": value for i, value in enumerate(values)}


def _symbol_names(symbol: Any) -> list[str]:
    if isinstance(symbol, ca.SX):
        return [str(entry) for entry in symbol.nonzeros()]
    parts = symbol.primitives() if symbol.is_valid_input() else [symbol]
    return [name for part in parts for name in _named(str(part), [None] * part.nnz())]


def _entries(function: Any, i: int) -> list[str]:
    if not function.sparsity_in(i).is_dense():
        raise BoundwiseError(f"argument {function.name_in(i)!r} is sparse. Use a dense symbol.")
    return _symbol_names(function.sx_in(i) if function.is_a("SXFunction") else function.mx_in(i))


def _expression(given: Any, renamed: Mapping[str, str], output: Any) -> list[Any]:
    """The entries of an output that is written in the casadi symbols of the arguments."""
    if not isinstance(given, ca.SX | ca.MX):
        return [given]
    symbols = ca.symvar(given)
    names = [_symbol_names(symbol) for symbol in symbols]
    for name in sum(names, []):
        if name not in renamed:
            raise BoundwiseError(f"in output {output!r}: {unknown_name('argument', name, renamed)}")
    arguments = [[sp.Symbol(renamed[name]) for name in group] for group in names]
    return _Tape(ca.Function("outputs", symbols, [given])).read(arguments)[0]


class _Tape:
    """A Function's scalar instructions. A truth value stays a sympy condition while it can."""

    def __init__(self, function: Any) -> None:
        self._place = f"the Function {function.name()!r}"
        try:
            self._tape = function.expand()
        except RuntimeError:
            raise self._opaque() from None
        limits.NODES.check(self._tape.n_instructions(), self._place)
        self._guarded: dict[Any, tuple[Any, Any]] = {}

    def read(self, arguments: list[list[Any]]) -> list[list[Any]]:
        tape, work = self._tape, dict[int, Any]()
        results = [[sp.S.Zero] * tape.numel_out(i) for i in range(tape.n_out())]
        places = [tape.sparsity_out(i).find() for i in range(tape.n_out())]
        for k in range(tape.n_instructions()):
            code = _CODES[tape.instruction_id(k)]
            sources, targets = tape.instruction_input(k), tape.instruction_output(k)
            if code == "call":
                called = self._instructions[k].which_function()
                values = self._call(called, [_number(work[slot]) for slot in sources])
                work.update(zip(targets, values, strict=True))
            elif code == "output":
                results[targets[0]][places[targets[0]][targets[1]]] = _number(work[sources[0]])
            elif code == "input":
                work[targets[0]] = arguments[sources[0]][sources[1]]
            elif code == "const":
                if not math.isfinite(value := tape.instruction_constant(k)):
                    raise BoundwiseError(f"{self._place} holds the constant {value}. Remove it.")
                work[targets[0]] = sp.Rational(value)
            else:
                work[targets[0]] = self._apply(code, [work[slot] for slot in sources])
        return results

    @cached_property
    def _instructions(self) -> Any:
        return self._tape.instructions_sx()

    def _call(self, called: Any, args: list[Any]) -> list[Any]:
        if not called.class_name().endswith("Interpolant"):
            raise self._opaque()
        return read_interpolant(called, args, self._place)

    def _opaque(self) -> BoundwiseError:
        return BoundwiseError(
            f"{self._place} cannot be expanded into scalar operations, as happens with "
            "integrators, solvers and callbacks. Give the ODE or the formula itself."
        )

    def _apply(self, code: str, args: list[Any]) -> Any:
        if code in _ARITHMETIC:
            return _ARITHMETIC[code](*map(_number, args))
        if code in _COMPARISONS:
            return _COMPARISONS[code](*map(_number, args))
        if code in _LOGIC:
            return _LOGIC[code](*map(_condition, args))
        if code == "if_else_zero":
            piece = _number(args[1]), _condition(args[0])
            self._guarded[result := sp.Piecewise(piece, (0, True))] = piece
            return result
        if code == "add":
            # casadi splits if_else into two guarded halves. Each jumps, even if the whole does not.
            first, second = (self._guarded.get(arg) for arg in args)
            if first and second and first[1] == sp.Not(second[1]):
                return sp.Piecewise(first, (second[0], True))
            return _number(args[0]) + _number(args[1])
        raise BoundwiseError(
            f"cannot bound the operation {code!r} in {self._place}. Write it with arithmetic, "
            f"powers, if_else, fabs, fmin, fmax, ceil, fmod, linear interpolants, "
            f"{_SAME_NAME.replace(' ', ', ')}."
        )


def _number(value: Any) -> Any:
    return value if isinstance(value, sp.Expr) else sp.Piecewise((1, value), (0, True))


def _condition(value: Any) -> Any:
    return sp.Ne(value, 0) if isinstance(value, sp.Expr) else value
