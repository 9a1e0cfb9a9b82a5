"""The syntheses, coordinates and gains of a lone observer, against independent linear programs."""

import math
import re
from dataclasses import dataclass

import numpy as np
import picos
import pytest
import sympy as sp
from support import plants
from support.harness import ROOT, assert_holds
from support.plants import d1, d2, first_state_measured, v, w, w1, w2, within, x1, x2, x3

import boundwise as bw
from boundwise.observers.solvers.semidefinite import solve_semidefinite
from boundwise.observers.synthesis import lmis

GAIN = [0.5038, -0.05]
COORDINATES = [[1, -1], [1, -2]]


@dataclass
class Matrices:
    """x+ = a x + terms phi(x) + w, y = x1 + v. Each phi_j has range 2, and slope 1 in x_j."""

    a: list
    terms: list
    dw: list
    dv: float


COS, SIN = math.cos(0.1), math.sin(0.1)
MATRICES = {
    "vehicle": Matrices([[1, 0.096], [0, 0.923]], [[0.05, 0], [0, 0.05]], [0.1, 0.1], 0.1),
    "oscillator": Matrices([[COS, SIN], [-SIN, COS]], [[0, 0], [0, 0]], [0.02, 0.02], 0.1),
    "coarse_pendulum": Matrices(
        [[1, 0.05], [0, 0.975]], [[0, 0], [-0.4905, 0]], [0.002, 0.02], 0.04
    ),
}


def gain_program(name, l1=False, luenberger=False):
    """The LP in the gains N and L, written without any of our code. Its optimum, and L."""
    given, problem = MATRICES[name], picos.Problem()

    def size(expression):
        slack = picos.RealVariable(f"slack{len(problem.constraints)}", expression.shape)
        problem.require(expression <= slack, -expression <= slack)
        return slack

    p, update, gain = (picos.RealVariable(name, 2) for name in "pNL")
    by_slope = picos.RealVariable("Ks", (2, 2))
    c = picos.Constant([[1, 0]], shape=(1, 2))
    t = picos.diag(p) - update * c
    growth = size(t * np.array(given.a) - gain * c) + size(by_slope)
    by_range = size(t * np.array(given.terms, dtype=float) - by_slope)
    columns = size(t) * np.diag(given.dw) & (size(gain) & size(update)) * given.dv & by_range * 2
    ones = picos.Constant([1, 1])
    problem.require(p >= 0, p - growth.T * ones >= 1, *[update == 0] * luenberger)
    problem.minimize = picos.max(columns.T * ones) if l1 else picos.sum(columns)
    problem.solve(solver="cvxopt")
    return problem.value, np.ravel(gain.value) / np.ravel(p.value)


def assert_contains(design, plant, steps=40, **more):
    truth = bw.simulate(plant, steps, noise="corners", **more)
    bounds = design.compile().run(truth.y)
    assert_holds(bounds, truth.x, truth.d if "d" in more else None)
    return bounds


def unmeasured(dynamics, noise, **more):
    return bw.Plant(
        dynamics,
        outputs={"y": v},
        noise=noise | within(1, v),
        initial=within(1, *dynamics),
        **more,
    )


@pytest.mark.parametrize(
    ("name", "gamma"), [("vehicle", 1.2984), ("oscillator", 1.4289), ("coarse_pendulum", 0.9742)]
)
def test_hinf_gamma(name, gamma):
    design = bw.design(getattr(plants, name)(), synthesis="hinf")
    assert design.certified and design.report.window == 1
    assert design.report.figures["gamma"] == pytest.approx(gamma, abs=1e-4)


@pytest.mark.parametrize("name", MATRICES)
def test_l1_gamma_is_that_of_an_independent_program(name):
    design = bw.design(getattr(plants, name)(), synthesis="l1")
    assert design.certified
    assert design.report.figures["gamma"] == pytest.approx(gain_program(name, l1=True)[0], rel=1e-5)


@pytest.mark.parametrize("synthesis", ["l1", "hinf", "ultimate"])
def test_a_synthesis_is_sound_and_no_narrower_than_the_default(synthesis):
    plant = plants.vehicle()
    design = bw.design(plant, synthesis=synthesis)
    assert (design.steady_width >= bw.design(plant, window=1).steady_width * (1 - 1e-9)).all()
    assert (assert_contains(design, plant, 100).width[-1] <= design.steady_width + 1e-9).all()


