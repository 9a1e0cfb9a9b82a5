"""Simulated truths against exact arithmetic and closed forms, and the example plants."""

import math
import runpy
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from support.public_data import REPOSITORY, data_file

import boundwise as bw

pytestmark = pytest.mark.filterwarnings("error::boundwise.BoundwiseWarning")

x, z, u, u2, d, e, w, v, p = sp.symbols("x z u u2 d e w v p")


def scalar(next_x, build=bw.Plant, **rest):
    return build({x: next_x}, **{"outputs": {"y": x}, "initial": {x: (-10, 10)}} | rest)


def ode(derivative, **rest):
    return scalar(derivative, bw.Plant.continuous, dt=0.1, **rest)


def example(name):
    return runpy.run_path(str(REPOSITORY / "examples" / f"{name}.py"))


def test_arrays_are_time_first_and_never_squeezed():
    model = scalar(x + u, inputs=[u], dt=0.5)
    truth = bw.simulate(bw.Network(model, sensors={"a": ["y"]}, hears={}), 3, u=[1, 2, 4], x0=[0])
    assert truth.x.tolist() == truth.y.tolist() == [[0], [1], [3]]
    assert (truth.u.shape, truth.d.shape) == ((3, 1), (3, 0))
    assert (truth.states, truth.outputs, truth.inputs, truth.dt) == (("x",), ("y",), ("u",), 0.5)


def test_only_the_result_is_rounded_even_beside_huge_signals():
    model = bw.Plant(
        {x: 0.1 * z + d, z: x - e + 0.3},
        outputs={"y": x - e},
        unknown_inputs=[d, e],
        initial={x: 0.1, z: 0.7},
    )
    attack = np.random.default_rng(0).uniform(-1e15, 1e15, 40)
    echo = np.append(0, attack[:-1])
    truth = bw.simulate(model, 40, d={d: attack, "e": echo})
    a, b = Fraction("0.1"), Fraction("0.7")
    for k in range(40):
        assert truth.x[k].tolist() == [float(a), float(b)]
        assert truth.y[k, 0] == float(a - Fraction(echo[k]))
        a, b = b / 10 + Fraction(attack[k]), a - Fraction(echo[k]) + Fraction("0.3")


def test_corner_noise_is_at_the_exact_ends():
    model = scalar(x, outputs={"y": 10**20 * (v - sp.Rational(1, 10))}, noise={v: (0.1, 0.3)})
    truth = bw.simulate(model, 50, noise="corners")
    assert set(truth.y[:, 0].round(9)) == {0, 2e19}
    assert abs(truth.x[0, 0]) == 10


def test_noise_is_drawn_at_each_step_and_a_parameter_once():
    model = scalar(w, outputs={"y": p}, noise={w: (2, 3)}, parameters={p: (4, 5)})
    truth = bw.simulate(model, 500, seed=1)
    assert 2 <= truth.x[1:].min() < 2.05 and 2.95 < truth.x[1:].max() <= 3
    assert len(set(truth.y[:, 0])) == 1 and 4 < truth.y[0, 0] < 5
    assert_array_equal(bw.simulate(model, 500, seed=1).x, truth.x)
    assert (bw.simulate(model, 500, seed=2).x != truth.x).all()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (None, [[0, 1]] * 3),
        (2, [[2, 2]] * 3),
        ([3, 2], [[3, 2]] * 3),
        ([[1, 2], [3, 4], [5, 6]], [[1, 2], [3, 4], [5, 6]]),
        (lambda k: (k, k + 1), [[0, 1], [1, 2], [2, 3]]),
        (lambda k, state: (state[0] + 1, 1), [[1, 1], [2, 1], [4, 1]]),
        ({u: np.negative}, [[0, 1], [-1, 1], [-2, 1]]),
        ({"u2": [1, 2, 3], u: 7}, [[7, 1], [7, 2], [7, 3]]),
    ],
)
def test_forms_of_a_signal(given, expected):
    model = scalar(x + u, inputs=[u, u2], domain={u2: (1, 9)})
    assert bw.simulate(model, 3, u=given, x0={x: 0}).u.tolist() == expected


@pytest.mark.parametrize("ends", [(-math.inf, math.inf), (5, math.inf), (-math.inf, -1e30)])
def test_an_infinite_initial_box_gives_a_finite_start(ends):
    start = bw.simulate(scalar(x, initial={x: ends}), 1, noise="corners").x[0, 0]
    assert math.isfinite(start) and ends[0] <= start <= ends[1]


