"""Translates the Python expressions of a kernel to C, and finds their types.

Every operation keeps its operands and its order, so that C gives the same bits as Python.
"""

import ast
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import NamedTuple


class OutsideSubset(NotImplementedError):
    """A kernel uses some Python that has no translation known to give the same bits."""

    def __init__(self, node: ast.AST, reason: str) -> None:
        super().__init__(f"cannot translate `{ast.unparse(node).splitlines()[0]}` to C: {reason}")


class Type(Enum):
    FLOAT = "double"
    INT = "int64_t"
    BOOL = "bool"
    INTERVAL = "Interval"
    MEMORY = "Memory"
    REALS = "Reals"
    INTEGERS = "Integers"
    NONE = "void"


ELEMENTS = {Type.MEMORY: Type.FLOAT, Type.REALS: Type.FLOAT, Type.INTEGERS: Type.INT}
NUMBERS = (Type.FLOAT, Type.INT)

# How tightly an expression holds together. Where compilers warn of C's own order, it is not used.
Binding = IntEnum("Binding", "CONDITIONAL OR AND BITS COMPARISON NOT SUM PRODUCT UNARY ATOM")


class Code(NamedTuple):
    text: str
    type: Type
    binding: Binding = Binding.ATOM

    def at_least(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


@dataclass(frozen=True)
class Signature:
    name: str  # In C.
    parameters: Sequence[Type]
    result: Type
    writes: bool = False  # To memory, so that the moment of the call matters.


_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_FLOORED = {ast.FloorDiv: "floor_divide", ast.Mod: "modulo"}
_BITS = {ast.BitAnd: "&", ast.BitOr: "|"}
_COMPARISONS = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}


def literal(value: float) -> Code:
    if isinstance(value, bool):
        return Code(str(value).lower(), Type.BOOL)
    assert not math.isnan(value), "no constant is NaN"
    if isinstance(value, int):
        text, kind = str(value), Type.INT
    else:
        text, kind = repr(float(value)).replace("inf", "BW_INF"), Type.FLOAT
    return Code(text, kind, Binding.UNARY if text.startswith("-") else Binding.ATOM)


