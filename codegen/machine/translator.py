"""Translates kernels to LLVM's intermediate language, operation by operation.

numba would do the same from the same text. But it optimises each function again for every caller,
and takes ten times as long over the general kernels.
"""

import ast
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...modeling.arithmetic.primitives import INF, LIBM
from .values import (
    BOOL,
    DOUBLES,
    FLOAT,
    INT,
    INTEGERS,
    LANES,
    METADATA,
    Builder,
    Scalar,
    Value,
    constant,
    scalars,
)

_ANNOTATIONS = {"float": [FLOAT], "int": [INT], "bool": [BOOL], "Interval": [FLOAT, FLOAT]}
_ANNOTATIONS |= {"Memory": [DOUBLES], "Reals": [DOUBLES], "Integers": [INTEGERS], "None": []}
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Lt: "<", ast.LtE: "<="}
_SIGNS |= {ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_SETTINGS = Scalar(DOUBLES, "%settings")  # The first argument of every function.

Types = tuple[str, ...]  # Of the scalars that make up a value.


class Function(NamedTuple):
    symbol: str
    result: Types


class Translation:
    """`settings` has a value of the right type for each constant that is read at run time."""

    def __init__(
        self,
        functions: Mapping[str, ast.FunctionDef],
        constants: Mapping[str, float],
        settings: Mapping[str, float],
    ) -> None:
        self.functions, self.constants, self.settings = (
            functions,
            {**constants, "INF": INF},
            settings,
        )
        self.declarations = set(METADATA)
        self._definitions: list[str] = []
        self._translated: dict[tuple[str, tuple[Types, ...]], Function] = {}

    def text(self) -> str:
        return "\n\n".join([*sorted(self.declarations), *self._definitions]) + "\n"

    def export(self, name: str, symbol: str, has_settings: bool) -> None:
        """A function of C's with the kernel's arguments, after the settings if it reads any."""
        kinds = [kind for own in self._annotated(name) for kind in own]
        builder = Builder(self.declarations)
        args = [Scalar(kind, f"%a{i}") for i, kind in enumerate(kinds)]
        result = self.call(
            builder, name, args, _SETTINGS if has_settings else Scalar(DOUBLES, "null")
        )
        self._define(symbol, [_SETTINGS] * has_settings + args, builder, result)

    def export_packed(self, name: str, symbol: str) -> None:
        """The same, with the settings and the arguments in one array of 64-bit words.

        ctypes converts each argument of each call anew, which takes longer than a small step.
        """
        builder, words = Builder(self.declarations), Scalar("i64*", "%words")
        kinds = [DOUBLES, *(kind for own in self._annotated(name) for kind in own)]
        loaded = [builder.element(words, constant(i)) for i in range(len(kinds))]
        settings, *args = (
            word if kind == INT else builder.value(kind, f"inttoptr {word} to {kind}")
            for word, kind in zip(loaded, kinds, strict=True)
        )
        self._define(symbol, [words], builder, self.call(builder, name, args, settings))

    def call(
        self, builder: Builder, name: str, args: Sequence[Value], settings: Scalar = _SETTINGS
    ) -> Value:
        """A kernel is translated once more if it is given lanes in place of floats."""
        kinds = tuple(tuple(x.type for x in scalars(arg)) for arg in args)
        in_lanes = any(LANES in own for own in kinds)
        kinds = kinds if in_lanes else self._annotated(name)
        passed = [
            builder.converted(x, kind)
            for arg, own in zip(args, kinds, strict=True)
            for x, kind in zip(scalars(arg), own, strict=True)
        ]
        if (name, kinds) not in self._translated:
            self._translated[name, kinds] = self._translate(name, kinds, in_lanes)
        symbol, result = self._translated[name, kinds]
        text = f"call {_whole_type(result)} @{symbol}({', '.join(map(str, [settings, *passed]))})"
        if not result:
            builder.do(text)
            return []
        value = builder.value(_whole_type(result), text)
        if len(result) == 1:
            return value
        return [builder.value(kind, f"extractvalue {value}, {i}") for i, kind in enumerate(result)]

    def _annotated(self, name: str) -> tuple[Types, ...]:
        return tuple(_types(arg.annotation) for arg in self.functions[name].args.args)

    def _translate(self, name: str, kinds: Sequence[Types], in_lanes: bool) -> Function:
        node, builder = self.functions[name], Builder(self.declarations)
        body, parameters = _Body(self, builder, None if in_lanes else _types(node.returns)), []
        for arg, own in zip(node.args.args, kinds, strict=True):
            ends = [Scalar(kind, f"%{builder.fresh()}") for kind in own]
            body.assign(ast.Name(arg.arg), ends if len(ends) > 1 else ends[0])
            parameters += ends
        try:
            body.block(node.body)
        except (TypeError, KeyError) as error:
            error.add_note(f"In the kernel {name}.")
            raise
        result = body.result or ()
        builder.do("unreachable" if result else "ret void")
        symbol = f"bw_{name}{f'.{len(self._definitions)}' * in_lanes}"
        head = f"internal {_whole_type(result)} @{symbol}"
        self._add(head, [_SETTINGS, *parameters], builder)
        return Function(symbol, result)

    def _define(self, symbol: str, args: Sequence[Scalar], builder: Builder, result: Value) -> None:
        builder.do(f"ret {result or 'void'}")
        self._add(f"{_whole_type([x.type for x in scalars(result)])} @{symbol}", args, builder)

    def _add(self, head: str, args: Sequence[Scalar], builder: Builder) -> None:
        parameters = ", ".join(map(str, args))
        self._definitions.append(f"define {head}({parameters}) nounwind {{\n{builder.text()}\n}}")


def _types(annotation: ast.expr | None) -> Types:
    assert annotation is not None, "a kernel has annotations"
    return tuple(_ANNOTATIONS[ast.unparse(annotation)])


def _whole_type(kinds: Sequence[str]) -> str:
    return "void" if not kinds else kinds[0] if len(kinds) == 1 else f"{{{', '.join(kinds)}}}"


class _Body:
    """The statements of one kernel. A variable keeps the type of its first value."""

    def __init__(self, translation: Translation, builder: Builder, result: Types | None) -> None:
        self._translation, self._builder = translation, builder
        self.result = result  # If it is not given, the first `return` settles it.
        self._variables: dict[str, list[Scalar]] = {}
        self._loops: list[tuple[str, str]] = []  # Where `continue` and `break` go.

    def block(self, statements: Sequence[ast.stmt]) -> None:
        for node in statements:
            self._statement(node)

    def assign(self, target: ast.expr, value: Value) -> None:
        builder = self._builder
        match target:
            case ast.Name(id=name):
                if name not in self._variables:
                    self._variables[name] = [builder.variable(x.type) for x in scalars(value)]
                for place, x in zip(self._variables[name], scalars(value), strict=True):
                    builder.store(place, x)
            case ast.Subscript(value=pointer, slice=index) if isinstance(value, Scalar):
                builder.store(builder.offset(self._scalar(pointer), self._scalar(index)), value)
            case ast.Tuple(elts=targets) if isinstance(value, list):
                for own, x in zip(targets, value, strict=True):
                    self.assign(own, x)
            case _:
                raise _outside_subset(target)

    def _statement(self, node: ast.stmt) -> None:
        builder = self._builder
        match node:
            case ast.Expr(value=ast.Constant()):
                pass
            case ast.Expr(value=value):
                self._value(value)
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=values)):
                for target, found in zip(targets, [*map(self._value, values)], strict=True):
                    self.assign(target, found)
            case ast.Assign(targets=targets, value=value):
                found = self._value(value)
                for target in targets:
                    self.assign(target, found)
            case ast.If(test=test, body=body, orelse=orelse):
                otherwise, end = builder.fresh(), builder.fresh()
                builder.branch(self._scalar(test), otherwise)
                self.block(body)
                builder.jump(end, otherwise)
                self.block(orelse)
                builder.jump(end, end)
            case ast.While(test=test, body=body, orelse=[]):
                head, end = builder.fresh(), builder.fresh()
                builder.jump(head, head)
                builder.branch(self._scalar(test), end)
                self._loop_body(body, head, end)
                builder.repeat(head, end)
            case ast.For(iter=ast.Call(func=ast.Name(id="range"), args=limits), orelse=[]):
                self._count(node, [*map(self._scalar, limits)])
            case ast.Continue() | ast.Break():
                builder.jump(self._loops[-1][isinstance(node, ast.Break)])
            case ast.Return(value=None):
                builder.leave("ret void")
            case ast.Return(value=ast.expr() as value):
                self._return(scalars(self._value(value)))
            case _:
                raise _outside_subset(node)

    def _count(self, node: ast.For, limits: Sequence[Scalar]) -> None:
        builder = self._builder
        first, stop, step = [*[constant(0)] * (len(limits) == 1), *limits, constant(1)][:3]
        counter = builder.variable(INT)
        head, onward, end = builder.fresh(), builder.fresh(), builder.fresh()
        builder.store(counter, first)
        builder.jump(head, head)
        count = builder.load(counter)
        builder.branch(builder.compare(count, "<" if int(step.text) > 0 else ">", stop), end)
        self.assign(node.target, count)
        self._loop_body(node.body, onward, end)
        builder.jump(onward, onward)
        builder.store(counter, builder.arithmetic(count, "+", step))
        builder.repeat(head, end)

    def _loop_body(self, body: Sequence[ast.stmt], onward: str, end: str) -> None:
        self._loops.append((onward, end))
        self.block(body)
        self._loops.pop()

    def _return(self, values: Sequence[Scalar]) -> None:
        builder = self._builder
        self.result = self.result or tuple(x.type for x in values)
        values = [builder.converted(x, kind) for x, kind in zip(values, self.result, strict=True)]
        whole = values[0] if len(values) == 1 else Scalar(_whole_type(self.result), "poison")
        for i, x in enumerate(values if len(values) > 1 else ()):
            whole = builder.value(whole.type, f"insertvalue {whole}, {x}, {i}")
        builder.leave(f"ret {whole}")

    def _scalar(self, node: ast.expr) -> Scalar:
        if not isinstance(value := self._value(node), Scalar):
            raise _outside_subset(node)
        return value

    def _value(self, node: ast.expr) -> Value:
        builder = self._builder
        match node:
            case ast.Constant(value=int() | float() as number):
                return constant(number)
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() as number)):
                return constant(-number)
            case ast.Name(id=name):
                return self._named(name)
            case ast.Tuple(elts=[lower, upper]):
                ends = self._scalar(lower), self._scalar(upper)
                return [builder.converted(x, FLOAT) if x.type == INT else x for x in ends]
            case ast.Subscript(value=base, slice=index):
                found, at = self._value(base), self._scalar(index)
                return (
                    found[int(at.text)] if isinstance(found, list) else builder.element(found, at)
                )
            case ast.UnaryOp(op=operator, operand=operand):
                return self._unary(operator, self._scalar(operand))
            case ast.BinOp(left=ast.Constant(value=2.0), op=ast.Pow(), right=exponent):
                return constant(2.0 ** ast.literal_eval(exponent))
            case ast.BinOp(left=left, op=operator, right=right):
                return self._binary(self._scalar(left), operator, self._scalar(right))
            case ast.BoolOp(op=operator, values=[first, *others]):
                rest = others[0] if len(others) == 1 else ast.BoolOp(operator, others)
                if isinstance(operator, ast.And):
                    return self._either(first, rest, ast.Constant(False))
                return self._either(first, ast.Constant(True), rest)
            case ast.Compare(left=left, ops=operators, comparators=others):
                sides, truth = [*map(self._scalar, [left, *others])], None
                for a, sign, b in zip(sides, operators, sides[1:], strict=False):
                    link = builder.compare(a, _SIGNS[type(sign)], b)
                    truth = builder.bits(truth, "and", link) if truth else link
                return truth or []
            case ast.IfExp(test=test, body=chosen, orelse=otherwise):
                return self._either(test, chosen, otherwise)
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
                values = [*map(self._value, args)]
                if name in self._translation.functions:
                    return self._translation.call(builder, name, values)
                return self._primitive(name, [x for value in values for x in scalars(value)])
        raise _outside_subset(node)

    def _named(self, name: str) -> Value:
        builder, settings = self._builder, self._translation.settings
        if name in self._variables:
            ends = [*map(builder.load, self._variables[name])]
            return ends if len(ends) > 1 else ends[0]
        if name not in settings:
            return constant(self._translation.constants[name])
        value = builder.element(_SETTINGS, constant([*settings].index(name)), is_constant=True)
        if isinstance(settings[name], bool):
            return builder.compare(value, ">", constant(0.0))
        return self._primitive("whole", [value]) if isinstance(settings[name], int) else value

    def _unary(self, operator: ast.unaryop, x: Scalar) -> Scalar:
        builder = self._builder
        if isinstance(operator, ast.Not):
            return builder.bits(builder.converted(x, BOOL), "xor", constant(True))
        if isinstance(operator, ast.Invert):
            return builder.bits(x, "xor", constant(-1))
        if x.type == INT:
            return builder.arithmetic(constant(0), "-", x)
        return builder.value(x.type, f"fneg {x}")

    def _binary(self, a: Scalar, operator: ast.operator, b: Scalar) -> Scalar:
        if isinstance(operator, ast.BitAnd | ast.BitOr):
            return self._builder.bits(a, "and" if isinstance(operator, ast.BitAnd) else "or", b)
        if isinstance(operator, ast.FloorDiv | ast.Mod):
            return self._builder.floored(a, b)[isinstance(operator, ast.Mod)]
        return self._builder.arithmetic(a, _SIGNS[type(operator)], b)

    def _either(self, test: ast.expr, chosen: ast.expr, otherwise: ast.expr) -> Value:
        """Only the side that is taken runs, since the test may guard a read of memory."""
        result = ast.Name(self._builder.fresh().upper())
        first, second = (ast.Assign([result], side) for side in (chosen, otherwise))
        self._statement(ast.If(test, [first], [second]))
        return self._named(result.id)

    def _primitive(self, name: str, args: list[Scalar]) -> Scalar:
        builder = self._builder
        match name, args:
            case "where", [truth, a, b]:
                return builder.select(truth, a, b)
            case "maximum" | "minimum", [a, b]:
                return builder.select(
                    builder.compare(a, ">" if name == "maximum" else "<", b), a, b
                )
            case "anywhere", [truth]:
                return builder.converted(truth, BOOL)
            case "float", [x]:
                return builder.converted(x, FLOAT)
            case "whole", [x]:
                return builder.value(INT, f"fptosi {builder.converted(x, FLOAT)} to {INT}")
            case "divide", [a, b]:
                return builder.arithmetic(a, "/", b)
            case "abs" | "floor" | "sqrt", [x] if x.type != INT:
                return builder.intrinsic(name.replace("abs", "fabs"), x)
            case "offset", [pointer, count]:
                return builder.offset(pointer, count)
            case "lookup", [pointer, address]:
                return builder.element(pointer, self._primitive("whole", [address]))
            case "_eight", [pointer]:
                vectors = builder.value(f"{LANES}*", f"bitcast {pointer} to {LANES}*")
                return builder.load(vectors, ", align 8")
            case "_zeros", []:
                return builder.converted(constant(0.0), LANES)
            case "_lane", [lanes, i]:
                return builder.value(FLOAT, f"extractelement {lanes}, {i}")
        return builder.libm(LIBM[name], args)


def _outside_subset(node: ast.AST) -> TypeError:
    return TypeError(f"cannot translate `{ast.unparse(node).splitlines()[0]}`")
