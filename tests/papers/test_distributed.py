"""Khajenejad, Brown and Martinez: Algorithm 1, Theorem 4, and the figures of docs/publications.md."""

import math

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy.optimize import linprog
from support.harness import assert_holds, example, printed_by
from support.plants import d1, v, w, within, x1
from support.public_data import data_file

import boundwise as bw


def widths_of(design):
    return np.array([*design.steady_width.values()])


def test_the_script(capsys, tmp_path):
    text, widths = printed_by("distributed", capsys, tmp_path, "--steps", "100")
    assert "Theorem 3, corrected: the certified widths sum to 3.336" in text
    assert "Theorem 4, corrected: the certified widths sum to 3.20" in text
    assert "Boundwise's default: the certified widths sum to 3.1346" in text
    assert len(widths) == 4 and len([*tmp_path.glob("*.png")]) == 2


def least_row_sum(sensors, state):
    """(28) for one row of the unicycle, over Gamma, L and a slack for each absolute value."""
    c, unit = np.array([row for row, _ in sensors]), np.eye(4)[state]
    none = 0 * c.T
    # T = unit - Gamma C must cancel the inputs. The terms are T A - L C with A = I, and T.
    terms, slack = np.block([[-c.T, -c.T], [-c.T, none]]), np.eye(8)
    result = linprog(
        np.r_[np.zeros(2 * len(c)), np.ones(4), 0.02, 0.02, 0, 0],
        A_ub=np.block([[terms, -slack], [-terms, -slack]]),
        b_ub=np.r_[-unit, -unit, unit, unit],
        A_eq=np.hstack([c.T, none, np.zeros((4, 8))])[2:],
        b_eq=unit[2:],
        bounds=(None, None),
    )
    return result.fun


@pytest.mark.parametrize("sensors", [4, 3, 2])
def test_algorithm_1_gives_the_sets_of_an_independent_program(sensors):
    design = bw.design(example("unicycle").unicycle(sensors), window=1)
    for agent, rows in example("unicycle").SENSORS.items():
        expected = [f"x{i + 1}" for i in range(4) if least_row_sum(rows[:sensors], i) < 1]
        assert list(design.cpdn_sets[agent]) == list(design.agent(agent).cpdn_sets) == expected
    assert design.report.conditions["cpdn"].holds is (sensors > 2)


def test_only_a_network_has_sets():
    with pytest.raises(bw.BoundwiseError, match="only a Network has agents"):
        _ = bw.design(example("vehicle").plant, window=1).cpdn_sets


@pytest.mark.parametrize(("sensors", "total"), [(4, 1.3945), (3, 3.1687), (2, 16.825)])
def test_theorem_4_is_no_wider_than_the_first_stage(sensors, total, tmp_path):
    network = example("unicycle").unicycle(sensors)
    first, second = (bw.design(network, synthesis=name) for name in ("cpdn", "cpdn_width"))
    assert (widths_of(second) <= widths_of(first) * (1 + 1e-12)).all()
    for agent, states in second.cpdn_sets.items():
        rows = [second.comparison[agent].names.index(state) for state in states]
        assert (second.comparison[agent].M[rows].sum(axis=1) < 1).all()

    # The agents reach, one relation at a time, the optimum of the central program.
    problem = second.problems["cpdn_width"]
    problem.solve()
    figures = [problem.value, widths_of(second).sum(), second.report.figures["total_width"]]
    assert figures == pytest.approx([total] * 3, rel=1e-4)
    truth = bw.simulate(network, 20, d=example("unicycle").d, noise="corners")
    for agent in second.compile().run(truth.y).agents.values():
        assert_holds(agent, truth.x, truth.d)


def test_the_least_noise_term_can_widen_a_hundredfold():
    """x+ = x + w and y = x + v, with widths 0.1 and 1: the least b leaves M at its limit."""
    gains = [(g, gain) for g in np.linspace(0, 1, 101) for gain in np.linspace(0, 1, 1001)]
    rows = [((1 - g) * 0.1 + g + gain, abs(1 - g - gain)) for g, gain in gains]
    b, m = min(row for row in rows if row[1] <= 0.999 + 1e-12)
    assert b / (1 - m) == pytest.approx(101)
    plant = bw.Plant(
        {x1: x1 + w},
        outputs={"y": x1 + v},
        noise=within(0.05, w) | within(0.5, v),
        initial=within(1, x1),
    )
    network = bw.Network(plant, sensors={"a": ["y"], "b": []}, hears={"a": [], "b": ["a"]})
    for stage in ("cpdn", "cpdn_width"):
        assert widths_of(bw.design(network, synthesis=stage)) == pytest.approx(1)


def test_the_projector_and_the_sign_of_the_input_estimate():
    plant = bw.Plant({x1: x1 / 2 + d1}, outputs={"y": x1}, unknown_inputs=[d1], initial={x1: 2})
    design = bw.design(plant, window=1)
    assert [design.gains[name].item() for name in ("T", "L", "Gamma")] == [0, 0, 1]
    assert design.compile().run([2, 4]).input_lower[0] == pytest.approx([3])


def test_the_printed_corner_and_slope_rules_fail_on_a_sine():
    remainder = [math.sin(x) - x for x in (0, 1)]  # Its upper slope is 0, and sgn(0) is 1.
    assert remainder == pytest.approx([0, -0.1585], abs=5e-5)
    assert bw.jss_decomposition(sp.sin(x1), {x1: (0, 7)}).signs.item() == 1
    lower, upper = (end.item() for end in bw.jacobian_bounds([sp.sin(x1)], {x1: (0, 7)}))
    assert (max(upper, 0) - max(-lower, 0), upper - lower) == pytest.approx((0, 2))


def test_the_printed_milp_accepts_two_blind_agents():
    """Each takes x1 from the first and x2 from the second, and scales the unused rows up."""
    a, scales = np.kron(np.eye(2), [[0, 2], [2, 0]]), np.diag([1, 10, 10, 1])
    selection = np.eye(4)[[0, 3, 0, 3]]
    assert ((selection @ scales @ a - scales).sum(axis=0) < 0).all()
    assert abs(np.linalg.eigvals(selection @ a)).max() == pytest.approx(2)


def test_a_spectral_radius_is_no_norm():
    matrix = np.array([[0.5, 10], [0, 0.5]])
    assert 1 / (1 - abs(np.linalg.eigvals(matrix)).max()) == pytest.approx(2)
    assert np.linalg.solve(np.eye(2) - matrix, np.ones(2)) == pytest.approx([42, 2])


def test_many_buses_hear_no_angle_sensor():
    branches, machines = (pd.read_csv(data_file(f"ieee145/{n}.csv")) for n in ("branch", "dynamic"))
    ends = branches[["from_bus", "to_bus"]].to_numpy()
    near = {*machines.bus, *ends[np.isin(ends, machines.bus).any(axis=1)].ravel()}
    assert len({*ends.ravel()} - near) == 65