class Expressions:
    def __init__(self, names: Mapping[str, Code], functions: Mapping[str, Signature]) -> None:
        self._names, self._functions = names, functions

    def alone(self, node: ast.expr) -> Code:
        """All of a statement's value. Only here may a call write, as C orders nothing else."""
        return self._call(node, may_write=True) if isinstance(node, ast.Call) else self.any(node)

    def typed(self, node: ast.expr, wanted: Type) -> Code:
        return converted(self.any(node), wanted, node)

    def condition(self, node: ast.expr) -> Code:
        code = self.any(node)
        if code.type is Type.INT:
            return Code(f"{code.at_least(Binding.SUM)} != 0", Type.BOOL, Binding.COMPARISON)
        return converted(code, Type.BOOL, node)

    def any(self, node: ast.expr) -> Code:
        match node:
            case ast.Constant(value=int() | float() as value):
                return literal(value)
            case ast.Name(id=name) if name in self._names:
                return self._names[name]
            case ast.Name():
                raise OutsideSubset(node, "it has no value here")
            case ast.Tuple(elts=[lower, upper]):
                ends = ", ".join(self.typed(end, Type.FLOAT).text for end in (lower, upper))
                return Code(f"(Interval){{{ends}}}", Type.INTERVAL)
            case ast.Subscript():
                return self._subscript(node)
            case ast.UnaryOp(op=ast.Not()):
                operand = self.condition(node.operand).at_least(Binding.ATOM)
                return Code(f"!{operand}", Type.BOOL, Binding.NOT)
            case ast.UnaryOp(op=ast.USub()):
                code = self._number(node.operand)
                return Code(f"-{code.at_least(Binding.ATOM)}", code.type, Binding.UNARY)
            case ast.UnaryOp(op=ast.Invert()):
                operand = self.typed(node.operand, Type.INT).at_least(Binding.ATOM)
                return Code(f"~{operand}", Type.INT, Binding.UNARY)
            case ast.BinOp():
                return self._binary(node)
            case ast.BoolOp():
                operands = [self.typed(value, Type.BOOL) for value in node.values]
                return _joined(operands, both=isinstance(node.op, ast.And))
            case ast.Compare():
                return self._comparison(node)
            case ast.IfExp():
                return self._conditional(node.test, node.body, node.orelse)
            case ast.Call():
                return self._call(node, may_write=False)
        raise OutsideSubset(node, "kernels have no such expression")

    def _number(self, node: ast.expr) -> Code:
        if (code := self.any(node)).type not in NUMBERS:
            raise OutsideSubset(node, f"a number is needed, and this is {code.type.value}")
        return code

    def _subscript(self, node: ast.Subscript) -> Code:
        base = self.any(node.value)
        text = base.at_least(Binding.ATOM)
        if base.type in ELEMENTS:
            return Code(f"{text}[{self.typed(node.slice, Type.INT).text}]", ELEMENTS[base.type])
        end = {"0": "lower", "1": "upper"}.get(ast.unparse(node.slice))
        if base.type is not Type.INTERVAL or end is None:
            raise OutsideSubset(node, "only pointers are indexed, and intervals by 0 or 1")
        return Code(f"{text}.{end}", Type.FLOAT)

    def _binary(self, node: ast.BinOp) -> Code:
        operator = type(node.op)
        if operator is ast.Pow:
            return _power_of_two(node)
        if operator in _FLOORED:
            sides = ", ".join(self.typed(side, Type.INT).text for side in (node.left, node.right))
            return Code(f"bw_{_FLOORED[operator]}({sides})", Type.INT)
        if operator in _BITS:
            left, right = self.any(node.left), self.any(node.right)
            if left.type is right.type is Type.BOOL:
                return _joined([left, right], both=operator is ast.BitAnd)
            masks = (
                converted(side, Type.INT, node).at_least(Binding.UNARY) for side in (left, right)
            )
            return Code(f" {_BITS[operator]} ".join(masks), Type.INT, Binding.BITS)
        if operator not in _ARITHMETIC:
            raise OutsideSubset(node, "kernels have no such operator")
        return _arithmetic(self._number(node.left), _ARITHMETIC[operator], self._number(node.right))

    def _comparison(self, node: ast.Compare) -> Code:
        if not all(type(operator) in _COMPARISONS for operator in node.ops):
            raise OutsideSubset(node, "kernels have no such comparison")
        sides = [
            self._number(side).at_least(Binding.SUM) for side in (node.left, *node.comparators)
        ]
        links = [
            Code(f"{left} {_COMPARISONS[type(operator)]} {right}", Type.BOOL, Binding.COMPARISON)
            for left, operator, right in zip(sides, node.ops, sides[1:], strict=False)
        ]
        return links[0] if len(links) == 1 else _joined(links, both=True)

    def _conditional(self, test: ast.expr, chosen: ast.expr, otherwise: ast.expr) -> Code:
        a, b = self.any(chosen), self.any(otherwise)
        kind = Type.FLOAT if Type.FLOAT in (a.type, b.type) else a.type
        a, b = converted(a, kind, chosen), converted(b, kind, otherwise)
        parts = (part.at_least(Binding.COMPARISON) for part in (self.condition(test), a, b))
        return Code("{} ? {} : {}".format(*parts), kind, Binding.CONDITIONAL)

    def _call(self, node: ast.Call, may_write: bool) -> Code:
        name = ast.unparse(node.func)
        if node.keywords or name in self._names:
            raise OutsideSubset(node, "a call names a kernel, and passes arguments by position")
        match name, node.args:
            case "where", [test, chosen, otherwise]:
                return self._conditional(test, chosen, otherwise)
            case "anywhere", [test]:
                return self.condition(test)
            case "float", [value]:
                return self.typed(value, Type.FLOAT)
            case "whole", [value]:
                return _cast(self.typed(value, Type.FLOAT), Type.INT)
            case "divide", [left, right]:
                return _arithmetic(self._number(left), "/", self._number(right))
            case "abs", [value] if (code := self.any(value)).type is Type.FLOAT:
                return Code(f"fabs({code.text})", Type.FLOAT)
            case "offset", [pointer, count] if (code := self.any(pointer)).type in ELEMENTS:
                distance = self.typed(count, Type.INT).at_least(Binding.PRODUCT)
                return Code(f"{code.at_least(Binding.SUM)} + {distance}", code.type, Binding.SUM)
        known = self._functions.get(name)
        if known is None or len(known.parameters) != len(node.args):
            raise OutsideSubset(node, "no kernel or primitive takes these arguments")
        if known.writes and not may_write:
            raise OutsideSubset(node, "a call that writes memory needs a statement of its own")
        args = map(self.typed, node.args, known.parameters)
        return Code(f"{known.name}({', '.join(arg.text for arg in args)})", known.result)


def converted(code: Code, wanted: Type, node: ast.AST) -> Code:
    if code.type is Type.INT and wanted is Type.FLOAT:
        return _cast(code, wanted)
    if code.type is not wanted and (code.type, wanted) != (Type.MEMORY, Type.REALS):
        raise OutsideSubset(node, f"{wanted.value} is needed, and this is {code.type.value}")
    return code


def _cast(code: Code, kind: Type) -> Code:
    return Code(f"({kind.value}){code.at_least(Binding.ATOM)}", kind, Binding.UNARY)


def _arithmetic(left: Code, sign: str, right: Code) -> Code:
    if sign == "/" and left.type is right.type is Type.INT:
        left = _cast(left, Type.FLOAT)
    binding = Binding.SUM if sign in "+-" else Binding.PRODUCT
    kind = Type.FLOAT if Type.FLOAT in (left.type, right.type) else Type.INT
    return Code(f"{left.at_least(binding)} {sign} {right.at_least(binding + 1)}", kind, binding)


def _joined(operands: Sequence[Code], both: bool) -> Code:
    """Operands have no effects, so it does not matter that C may skip some."""
    sign, binding = (" && ", Binding.AND) if both else (" || ", Binding.OR)
    texts = (c.text if c.binding is binding else c.at_least(Binding.COMPARISON) for c in operands)
    return Code(sign.join(texts), Type.BOOL, binding)


def _power_of_two(node: ast.BinOp) -> Code:
    exponent = ast.unparse(node.right)
    if ast.unparse(node.left) != "2.0" or not exponent.removeprefix("-").isdigit():
        raise OutsideSubset(node, "the only power is 2.0 to a whole number written out")
    return Code(f"0x1p{exponent}", Type.FLOAT)