def test_periodic_outputs_wrap():
    truth = bw.simulate(scalar(x + 100, periods={"y": 360}), 5, x0=[0])
    assert truth.y[:, 0].tolist() == [0, 100, -160, -60, 40]


FUNCTIONS = [
    *(f(z) for f in (sp.sin, sp.cos, sp.tan, sp.asin, sp.acos, sp.atan, sp.exp, sp.log, sp.sqrt)),
    *(f(z) for f in (sp.sinh, sp.cosh, sp.tanh, sp.asinh, sp.atanh)),
    *(f(z - 1) for f in (sp.Abs, sp.sign, sp.Heaviside)),
    sp.acosh(z + 1),
    sp.atan2(z, z - 1),
    sp.Min(z, 0.2) + 3 * sp.Max(z, 0.2),
    z**2 + z**3 + z**4 + 1 / z + z**1.7 + 2**z,
    sp.Piecewise((sp.sqrt(z - 1), z > 1), (z, True)),
]


@pytest.mark.parametrize("expression", FUNCTIONS, ids=str)
def test_each_operation_has_sympys_value(expression):
    expected = float(expression.subs(z, sp.Rational(3, 8)).evalf(30))
    arguments = {"inputs": [z], "initial": {x: 0}, "domain": {z: (0.25, 0.5)}}
    for model, share in ((scalar(expression, **arguments), 1), (ode(expression, **arguments), 0.1)):
        assert bw.simulate(model, 2, u=0.375).x[1, 0] == pytest.approx(share * expected, rel=1e-12)


def test_modes_share_columns_and_policies_fill_them():
    mu = bw.unknown_function("mu", lipschitz=1, prior=(-9, 9))
    modes = bw.Modes(
        {1: scalar(x + e, unknown_inputs=[e]), 2: scalar(x + d - e, unknown_inputs=[d, e])}
    )
    truth = bw.simulate(modes, 2, d={d: 5, e: 1}, x0=[0])
    assert truth.unknown_inputs == ("e", "d")
    assert truth.d.tolist() == [[1, 0]] * 2
    assert bw.simulate(modes, 2, d=[1, 5], x0=[0], mode="2").x[1, 0] == 4

    attacked = bw.attack_modes(modes.modes[2], policies={d: mu(x)})
    truth = bw.simulate(attacked, 3, d=7, x0=[4], mode="d", functions={"mu": lambda s: -s / 2})
    assert truth.x[:, 0].tolist() == [4, 2, 1]
    assert truth.d.tolist() == [[-2, 0], [-1, 0], [-0.5, 0]]


def test_unknown_functions_nest_and_take_one_float_for_each_argument():
    r = bw.unknown_function("r", lipschitz=(1, 1), prior=(-9, 9))
    truth = bw.simulate(scalar(r(r(x, 1), 2 * x)), 2, x0=[3], functions={r: lambda a, b: a - b})
    assert truth.x[1, 0] == (3 - 1) - 6


def test_a_broken_premise_is_warned_of():
    with pytest.warns(bw.BoundwiseWarning, match="'x' is 16 at row 4, outside its domain"):
        bw.simulate(scalar(2 * x, domain={x: (-10, 10)}), 9, x0=[1])
    with pytest.warns(bw.BoundwiseWarning, match="'x' is 11 at row 0, outside its initial"):
        bw.simulate(scalar(x), 2, x0=[11])
    with pytest.warns(bw.BoundwiseWarning, match="'u' is 2 at row 2, outside its domain"):
        bw.simulate(scalar(u, inputs=[u], domain={u: (0, 1)}), 3, u=float)
    r = bw.unknown_function("r", lipschitz=1, prior=(0, 1))
    with pytest.warns(bw.BoundwiseWarning, match="'r' is 2 at .* outside its prior"):
        bw.simulate(scalar(r(x)), 2, functions={"r": lambda s: 2})


