"""Translates kernels to C99, statement by statement, with their comments.

Kernels and constants get the prefixes bw_ and BW_, which keep them apart from the C library.
"""

import ast
import io
import re
import textwrap
import tokenize
from collections import ChainMap, Counter
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files

from ...modeling.arithmetic.primitives import LIBM
from ..ir.text import comment
from .expressions import (
    Binding,
    Code,
    Expressions,
    OutsideSubset,
    Signature,
    Type,
    converted,
    literal,
)

WIDTH = 100

_ANNOTATIONS = {"float": Type.FLOAT, "int": Type.INT, "bool": Type.BOOL, "None": Type.NONE} | {
    kind.value: kind for kind in (Type.INTERVAL, Type.MEMORY, Type.REALS, Type.INTEGERS)
}
_ZEROS = {Type.INTERVAL: "{0.0, 0.0}", Type.FLOAT: "0.0", Type.INT: "0", Type.BOOL: "false"}
# Keywords, lower-case macros, and the library's names that translated code uses.
_RESERVED = re.compile(
    "alignas|alignof|asm|auto|bool|case|char|const|constexpr|default|do|double|enum|extern|false|"
    "float|goto|inline|int|long|nullptr|register|restrict|short|signed|sizeof|static|struct|switch|"
    "true|typedef|typeof|union|unsigned|void|volatile|linux|unix|i386|fabs|floor|sqrt|int64_t|"
    "bw_.*|.*_"
)
_LIBM = {name: (in_c, {"power": "xy", "atan2": "yx"}.get(name, "x")) for name, in_c in LIBM.items()}
_PRIMITIVES = {
    "floor": Signature("floor", [Type.FLOAT], Type.FLOAT),
    "sqrt": Signature("sqrt", [Type.FLOAT], Type.FLOAT),
    "lookup": Signature("bw_lookup", [Type.REALS, Type.FLOAT], Type.FLOAT),
    "maximum": Signature("bw_maximum", [Type.FLOAT] * 2, Type.FLOAT),
    "minimum": Signature("bw_minimum", [Type.FLOAT] * 2, Type.FLOAT),
} | {
    name: Signature(f"bw_{name}", [Type.FLOAT] * len(args), Type.FLOAT)
    for name, (_, args) in _LIBM.items()
}


def template(name: str) -> str:
    return files(__package__).joinpath(f"templates/{name}.in").read_text(encoding="utf-8")


def translate(constants: Mapping[str, int | float], functions: Mapping[str, str]) -> str:
    """The kernels, callees first, as static C functions, after all that they need."""
    values = {name: literal(value) for name, value in constants.items()}
    names = {name: Code(f"BW_{name}", code.type) for name, code in values.items()}
    names["INF"] = Code("BW_INF", Type.FLOAT)
    signatures, texts = dict(_PRIMITIVES), []
    for name, text in functions.items():
        try:
            function = _Function(text, names, signatures)
            texts.append(function.text())
        except OutsideSubset as error:
            error.add_note(f"in the kernel {name}")
            raise
        signatures[name] = function.signature
    kernels = "\n".join(texts)
    defines = "".join(
        f"#define BW_{name} {code.at_least(Binding.ATOM)}\n" for name, code in values.items()
    )
    return "\n".join([template("prelude.c"), defines, *_primitives(kernels), kernels])


def _primitives(kernels: str) -> Iterator[str]:
    """Only those in use, since compilers warn of the others."""
    used = set(re.findall(r"\bbw_(\w+)\(", re.sub("//.*", "", kernels)))
    for definition in template("primitives.c").split("\n\n"):
        if re.findall(r"\bbw_(\w+)\(", definition)[0] in used:
            yield definition.rstrip() + "\n"
    for name, (in_c, args) in _LIBM.items():
        if name in used:
            declared = ", ".join(f"volatile double {arg}" for arg in args)
            yield (
                "// Volatile, so that the library computes it and never the compiler.\n"
                f"static double bw_{name}({declared}) {{ return {in_c}({', '.join(args)}); }}\n"
            )


def _identifier(name: str) -> str:
    """Distinct names stay distinct, and none becomes that of a temporary."""
    return f"{name}_{'_' * name.endswith('_')}" if _RESERVED.fullmatch(name) else name


def _mentions(*nodes: ast.AST, context: type[ast.AST] = ast.expr_context) -> Counter[str]:
    return Counter(
        inner.id
        for node in nodes
        for inner in ast.walk(node)
        if isinstance(inner, ast.Name) and isinstance(inner.ctx, context)
    )


def _writes(node: ast.AST, functions: Mapping[str, Signature]) -> bool:
    if isinstance(node, ast.Call) and (called := functions.get(ast.unparse(node.func))):
        return called.writes
    return isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Store)


