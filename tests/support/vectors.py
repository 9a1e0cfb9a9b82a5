"""The IEEE 1788 test vectors, and the kernels that answer them, for any back end."""

import json
import math
from dataclasses import dataclass

from boundwise.modeling.arithmetic import elementary as el
from boundwise.modeling.arithmetic import intervals as iv
from support.public_data import data_file

KERNELS = {
    "add": iv.add,
    "sub": iv.subtract,
    "mul": iv.multiply,
    "recip": iv.reciprocal,
    "sqr": iv.square,
    "sqrt": iv.square_root,
    "pow": el.real_power,
    "exp": el.exponential,
    "log": el.logarithm,
    "sin": el.sine,
    "cos": el.cosine,
    "tan": el.tangent,
    "asin": el.arcsine,
    "acos": el.arccosine,
    "atan": el.arctangent,
    "atan2": el.angle,
    "sinh": el.hyperbolic_sine,
    "cosh": el.hyperbolic_cosine,
    "tanh": el.hyperbolic_tangent,
    "abs": iv.magnitude,
    "min": iv.least,
    "max": iv.greatest,
    "sign": iv.signum,
}
OPERATIONS = (*KERNELS, "div", "pown")


@dataclass(frozen=True)
class Vector:
    op: str
    args: tuple  # Intervals, and a whole exponent for pown.
    result: tuple[float, float] | None  # The tightest; None is the empty set.
    line: int


def load_vectors(op: str) -> list[Vector]:
    """Those of one operation, less the ones with an empty argument, which no kernel is given."""

    def read(item):
        return tuple(map(float.fromhex, item)) if isinstance(item, list) else item

    vectors = []
    for name in ("libieeep1788_elem", "atan2"):
        for line in data_file(f"itf1788/{name}.jsonl").read_text().splitlines():
            case = json.loads(line)
            if case["op"] == op and None not in case["args"]:
                args = tuple(map(read, case["args"]))
                vectors.append(Vector(op, args, read(case["result"]), case["line"]))
    return vectors


def answer(vector: Vector, compute):
    """Evaluate a vector as the graph would, through ``compute(kernel, *args)``."""
    if vector.op == "div":
        return compute(iv.multiply, vector.args[0], compute(iv.reciprocal, vector.args[1]))
    if vector.op != "pown":
        return compute(KERNELS[vector.op], *vector.args)
    base, n = vector.args
    if n == 0:
        return 1.0, 1.0
    result = compute(iv.odd_power if n % 2 else iv.even_power, base, abs(n))
    return compute(iv.reciprocal, result) if n < 0 else result


def encloses(enclosure, vector: Vector) -> bool:
    """Where the result is empty any interval will do, but never NaN."""
    low, high = vector.result or (math.inf, -math.inf)
    return enclosure[0] <= low and high <= enclosure[1] and enclosure[0] <= enclosure[1]