@pytest.mark.parametrize("synthesis", ["l1", "hinf"])
def test_a_huge_unknown_input_cancels_whatever_the_solvers_tolerance(synthesis):
    plant = plants.attacked_linear()
    design = bw.design(plant, synthesis=synthesis)
    attack = np.random.default_rng(0).uniform(-1e9, 1e9, (40, 2))
    bounds = assert_contains(design, plant, d=attack)
    assert design.certified and (bounds.width[-1] <= design.steady_width + 1e-3).all()


@pytest.mark.parametrize("synthesis", ["l1", "hinf", "ultimate"])
def test_an_infeasible_problem_is_unproved_and_sound(synthesis):
    plant = plants.triple_integrator()
    design = bw.design(plant, synthesis=synthesis)
    assert not design.certified and not design.report.figures
    assert design.steady_width == pytest.approx([0.1, math.inf, math.inf])
    assert "may still exist" in design.report.conditions["stability"].detail
    assert_contains(design, plant, 15)


@pytest.mark.parametrize("synthesis", ["l1", "hinf"])
@pytest.mark.parametrize("more", [{"window": 4}, {"coordinates": "sylvester"}])
def test_windows_and_directions_lower_gamma(synthesis, more):
    plain, richer = (
        bw.design(plants.oscillator(), synthesis=synthesis, **options) for options in ({}, more)
    )
    assert richer.certified
    assert richer.report.figures["gamma"] < 0.5 * plain.report.figures["gamma"]


@pytest.mark.parametrize("synthesis", ["l1", "hinf", "ultimate"])
def test_figures_are_proportional_to_the_noise(synthesis):
    def figure(scale):
        noise = within(0.01 * scale, w1, w2) | within(0.05 * scale, v)
        plant = first_state_measured({x1: x1 + 0.1 * x2 + w1, x2: x2 + w2}, noise)
        [value] = bw.design(plant, synthesis=synthesis).report.figures.values()
        return value

    assert figure(1e-9) * 1e9 == pytest.approx(figure(1e6) / 1e6, rel=1e-5)
    assert figure(0) < 1e-20


def test_states_in_very_different_units():
    """x2 is a speed from two positions 0.1 apart, so its width is (0.1 + 0.1 + 0.02) / 0.1 + 0.02."""
    plant = first_state_measured(
        {x1: x1 + 1e-6 * x2 + w1, x2: x2 + 1e5 * w2}, within(0.01, w1, w2) | within(0.05, v)
    )
    design = bw.design(plant, synthesis="ultimate")
    assert design.report.figures["ultimate_bound"] == pytest.approx(2.22e5, rel=1e-3)


def test_dependent_cancellations_and_twin_sensors():
    plant = bw.Plant(
        {x1: x1 + 0.1 * x2 + d1 + d2, x2: 0.5 * x2 + w, x3: x3 / 2},
        outputs={"a": x1, "b": x1},
        unknown_inputs=[d1, d2],
        noise=within(1, w),
        initial=within(1, x1, x2, x3),
    )
    design = bw.design(plant, synthesis="hinf")
    assert design.report.figures["gamma"] == pytest.approx(2 / (1 - 0.5), rel=1e-5)


def test_the_ultimate_bound_lies_above_the_certified_widths():
    """The published constants violate the published LMI, but the vehicle does have a bound."""
    design = bw.design(plants.vehicle(), synthesis="ultimate")
    assert np.linalg.norm(design.steady_width) <= design.report.figures["ultimate_bound"] <= 2.91


def test_the_ultimate_bound_divides_by_the_decay_and_not_by_its_complement():
    design = bw.design(unmeasured({x1: 0.9 * x1 + w}, within(0.5, w)), synthesis="ultimate")
    assert 10 <= design.report.figures["ultimate_bound"] <= 10.05