class _Function:
    def __init__(
        self, source: str, constants: Mapping[str, Code], functions: Mapping[str, Signature]
    ) -> None:
        node = ast.parse(source).body[0]
        if not isinstance(node, ast.FunctionDef) or node.decorator_list:
            raise OutsideSubset(node, "a kernel is a plain function")
        args = node.args
        if args.defaults or args.vararg or args.kwarg or args.kwonlyargs or args.posonlyargs:
            raise OutsideSubset(node, "a kernel has plain parameters")
        self._node, self._source = node, source.splitlines()
        self._comments = {
            token.start[0]: comment(token.string[1:])
            for token in tokenize.generate_tokens(io.StringIO(source).readline)
            if token.type == tokenize.COMMENT
        }
        self._parameters = [
            Code(_identifier(arg.arg), self._annotated(arg.annotation)) for arg in args.args
        ]
        self._locals = dict(zip((arg.arg for arg in args.args), self._parameters, strict=True))
        self._expressions = Expressions(ChainMap(self._locals, dict(constants)), functions)
        self._all, self._read = _mentions(*node.body), _mentions(*node.body, context=ast.Load)
        self._counters = {ast.unparse(e.target) for e in ast.walk(node) if isinstance(e, ast.For)}
        self._hoisted: list[str] = []  # Declarations of names that outlive their first block.
        self._lines: list[str] = []
        self._line_number, self._depth, self._temporaries = node.lineno, 0, 0
        writes = any(_writes(inner, functions) for inner in ast.walk(node))
        kinds = [parameter.type for parameter in self._parameters]
        self.signature = Signature(f"bw_{node.name}", kinds, self._annotated(node.returns), writes)

    def _annotated(self, annotation: ast.expr | None) -> Type:
        if annotation is None or ast.unparse(annotation) not in _ANNOTATIONS:
            raise OutsideSubset(self._node, f"each annotation is one of {', '.join(_ANNOTATIONS)}")
        return _ANNOTATIONS[ast.unparse(annotation)]

    def text(self) -> str:
        node, doc = self._node, ast.get_docstring(self._node)
        self._lines += [f"// {comment(line)}".rstrip() for line in (doc or "").splitlines()]
        declared = ", ".join(
            f"{parameter.type.value}\0{parameter.text}" for parameter in self._parameters
        )
        result, name = self.signature.result.value, self.signature.name
        self._emit(f"static inline {result} {name}({declared or 'void'}) {{")
        top = len(self._lines)
        self._line_number = (node.body[0].end_lineno or 0) if doc else node.lineno
        self._block(node.body[bool(doc) :])
        unread = [code.text for name, code in self._locals.items() if not self._read[name]]
        unused = " ".join(f"(void){p.text};" for p in self._parameters if p.text in unread)
        self._lines[top:top] = [f"    {line}" for line in (unused, *self._hoisted) if line]
        return "\n".join([*self._lines, "}\n"])

    def _emit(self, code: str) -> None:
        """Long lines break at spaces; a NUL is a space that does not break."""
        indent = "    " * self._depth
        lines = textwrap.wrap(
            code,
            WIDTH,
            initial_indent=indent,
            subsequent_indent=indent + " " * 8,
            break_long_words=False,
            break_on_hyphens=False,
        )
        self._lines += [line.replace("\0", " ") for line in lines]

    def _catch_up(self, line_number: int) -> None:
        """Copy the comments and blank lines that come before that line."""
        for at in range(self._line_number + 1, line_number):
            if at in self._comments:
                self._lines.append(f"{'    ' * self._depth}//{self._comments.pop(at)}")
            elif not self._source[at - 1].strip() and not self._lines[-1].endswith("{"):
                self._lines.append("")
        self._line_number = max(self._line_number, line_number)

    def _end_line(self, line_number: int) -> None:
        if line_number in self._comments:
            self._lines[-1] += f"  //{self._comments.pop(line_number)}"

    def _block(self, statements: Sequence[ast.stmt]) -> None:
        inside = _mentions(*statements)
        own = {name for name, count in inside.items() if count == self._all[name]}
        self._depth += 1
        for statement in statements:
            self._catch_up(statement.lineno)
            self._statement(statement, own)
            self._end_line(statement.lineno)
        self._depth -= 1

    def _nested(self, opening: str, owner: ast.stmt, body: Sequence[ast.stmt]) -> None:
        self._emit(f"{opening} {{")
        self._end_line(owner.lineno)
        self._block(body)

    def _statement(self, node: ast.stmt, own: set[str]) -> None:
        """`own` are the names that no other block uses."""
        expressions = self._expressions
        match node:
            case ast.Assign(targets=[target]):
                self._assign(target, node.value, own)
            case ast.Assign(value=ast.Constant()):
                for target in node.targets:
                    self._assign(target, node.value, own)
            case ast.AugAssign():
                self._assign(node.target, ast.BinOp(node.target, node.op, node.value), own)
            case ast.Expr(value=ast.Call()):
                self._emit(f"{expressions.alone(node.value).text};")
            case ast.Return(value=None) if self.signature.result is Type.NONE:
                self._emit("return;")
            case ast.Return(value=ast.expr() as value):
                result = converted(expressions.alone(value), self.signature.result, node)
                self._emit(f"return {result.text};")
            case ast.If():
                self._if(node)
            case ast.While(orelse=[]):
                self._nested(f"while ({expressions.condition(node.test).text})", node, node.body)
                self._emit("}")
            case ast.For(
                target=ast.Name(id=name),
                iter=ast.Call(func=ast.Name(id="range"), args=[_] | [_, _] | [_, _, _] as limits),
                orelse=[],
            ):
                self._for(node, name, limits)
            case ast.Break() | ast.Continue():
                self._emit(f"{ast.unparse(node)};")
            case ast.Pass():
                pass
            case _:
                raise OutsideSubset(node, "kernels have no such statement")

    def _if(self, node: ast.If, opening: str = "if") -> None:
        self._nested(f"{opening} ({self._expressions.condition(node.test).text})", node, node.body)
        match node.orelse:
            case [ast.If() as following]:
                self._catch_up(following.lineno)
                self._if(following, "} else if")
                return
            case [_, *_]:
                self._nested("} else", node, node.orelse)
        self._emit("}")

    def _for(self, node: ast.For, name: str, limits: Sequence[ast.expr]) -> None:
        changed = _mentions(*node.body, context=ast.Store)
        if name != "_" and name in self._locals:
            raise OutsideSubset(node, "a loop's counter needs a name of its own")
        step = ast.unparse(limits[2]) if len(limits) == 3 else "1"
        if not re.fullmatch(r"-?[1-9]\d*", step):
            raise OutsideSubset(node, "a range's step is a whole number written out")
        first, last = limits[:2] if len(limits) > 1 else (ast.Constant(0), limits[0])
        start, stop = (self._expressions.typed(part, Type.INT) for part in (first, last))
        counter = self._temporary("count") if name == "_" else _identifier(name)
        setup, end = f"int64_t {counter} = {start.text}", stop.at_least(Binding.SUM)
        # Python evaluates the end once, and C on every pass.
        if changed & _mentions(last) or any(isinstance(part, ast.Call) for part in ast.walk(last)):
            end = self._temporary("end")
            setup += f", {end} = {stop.text}"
        test = f"{counter} {'>' if int(step) < 0 else '<'} {end}"
        advance = f"{counter}++" if step == "1" else f"{counter} += {step}"
        if name != "_":
            self._locals[name] = Code(counter, Type.INT)
        self._nested(f"for ({setup}; {test}; {advance})", node, node.body)
        self._emit("}")
        self._locals.pop(name, None)

    def _assign(self, target: ast.expr, value: ast.expr, own: set[str]) -> None:
        if not isinstance(target, ast.Tuple):
            read = (
                self._expressions.alone if isinstance(target, ast.Name) else self._expressions.any
            )
            self._set(target, read(value), own)
            return
        if isinstance(value, ast.Tuple) and len(value.elts) == len(target.elts):
            codes = [self._expressions.any(element) for element in value.elts]
            # Python evaluates every value before it assigns any.
            if any(
                not isinstance(element, ast.Name) or element.id in _mentions(*value.elts[i + 1 :])
                for i, element in enumerate(target.elts)
            ):
                codes = [self._kept(code) for code in codes]
        elif len(target.elts) == 2:
            pair = self._kept(converted(self._expressions.alone(value), Type.INTERVAL, value))
            codes = [Code(f"{pair.text}.{end}", Type.FLOAT) for end in ("lower", "upper")]
        else:
            raise OutsideSubset(target, "the values do not match the names")
        for element, code in zip(target.elts, codes, strict=True):
            self._set(element, code, own)

    def _set(self, target: ast.expr, code: Code, own: set[str]) -> None:
        match target:
            case ast.Subscript() if self._expressions.any(target.value).type is Type.MEMORY:
                place = self._expressions.any(target).text
                self._emit(f"{place} = {converted(code, Type.FLOAT, target).text};")
            case ast.Name(id=name) if name in self._counters - {"_"}:
                raise OutsideSubset(target, "a loop's counter needs a name of its own")
            case ast.Name() if code.type is Type.NONE:
                raise OutsideSubset(target, "the call has no result")
            case ast.Name(id=name) if not self._read[name]:
                self._emit(f"(void){code.at_least(Binding.UNARY)};")
            case ast.Name(id=name) if name in self._locals:
                known = self._locals[name]
                self._emit(f"{known.text} = {converted(code, known.type, target).text};")
            case ast.Name(id=name):
                self._locals[name] = Code(in_c := _identifier(name), code.type)
                if name in own:
                    self._emit(f"{code.type.value} {in_c} = {code.text};")
                else:
                    zero = _ZEROS.get(code.type, "NULL")
                    self._hoisted.append(f"{code.type.value} {in_c} = {zero};")
                    self._emit(f"{in_c} = {code.text};")
            case _:
                raise OutsideSubset(target, "only a name or an element of memory is assigned")

    def _temporary(self, purpose: str) -> str:
        self._temporaries += 1
        return f"{purpose}_{self._temporaries}_"

    def _kept(self, code: Code) -> Code:
        name = self._temporary("value")
        self._emit(f"{code.type.value} {name} = {code.text};")
        return Code(name, code.type)
