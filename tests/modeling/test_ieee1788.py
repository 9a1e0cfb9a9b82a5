"""The interval kernels against the test vectors of IEEE 1788."""

import math

import pytest
from support.vectors import OPERATIONS, answer, encloses, load_vectors

from boundwise.modeling.inclusion.forms import at_once

# How far an end may lie beyond the tightest, in units of 2^-52 of its size. See docs/analysis.md.
MARGINS = dict.fromkeys(OPERATIONS, 18)
MARGINS |= dict.fromkeys(["abs", "min", "max", "sign"], 0)
MARGINS |= dict.fromkeys(["add", "sub", "mul", "recip", "sqr", "sqrt"], 2)
MARGINS |= {"div": 4, "sin": 10, "cos": 10}


@pytest.mark.parametrize("op", OPERATIONS)
def test_every_vector_is_enclosed(op):
    vectors = load_vectors(op)
    assert vectors
    assert [vector for vector in vectors if not encloses(answer(vector, at_once), vector)] == []


def is_ordinary(vector):
    """Finite, of moderate size, and not on the edge of a domain or within rounding of a pole."""
    if vector.result is None:
        return False
    ends = [
        end
        for operand in (*vector.args, vector.result)
        if type(operand) is tuple
        for end in operand
    ]
    if not all(end == 0 or 1e-100 < abs(end) < 1e100 for end in ends):
        return False
    first, last = vector.args[0], vector.args[-1]
    if vector.op in ("sin", "cos", "tan"):
        return max(map(abs, ends)) < 2**20
    if vector.op == "atan2":
        return not (first[0] <= 0 <= first[1] and last[0] <= 0 <= last[1])
    if vector.op == "div":
        return not last[0] <= 0 <= last[1]
    return vector.op != "pow" or first[0] > 0


@pytest.mark.parametrize("op", OPERATIONS)
def test_ordinary_vectors_are_nearly_tightest(op):
    vectors = list(filter(is_ordinary, load_vectors(op)))
    assert vectors
    for vector in vectors:
        units = 2 * abs(vector.args[1]) + 2 if op == "pown" else MARGINS[op]
        for computed, tightest in zip(answer(vector, at_once), vector.result, strict=True):
            size = 1.0 if op in ("sin", "cos") else abs(tightest)
            assert abs(computed - tightest) <= units * math.ulp(1.0) * size + 2.0**-498, vector