@pytest.mark.parametrize(
    ("name", "square", "bank"),
    [
        ("vehicle", [0.501, 2.377], [0.1, 1.699]),
        ("oscillator", [0.208, 0.799], [0.1, 0.513]),
        ("triple_integrator", [0.316, 1.918, 1.633], [0.1, 1.120, 1.242]),
        ("coarse_pendulum", [0.084, 0.704], [0.04, 0.416]),
    ],
)
def test_sylvester_directions_beat_the_best_square_transformation(name, square, bank):
    widths = bw.design(getattr(plants, name)(), window=1, coordinates="sylvester").steady_width
    assert (widths <= square).all()
    assert widths == pytest.approx(bank, abs=1e-3)


def test_sylvester_directions_with_unknown_inputs():
    plant = plants.attacked_linear()
    design = bw.design(plant, window=1, coordinates="sylvester")
    assert (design.steady_width <= bw.design(plant, window=1).steady_width * (1 + 1e-6)).all()
    assert_contains(design, plant, 20, d=np.full((20, 2), 1e6))


@pytest.mark.parametrize("kind", [list, np.array, sp.Matrix])
def test_a_matrix_of_coordinates_can_make_widths_settle(kind):
    """z = M x obeys z+ = diag(0.9, 0.5) z + M w, while |A| has a spectral radius above 1."""
    plant = unmeasured({x1: 1.3 * x1 - 0.8 * x2 + w, x2: 0.4 * x1 + 0.1 * x2}, within(0.5, w))
    assert not bw.design(plant, window=1).certified
    design = bw.design(plant, window=1, coordinates=kind([[1, -1], [1, -2]]))
    # The widths of z are 10 and 2; x+ = (1.8 z1 - 0.5 z2 + w, 0.9 z1 - 0.5 z2).
    assert (design.steady_width <= np.array([20, 10]) * (1 + 1e-9)).all()
    assert_contains(design, plant)


@pytest.mark.parametrize(
    ("name", "widths"),
    [
        ("vehicle", [0.473, 2.597]),
        ("oscillator", [0.719, 6.002]),
        ("coarse_pendulum", [2.044, 40.04]),
    ],
)
def test_the_best_luenberger_gain_is_verified(name, widths):
    total, gain = gain_program(name, luenberger=True)
    design = bw.design(getattr(plants, name)(), gain=gain)
    assert design.steady_width == pytest.approx(widths, rel=2e-3)
    assert design.steady_width.sum() == pytest.approx(total, rel=1e-4)


@pytest.mark.parametrize("coordinates", [None, COORDINATES])
def test_a_gain_for_the_states_stays_so_beside_coordinates(coordinates):
    plant, given = plants.vehicle(), MATRICES["vehicle"]
    design = bw.design(plant, gain=GAIN, coordinates=coordinates)
    # sin x1 is bounded by its slope and cos x2, whose argument is wide, by its range.
    growth = abs(np.array(given.a) - np.outer(GAIN, [1, 0])) + np.diag([0.05, 0])
    expected = np.linalg.solve(np.eye(2) - growth, 0.1 + 0.1 * np.abs(GAIN) + [0, 0.1])
    assert (design.steady_width <= expected * (1 + 1e-9)).all()
    assert coordinates or design.steady_width == pytest.approx(expected)
    assert (assert_contains(design, plant, 200).width[-1] <= expected).all()


def test_a_negative_gain_weighs_the_noise_by_its_magnitude():
    plant = first_state_measured({x1: w}, within(1, v) | within(0.25, w))
    design = bw.design(plant, gain=[[-0.5]])
    assert design.steady_width == pytest.approx([(0.5 + 0.5 * 2) / (1 - 0.5)])
    assert_contains(design, plant)


def test_an_unstable_gain_is_unproved_with_its_spectral_radius():
    plant, gain = plants.oscillator(), [3, 0.5]
    design = bw.design(plant, gain=gain)
    growth = abs(np.array(MATRICES["oscillator"].a) - np.outer(gain, [1, 0]))
    radius = abs(np.linalg.eigvals(growth)).max()
    assert not design.certified
    assert design.report.figures["spectral_radius"] == pytest.approx(radius)
    assert f"spectral radius is {radius:.5g}" in design.report.conditions["stability"].detail
    assert_contains(design, plant, 15)


