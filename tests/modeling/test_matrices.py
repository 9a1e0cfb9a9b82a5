"""A plant that is written with sympy matrices is the plant that its entries spell out."""

import numpy as np
import pytest
import sympy as sp

import boundwise as bw

Matrix = sp.ImmutableMatrix
X, W, V, U = (Matrix(sp.symbols(names)) for names in ("x:3", "w:3", "v:2", "u:1"))
K = Matrix(3, 3, sp.symbols("k:9"))
A, B, C = Matrix([[1, 2, 0], [0, 1, 3], [4, 0, 1]]) / 8, Matrix([1, 0, 0]), Matrix(2, 3, range(6))
LOWER, UPPER = [0, 1, 2], [3, 4, 5]
NEXT = A * X + B * U + W


def plant(dynamics=None, **changes):
    arguments = {
        "outputs": {"y": C * X + V},
        "inputs": [U],
        "noise": {W: (-1, 1), V: [(-1, 2), (-3, 4)]},
        "initial": {X: (Matrix(LOWER), Matrix(UPPER))},
    }
    return bw.Plant(dynamics or {X: NEXT}, **arguments | changes)


def by_hand(**changes):
    (x0, x1, x2), (w0, w1, w2), (v0, v1), (u0,) = X, W, V, U
    return bw.Plant(
        {x0: x0 / 8 + x1 / 4 + u0 + w0, x1: x1 / 8 + 3 * x2 / 8 + w1, x2: x0 / 2 + x2 / 8 + w2},
        outputs={"y[0]": x1 + 2 * x2 + v0, "y[1]": 3 * x0 + 4 * x1 + 5 * x2 + v1},
        inputs=[u0],
        noise={w0: (-1, 1), w1: (-1, 1), w2: (-1, 1), v0: (-1, 2), v1: (-3, 4)},
        **{"initial": {x0: (0, 3), x1: (1, 4), x2: (2, 5)}} | changes,
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"dynamics": {X: list(NEXT)}},
        {"dynamics": {X: np.array(NEXT)}},
        {"dynamics": {X[:2, :]: NEXT[:2, :], X[2]: NEXT[2]}},
        {"dynamics": {X: K * X + B * U + W}, "parameters": {K: A}},
        {"dynamics": {X: K * X + B * U + W}, "parameters": {K: np.array(A, float)}},
        {"dynamics": {X: K * X + B * U + W}, "parameters": {K: A.tolist()}},
        {"outputs": C * X + V},
        {"inputs": U},
        {"initial": {X: (LOWER, UPPER)}},
        {"initial": {X: (np.array(LOWER), np.array(UPPER))}},
        {"initial": {X: [*zip(LOWER, UPPER, strict=True)]}},
        {"initial": {X: np.c_[LOWER, UPPER]}},
    ],
)
def test_each_spelling_is_the_plant_written_by_hand(changes):
    assert plant(**changes)._system.digest == by_hand()._system.digest


def test_one_number_may_be_the_end_of_every_entry():
    expected = by_hand(initial={x: (0, upper) for x, upper in zip(X, UPPER, strict=True)})
    assert plant(initial={X: (0, Matrix(UPPER))})._system.digest == expected._system.digest


def test_an_uncertain_matrix_has_a_range_for_each_entry():
    lower = np.arange(9).reshape(3, 3)
    system = plant({X: K * X + B * U + W}, parameters={K: (lower, lower + 1)})._system
    ranges = {variable.name: ends for variable, ends in system.parameters.items()}
    assert ranges == {f"k{i}": (i, i + 1) for i in range(9)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": {X: C * X}}, r"'x2' has the shape \(3, 1\), but its equations.*\(2, 1\)"),
        ({"dynamics": [*NEXT]}, "a dict with the states as its keys"),
        ({"dynamics": {X: NEXT, X[0]: 0}}, "dynamics has two entries for 'x0'"),
        ({"initial": {X: (0, 1), X[1]: (0, 2)}}, "initial has two entries for 'x1'"),
        ({"initial": {X: [(0, 1), (0, 2)]}}, "its ranges have 2"),
        ({"initial": {X: (Matrix([0, 1]), Matrix(UPPER))}}, r"its ends have the shape \(2, 1\)"),
        ({"noise": {W: (-1, 1), V: ((-2, -1), (1, 2))}}, "could be two ranges, or all lower ends"),
        ({"noise": {W: (-1, 1), V: np.array([1, 2])}}, "could be one range or two values"),
        ({"parameters": {K: Matrix(9, 1, range(9))}}, r"its values have the shape \(9, 1\)"),
        ({"outputs": {"y": C * X + V, "y[0]": X[0]}}, r"two entries for 'y\[0\]'"),
        ({"outliers": {"y": bw.Outliers(1, 5)}}, r"There are: 'y\[0\]', 'y\[1\]'"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        plant(**changes)