@pytest.mark.parametrize(
    ("next_x", "arguments", "message"),
    [
        (x**2, {"x0": [10]}, "row 9: 'x' overflows"),
        (sp.sqrt(x) - 3, {"x0": [4]}, r"row 1: in the equation for 'x', sqrt\(x\) is undefined"),
        (sp.sign(sp.log(x)), {"x0": [-1]}, "log needs a positive argument, not -1"),
        (x, {"u": np.zeros((1, 20))}, r"shape \(1, 20\). Give shape \(20, 1\)"),
        (x, {"u": math.nan}, "must be finite"),
        (x, {"u": "fast"}, "must hold numbers"),
        (x, {"u": lambda k: (1, 2)}, "returned 2 values at step 0, not 1"),
        (x, {"u": lambda: 1}, r"function of \(k\)"),
        (x, {"u": {"force": 1}}, "no input named 'force'"),
        (x, {"d": 1}, "has no unknown inputs"),
        (x, {"x0": [1, 2]}, "x0 has 2 values"),
        (x, {"x0": [math.nan]}, "x0 of 'x'"),
        (x, {"noise": "gaussian"}, "'uniform', 'normal', 'corners'"),
        (x, {"mode": "a"}, "has no modes"),
        (x, {"seed": -1}, "seed must be"),
        (x, {"steps": 0}, "steps must be"),
        (x, {"functions": {"r": abs}}, "no unknown function named 'r'"),
        (bw.unknown_function("r", lipschitz=1, prior=(0, 1))(x), {}, "truth behind .* 'r'"),
    ],
)
def test_refusals(next_x, arguments, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        bw.simulate(scalar(next_x, inputs=[u]), **{"steps": 20} | arguments)


def test_an_ode_follows_its_closed_form():
    r = bw.unknown_function("r", lipschitz=2, prior=(0, 1))
    logistic = 1 / (1 + 9 * np.exp(-0.1 * np.arange(40)))
    for square, functions in ((x**2, None), (r(x), {"r": lambda s: s * s})):
        model = ode(x - square, initial={x: 0.1})
        assert_allclose(bw.simulate(model, 40, functions=functions).x[:, 0], logistic, atol=1e-10)


def test_an_ode_holds_its_input_and_switches_its_noise_within_a_period():
    model = ode(u + w, outputs={"y": x + v}, inputs=[u], noise={w: (-1, 1), v: (-1, 1)})
    truth = bw.simulate(model, 100, u=np.sin, noise="corners")
    mean_noise = np.diff(truth.x[:, 0]) / 0.1 - truth.u[:-1, 0]
    assert set(mean_noise.round(2)) == {-1, -0.5, 0, 0.5, 1}
    assert_allclose(abs(truth.y - truth.x), 0.999)


def test_an_ode_that_escapes_is_refused_quietly(capfd):
    with pytest.raises(bw.BoundwiseError, match="row 9: the ODE cannot be integrated"):
        bw.simulate(ode(x**2, initial={x: 1.05}), 20)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "name", sorted({path.stem for path in REPOSITORY.glob("examples/*.py")} - {"power_grid"})
)
def test_examples_keep_their_own_premises(name):
    """Leaving a domain or a prior would warn, which is an error here."""
    names = example(name)
    signals = {key: names[key] for key in ("u", "d", "x0", "functions") if key in names}
    for noise in ("uniform", "corners"):
        assert len(bw.simulate(names["plant"], 300, noise=noise, **signals).y) == 300


def test_the_grid_matches_the_reduced_model_of_its_data():
    folder = data_file("ieee145")
    network = example("power_grid")["power_grid"](folder)
    assert (len(network.sensors), len(network.plant.outputs), network.rounds) == (145, 1101, 11)

    def table(name):
        return np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)

    machines, pairs, constants = map(table, ("reduced_generators", "reduced_admittance", "dynamic"))
    i, j = (np.searchsorted(machines["bus"], pairs[end]) for end in ("bus_i", "bus_j"))
    admittance = np.zeros((50, 50), complex)
    admittance[i, j] = admittance[j, i] = pairs["G_pu"] + 1j * pairs["B_pu"]

    def acceleration(angle, speed):
        voltage = machines["E_pu"] * np.exp(1j * (machines["delta0_rad"] + angle))
        surplus = machines["Pm_pu"] - (voltage * np.conj(admittance @ voltage)).real
        return (120 * np.pi * surplus - constants["D_pu"] * speed) / (2 * constants["H_s"])

    # The same seed draws the same noise, which a difference of two runs cancels.
    angle, speed = np.random.default_rng(0).uniform(-0.1, 0.1, (2, 50))
    rest, moved, nudged = (
        bw.simulate(network, 2, x0=start, d=attack)
        for start, attack in (([0] * 100, 0), ([*angle, *speed], 7), ([0.1] + [0] * 99, 0))
    )
    push = 7 * np.eye(50)[0]
    middle = speed + 0.005 * (acceleration(angle, speed) + push)
    change = 0.01 * (acceleration(angle + 0.005 * speed, middle) + push)
    assert_allclose(
        moved.x[1] - rest.x[1], [*(angle + 0.01 * middle), *(speed + change)], atol=1e-7
    )
    slope = (nudged.y - rest.y)[0, rest.outputs.index("p60")] / 0.1
    assert slope == pytest.approx(2.39667, abs=1e-5)
