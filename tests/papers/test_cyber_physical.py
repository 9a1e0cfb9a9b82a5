"""Qin, Huang and Wu: the figures of docs/publications.md, and the LMI with a reader's constants."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from support.harness import assert_holds, example, paper, printed_by
from support.plants import attacked_linear, first_state_measured, v, vehicle, w, within, x1, x2

import boundwise as bw

script = paper("cyber_physical")
A, C, M, L = script.A, script.C, script.M, script.L
INVERSE = np.linalg.inv(M)


def solved(design, *constants):
    """The LMI's least margin, P and L."""
    problem = design.problems.cooperative_lmi(*constants)
    problem.solve()
    diagonal, product = (np.array(problem.variables[name].value, ndmin=2) for name in ("P", "PL"))
    return problem.value, diagonal.ravel(), product / diagonal


def test_the_script(capsys, tmp_path):
    text, widths = printed_by("cyber_physical", capsys, tmp_path)
    assert widths["published, corrected"] == pytest.approx([9.904, 7.413], rel=1e-3)
    assert widths["Boundwise's default"] == pytest.approx([0.1, 0.853], rel=1e-3)
    assert text.count("cannot hold") == 2 and len([*tmp_path.glob("*.png")]) == 3


def test_the_printed_gain_is_for_the_papers_coordinates():
    design = bw.design(vehicle(), coordinates=M, gain=L, gain_in="coordinates")
    assert design.steady_width == pytest.approx([0.43, 2.21], abs=0.005)
    np.testing.assert_allclose(design.gains["L"], np.vstack([INVERSE @ L, L]), rtol=1e-9)
    assert design.comparison.names == ("x1", "x2", "x1 - x2", "x1 - 2*x2")
    assert bw.design(vehicle(), gain=L).steady_width == pytest.approx([1.04, 3.34], abs=0.005)
    truth = bw.simulate(vehicle(), 100, noise="corners")
    assert_holds(design.compile().run(truth.y), truth.x)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gain": L}, "needs a square matrix M in coordinates"),
        ({"gain": L, "coordinates": "sylvester"}, "needs a square matrix M"),
        ({"gain": L, "coordinates": [[1, 1]]}, "with 2 rows"),
        ({"coordinates": M}, "no gain is given"),
        ({"coordinates": M, "gain": [1, 2, 3]}, "a row for each row of coordinates"),
        ({"coordinates": M, "gain": pd.Series({"x2": 1.0, "x1": 2.0})}, "have no names"),
        ({"gain": L, "gain_in": "z"}, "gain_in must be one of"),
    ],
)
def test_a_gain_in_coordinates_is_checked(arguments, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        bw.design(vehicle(), **{"gain_in": "coordinates"} | arguments)


def test_the_sign_condition_holds_with_m_once_and_not_twice():
    once = (M @ A - L @ C) @ INVERSE
    assert once.min() > 0 and (M @ once @ INVERSE).min() == pytest.approx(-2.14, abs=0.005)
    assert (A - INVERSE @ L @ C).min() < 0  # So the example does need its M.


def test_the_positive_part_of_a_negative_gain_loses_the_state():
    gain, reading, noise_radius = -0.5, 1.0, 1.0
    assert gain * reading + max(gain, 0) * noise_radius == -0.5
    plant = bw.Plant({x1: 0}, outputs={"y": x1 + v}, noise=within(1, v), initial={x1: 0})
    assert_holds(bw.design(plant, gain=[gain]).compile().run([reading] * 3), np.zeros((3, 1)))


def test_the_printed_constants_break_the_lmi():
    first, _, _, fourth, fifth, _ = script.GAMMAS
    needed = (1 + 1 / first + fourth + fifth) * np.linalg.eigvalsh(script.PSI).max() ** 2
    assert needed == pytest.approx(99) and needed > 1 - script.DECAY
    design = bw.design(vehicle(), coordinates=M, window=1)
    assert solved(design, script.DECAY, script.GAMMAS, script.PSI)[0] > 0


def test_only_a_diagonal_p_keeps_the_order_of_nonnegative_vectors():
    weights, smaller, larger = np.array([[1, -0.9], [-0.9, 1]]), np.array([1, 0]), np.ones(2)
    assert (smaller @ weights @ smaller, larger @ weights @ larger) == pytest.approx((1, 0.2))


def test_the_limit_divides_by_the_decay():
    value = 0.0
    for _ in range(500):
        value = (1 - 0.1) * value + 1
    assert value == pytest.approx(10) and 1 / (1 - 0.1) < 1.12


def test_bounds_are_mapped_back_with_the_inverse():
    box = np.array([[2.0], [4.0]])
    assert script.times(np.array([[1 / 2]]), box).ravel().tolist() == [1, 2]
    assert script.times(np.array([[2]]), box).ravel().tolist() == [4, 8]


def test_the_split_into_increasing_parts_diverges():
    """Each bound of the nonlinearity then moves out by 0.05 times the width of its state."""
    growth = abs((M @ A - L @ C) @ INVERSE) + abs(M) @ (2 * 0.05 * abs(INVERSE))
    assert abs(np.linalg.eigvals(growth)).max() == pytest.approx(1.42, abs=0.005)


@pytest.mark.parametrize("change", [None, [[1, 0.2], [0, 1]]])
def test_a_gain_from_the_lmi_meets_the_printed_inequality(change):
    plant = first_state_measured(
        {
            x1: 1.1 * x1 + 0.1 * x2 + 0.02 * sp.sin(x2) + w,
            x2: 0.4 * x1 + 0.5 * x2 + 0.02 * sp.cos(x1),
        },
        within(0.01, w, v),
    )
    decay, gammas = 0.2, (0.3, 0.01, 0.01, 0.01, 0.01, 1)
    margin, diagonal, gain = solved(bw.design(plant, coordinates=change, window=1), decay, gammas)
    matrix = np.eye(2) if change is None else np.array(change)
    closed = (matrix @ [[1.1, 0.1], [0.4, 0.5]] - gain @ C) @ np.linalg.inv(matrix)
    assert margin < 0 and closed.min() > -1e-7

    def on_errors(a):
        return np.block([[a.clip(min=0), (-a).clip(min=0)], [(-a).clip(min=0), a.clip(min=0)]])

    slopes = np.array([[0, 0.02], [0.02, 0]])
    psi = np.block([[2 * slopes, slopes], [slopes, 2 * slopes]])
    psi = on_errors(matrix) @ psi @ on_errors(np.linalg.inv(matrix))
    h, p = np.kron(np.eye(2), closed), np.diag([*diagonal, *diagonal])
    schur = (decay - 1) * p + 1.32 * h.T @ p @ h + (1.02 + 1 / 0.3) * psi.T @ p @ psi
    assert np.linalg.eigvalsh(schur).max() < 0
    assert bw.design(plant, coordinates=matrix, gain=gain, gain_in="coordinates").certified


def test_the_lmi_of_a_scalar_plant_holds_just_where_it_should():
    """With A - L C = 0 it needs (1 + 1 / g1 + g4 + g5) (3 slope)^2 < 1 - decay."""
    design = bw.design(first_state_measured({x1: x1 + 0.1 * sp.sin(x1) + w}, within(1, w, v)))
    assert solved(design, 0.63, [1] * 6)[0] < 0 < solved(design, 0.65, [1] * 6)[0]


@pytest.mark.parametrize(
    ("model", "constants", "message"),
    [
        (vehicle, (1, [1] * 6), "decay must be below 1"),
        (vehicle, (0, [1] * 6), "decay must be positive"),
        (vehicle, (0.5, [1] * 5), "six positive numbers"),
        (vehicle, (0.5, [1] * 6, np.eye(2)), r"psi must have the shape \(4, 4\)"),
        (attacked_linear, (0.5, [1] * 6), "no unbounded input"),
        (lambda: example("predator_prey").plant, (0.5, [1] * 6), "'y3' is not"),
        (lambda: example("unicycle").plant, (0.5, [1] * 6), "for a single Plant"),
        (
            lambda: first_state_measured({x1: x1 - x2, x2: x2 + w}, within(1, w, v)),
            (0.5, [1] * 6),
            "no gain L makes A - L C nonnegative",
        ),
    ],
)
def test_the_lmi_refuses_what_it_is_not_for(model, constants, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        bw.design(model(), window=1).problems.cooperative_lmi(*constants)
