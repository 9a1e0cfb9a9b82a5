"""The typed values of LLVM's intermediate language, and the instructions that make them.

No instruction has a fast-math flag, so LLVM neither fuses nor reorders floating-point operations.
"""

import struct
from typing import NamedTuple, TypeAlias

FLOAT, INT, BOOL = "double", "i64", "i1"
LANES, MASK = "<8 x double>", "<8 x i1>"
DOUBLES, INTEGERS = "double*", "i32*"

METADATA = (
    "!0 = !{}",
    "!1 = distinct !{!1, !2, !3}",
    '!2 = !{!"llvm.loop.unroll.runtime.disable"}',
    '!3 = !{!"llvm.loop.interleave.count", i32 1}',
)

_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}


class Scalar(NamedTuple):
    type: str
    text: str

    def __str__(self) -> str:
        return f"{self.type} {self.text}"


Value: TypeAlias = Scalar | list[Scalar]  # An interval is a list of its two ends.


def constant(value: float) -> Scalar:
    if isinstance(value, bool):
        return Scalar(BOOL, str(value).lower())
    if isinstance(value, int):
        return Scalar(INT, str(value))
    return Scalar(FLOAT, "0x" + struct.pack(">d", value).hex())


def scalars(value: Value) -> list[Scalar]:
    return value if isinstance(value, list) else [value]


class Builder:
    """The body of one function, as it grows."""

    def __init__(self, declarations: set[str]) -> None:
        self._declarations = declarations  # Of the whole module.
        self._variables: list[str] = []
        self._lines: list[str] = []
        self._count = 0

    def text(self) -> str:
        return "\n".join([*self._variables, *self._lines])

    def fresh(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def do(self, instruction: str) -> None:
        self._lines.append(f"  {instruction}")

    def value(self, kind: str, instruction: str) -> Scalar:
        result = Scalar(kind, f"%{self.fresh()}")
        self.do(f"{result.text} = {instruction}")
        return result

    def leave(self, instruction: str, next_block: str | None = None) -> None:
        """End a block. What follows with no label of its own can never be reached."""
        self.do(instruction)
        self._lines.append(f"{next_block or self.fresh()}:")

    def jump(self, target: str, next_block: str | None = None) -> None:
        self.leave(f"br label %{target}", next_block)

    def repeat(self, head: str, next_block: str) -> None:
        """Close a loop. Ours are short, so unrolled copies would seldom run, and slow to compile."""
        self.leave(f"br label %{head}, !llvm.loop !1", next_block)

    def branch(self, truth: Scalar, otherwise: str) -> None:
        """Go on here if it is true."""
        here = self.fresh()
        self.leave(f"br {self.converted(truth, BOOL)}, label %{here}, label %{otherwise}", here)

    def variable(self, kind: str) -> Scalar:
        place = Scalar(f"{kind}*", f"%{self.fresh()}")
        self._variables.append(f"  {place.text} = alloca {kind}")
        return place

    def load(self, place: Scalar, attributes: str = "") -> Scalar:
        return self.value(place.type[:-1], f"load {place.type[:-1]}, {place}{attributes}")

    def store(self, place: Scalar, value: Scalar) -> None:
        self.do(f"store {self.converted(value, place.type[:-1])}, {place}")

    def offset(self, pointer: Scalar, count: Scalar) -> Scalar:
        operands = f"{pointer.type[:-1]}, {pointer}, {self.converted(count, INT)}"
        return self.value(pointer.type, f"getelementptr inbounds {operands}")

    def element(self, pointer: Scalar, index: Scalar, is_constant: bool = False) -> Scalar:
        """Nothing ever writes to the integers, and saying so keeps them in registers."""
        is_constant |= pointer.type == INTEGERS
        value = self.load(self.offset(pointer, index), ", !invariant.load !0" * is_constant)
        return self.value(INT, f"sext {value} to {INT}") if pointer.type == INTEGERS else value

    def converted(self, value: Scalar, kind: str) -> Scalar:
        if value.type == kind:
            return value
        if (value.type, kind) == (INT, FLOAT):
            return self.value(kind, f"sitofp {value} to {kind}")
        if (value.type, kind) == (INT, BOOL):
            return self.compare(value, "!=", constant(0))
        if (value.type, kind) == (FLOAT, LANES):
            first = self.value(kind, f"insertelement {kind} poison, {value}, i32 0")
            return self.value(
                kind, f"shufflevector {first}, {kind} poison, <8 x i32> zeroinitializer"
            )
        raise TypeError(f"{kind} is needed, and this is {value.type}")

    def alike(self, a: Scalar, b: Scalar) -> tuple[Scalar, Scalar]:
        kind = next((k for k in (LANES, FLOAT) if k in (a.type, b.type)), a.type)
        return self.converted(a, kind), self.converted(b, kind)

    def arithmetic(self, a: Scalar, sign: str, b: Scalar) -> Scalar:
        a, b = self.alike(self.converted(a, FLOAT) if sign == "/" and a.type == INT else a, b)
        name = f"{_ARITHMETIC[sign]} nsw" if a.type == INT else f"f{_ARITHMETIC[sign]}"
        return self.value(a.type, f"{name} {a}, {b.text}")

    def bits(self, a: Scalar, name: str, b: Scalar) -> Scalar:
        return self.value(a.type, f"{name} {a}, {self.converted(b, a.type).text}")

    def floored(self, a: Scalar, b: Scalar) -> tuple[Scalar, Scalar]:
        """Python's quotient and remainder, where LLVM rounds toward zero."""
        quotient, rest = self.bits(a, "sdiv", b), self.bits(a, "srem", b)
        unlike = self.compare(self.bits(rest, "xor", b), "<", constant(0))
        late = self.bits(unlike, "and", self.converted(rest, BOOL))
        return (
            self.select(late, self.arithmetic(quotient, "-", constant(1)), quotient),
            self.select(late, self.arithmetic(rest, "+", b), rest),
        )

    def compare(self, a: Scalar, sign: str, b: Scalar) -> Scalar:
        """With NaN, only != holds."""
        (a, b), name = self.alike(a, b), _COMPARISONS[sign]
        if a.type == INT:
            return self.value(BOOL, f"icmp {'s' * (name not in ('eq', 'ne'))}{name} {a}, {b.text}")
        order = "u" if name == "ne" else "o"
        return self.value(MASK if a.type == LANES else BOOL, f"fcmp {order}{name} {a}, {b.text}")

    def select(self, truth: Scalar, a: Scalar, b: Scalar) -> Scalar:
        a, b = self.alike(a, b)
        return self.value(a.type, f"select {truth}, {a}, {b}")

    def intrinsic(self, name: str, x: Scalar) -> Scalar:
        x = x if x.type == LANES else self.converted(x, FLOAT)
        return self._external(f"llvm.{name}.{'v8' * (x.type == LANES)}f64", [x], "")

    def libm(self, name: str, args: list[Scalar]) -> Scalar:
        """`nobuiltin` stops LLVM from putting a formula of its own in the library's place."""
        return self._external(name, [self.converted(x, FLOAT) for x in args], "nobuiltin nounwind")

    def _external(self, symbol: str, args: list[Scalar], attributes: str) -> Scalar:
        kind = args[0].type
        self._declarations.add(
            f"declare {kind} @{symbol}({', '.join([kind] * len(args))}) {attributes}"
        )
        return self.value(kind, f"call {kind} @{symbol}({', '.join(map(str, args))})")