@pytest.mark.parametrize(("form", "growth"), [("centered", 0.4 + 0.1), ("jss", 0.5 + 0.2)])
def test_the_forms_split_a_term_at_the_middle_or_at_an_end_of_its_slopes(form, growth):
    """0.1 sin has slopes in [-0.1, 0.1]; the JSS split takes an end, and leaves 0.2."""
    plant = unmeasured({x1: 0.4 * x1 + 0.1 * sp.sin(x1) + w}, within(0.005, w))
    design = bw.design(plant, window=1, form=form)
    assert design.steady_width == pytest.approx([0.01 / (1 - growth)], rel=1e-5)
    assert_contains(design, plant)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"synthesis": "h2"}, "synthesis must be one of .*'hinf'.*not 'h2'"),
        ({"synthesis": "cpdn"}, "synthesis must be one of .* for a plant"),
        ({"synthesis": ["l1"]}, "synthesis must be one of"),
        ({"form": "centred"}, "form must be one of 'centered', 'jss'"),
        ({"window": 0}, "window.*at least 1"),
        ({"window": 2.5}, "window.*whole number"),
        ({"window": 10**6}, "the window has 1000000 steps"),
        ({"coordinates": "modal"}, "coordinates.*'sylvester'"),
        ({"coordinates": [[1, 2], [2, 4]]}, "coordinates is singular: its rank is 1"),
        ({"coordinates": [[0.1, 0.3], [1, 3]]}, "coordinates is singular"),
        ({"coordinates": [[1, sp.sqrt(2)], [sp.sqrt(2), 2]]}, "coordinates is singular"),
        ({"coordinates": [[1, 2, 3]]}, r"coordinates must have the shape \(rows, 2\)"),
        ({"coordinates": [[1, 2], [3]]}, "coordinates must have the shape"),
        ({"coordinates": [np.eye(2), np.ones((2, 3))]}, "coordinates must"),
        ({"coordinates": [[1, math.nan]]}, "an entry of coordinates must be a finite real"),
        ({"gain": [[1, 2]]}, r"gain must have the shape \(2, 1\).*\(1, 2\)"),
        ({"gain": 0.5}, "gain must have the shape"),
        ({"gain": [1, x1]}, "an entry of gain"),
        ({"gain": [1, "2"]}, "an entry of gain"),
        ({"gain": [1, 0], "window": 4}, "gain fixes a one-step observer"),
        ({"gain": [1, 0], "synthesis": "l1"}, "gain fixes a one-step observer"),
        ({"synthesis": "hinf", "window": 200}, "synthesis='hinf' has .* variables; the limit is"),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        bw.design(plants.vehicle(), **arguments)


@pytest.mark.parametrize("synthesis", ["hinf", "ultimate"])
def test_a_failed_solver_is_refused_by_the_name_of_the_synthesis(synthesis, monkeypatch):
    def fail(*args, **options):
        raise ArithmeticError("domain error")

    monkeypatch.setattr(picos.Problem, "solve", fail)
    with pytest.raises(bw.BoundwiseError, match=f"synthesis='{synthesis}'.*domain error"):
        bw.design(first_state_measured({x1: x1 + w}, within(0.123, v, w)), synthesis=synthesis)


@pytest.mark.parametrize("synthesis", ["l1", "hinf", "ultimate"])
def test_a_relation_that_cannot_be_emitted_is_not_blamed_on_the_solver(synthesis):
    """Every relation needs the noise's coefficient of 1e35, which is beyond what a step holds."""
    plant = unmeasured({x1: 0.5 * x1 + 1e35 * w}, within(1e-35, w))
    design = bw.design(plant, synthesis=synthesis)
    assert not design.report.figures
    assert design.steady_width[0] == np.inf


def test_a_figure_comes_from_the_relations_and_not_from_the_solver(monkeypatch):
    def boastful(program):
        optimum = solve_semidefinite(program)
        optimum.values[list(program.objective)] /= 100
        return optimum

    monkeypatch.setattr(lmis, "solve_semidefinite", boastful)
    plant = unmeasured({x1: 0.5 * x1 + w}, within(0.321, w))
    for synthesis in ("hinf", "ultimate"):
        [figure] = bw.design(plant, synthesis=synthesis).report.figures.values()
        assert 1 - 1e-9 <= figure / (0.642 / (1 - 0.5)) <= 1.005


def test_the_examples_in_the_docs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs/synthesis.md").read_text(), {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    assert names["problem"].value == pytest.approx(names["design"].report.figures["gamma"], 1e-5)
