"""Imported plants against the libraries that they came from."""

import casadi as ca
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import signal
from scipy.integrate import solve_ivp
from sympy.physics import mechanics as me

import boundwise as bw

A, B, C, D = [[0.5, 0.1], [-0.2, 0.3]], [[1, 0], [0.5, 2]], [[1, -1]], [[0, 0.25]]
U = np.random.default_rng(0).uniform(-1, 1, (10, 2))


def names(symbols):
    return [symbol.name for symbol in symbols]


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("library", ["control", "scipy"])
def test_a_state_space_system_responds_as_in_scipy(library, continuous):
    if library == "control":
        system = pytest.importorskip("control").ss(A, B, C, D, 0 if continuous else 0.1)
    else:
        system = signal.StateSpace(A, B, C, D, **{} if continuous else {"dt": 0.1})
    plant = bw.Plant.from_statespace(system, initial=(-1, 1), dt=0.1 if continuous else None)
    assert (names(plant.states), plant.outputs) == (["x[0]", "x[1]"], ("y[0]",))
    assert (plant.dt, plant.name) == (0.1, "plant")
    matrices = tuple(map(np.array, (A, B, C, D)))
    sampled = signal.cont2discrete(matrices, 0.1) if continuous else (*matrices, 0.1)
    _, y, x = signal.dlsim(sampled, U, x0=[1, -1])
    truth = bw.simulate(plant, 10, u=U, x0=[1, -1])
    assert_allclose(np.hstack([truth.x, truth.y]), np.hstack([x, y]), atol=1e-10)


def test_labels_give_the_columns_their_roles():
    labelled = {"states": ["a", "b"], "inputs": ["gust", "fault"], "outputs": ["a"], "name": "rig"}
    plant = bw.Plant.from_statespace(
        pytest.importorskip("control").ss(A, B, C, D, True, **labelled),
        initial=[(0, 1), (2, 3)],
        unknown_inputs="fault",
        noise={"gust": (-1, 1)},
        process_noise={"b": (0, 0.5)},
        sensor_noise=(-0.1, 0.1),
        domain={"fault": (-4, 4)},
    )
    a, b, gust, fault, w, v = sp.symbols("a b gust fault w_b v_a")
    by_hand = bw.Plant(
        {a: 0.5 * a + 0.1 * b + gust, b: -0.2 * a + 0.3 * b + 0.5 * gust + 2 * fault + w},
        outputs={"a": a - b + 0.25 * fault + v},
        initial={a: (0, 1), b: (2, 3)},
        unknown_inputs=[fault],
        noise={gust: (-1, 1), w: (0, 0.5), v: (-0.1, 0.1)},
        domain={fault: (-4, 4)},
        name="rig",
    )
    assert plant._system.digest == by_hand._system.digest


DISCRETE = signal.StateSpace(A, B, C, D, dt=0.1)


@pytest.mark.parametrize(
    ("system", "arguments", "message"),
    [
        (signal.TransferFunction([1], [1, 1]), {}, "takes a StateSpace"),
        (signal.StateSpace(np.nan, 1, 1, 0, dt=1), {}, r"coefficient of 'x\[0\]'"),
        (DISCRETE, {"dt": 0.2}, "discrete with dt=0.1"),
        (DISCRETE, {"discretize": "euler"}, "not continuous"),
        (DISCRETE, {"states": ["a"]}, "states has 1 names, but the model has 2"),
        (DISCRETE, {"inputs": ["a", "a"]}, "two inputs are named 'a'"),
        (DISCRETE, {"initial": [(0, 1)]}, "a pair for each"),
        (DISCRETE, {"unknown_inputs": ["u[2]"]}, r"no input named 'u\[2\]'"),
        (DISCRETE, {"noise": {"y[0]": (0, 1)}}, "sensor_noise"),
        (DISCRETE, {"noise": {"u[0]": (0, 1)}, "unknown_inputs": ["u[0]"]}, "one role"),
    ],
)
def test_state_space_refusals(system, arguments, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        bw.Plant.from_statespace(system, **{"initial": (-1, 1)} | arguments)


def test_an_undecided_timebase_is_refused():
    with pytest.raises(bw.BoundwiseError, match="dt=None"):
        bw.Plant.from_statespace(
            pytest.importorskip("control").ss(A, B, C, D, None), initial=(0, 1)
        )


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_casadi_function_keeps_its_values(kind):
    x, u = kind.sym("x", 2), kind.sym("u")
    a, b = x[0], x[1]
    unary = "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp log1p expm1 fabs sign"
    readings = ca.vertcat(
        *(getattr(ca, name)(a) for name in unary.split()),
        *(f(a, b) for f in (ca.atan2, ca.fmin, ca.fmax, ca.hypot)),
        ca.log(2 + a) * ca.sqrt(2 + b) / ca.acosh(3 + a) + (2 + a) ** b + (2 + b) ** 1.5 + 1 / a,
        ca.if_else(ca.logic_and(a < b, u >= 0), a**3, -b),
        ca.if_else(ca.logic_or(a == b, ca.logic_not(u > 0)), 2 * a, b**2) + (a != u),
        kind(1, 1),
    )
    following = ca.vertcat(0.9 * ca.sin(b + u), a / 3)
    function = ca.Function("step", [x, u], [following, readings], ["x", "u"], ["next", "y"])
    plant = bw.Plant.from_casadi(function, initial={"x": (-0.9, 0.9)})
    assert (names(plant.states), names(plant.inputs)) == (["x_0", "x_1"], ["u"])
    assert (plant.outputs[:2], plant.name) == (("y_0", "y_1"), "step")
    truth = bw.simulate(plant, 10, u=U[:, 0])
    x_next, y = (matrix.full().T for matrix in function.map(10)(truth.x.T, truth.u.T))
    assert_allclose(truth.x[1:], x_next[:-1], atol=1e-14)
    assert_allclose(truth.y, y, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_casadi_symbols_are_keys_and_constants_are_exact_doubles(kind):
    q, rate, w, d = kind.sym("q"), kind.sym("rate"), kind.sym("w", 2), kind.sym("d")
    slope = ca.vertcat(rate + w[0], 0.1 * ca.if_else(q > 0, q, 0.5 * q) + d + w[1])
    plant = bw.Plant.from_casadi(
        ca.Function("rig", [ca.vertcat(q, rate), w, d], [slope]),
        continuous=True,
        dt=0.5,
        discretize="euler",
        outputs={"angle": 2 * q},
        initial={q: (0, 1), "rate": (2, 3)},
        unknown_inputs=d,
        noise={"w": (-1, 1)},
    )
    q, rate, w0, w1, d = sp.symbols("q rate w_0 w_1 d")
    spring = sp.Rational(0.1) * sp.Piecewise((q, q > 0), (q / 2, True))
    by_hand = bw.Plant.continuous(
        {q: rate + w0, rate: spring + d + w1},
        dt=0.5,
        discretize="euler",
        outputs={"angle": 2 * q},
        initial={q: (0, 1), rate: (2, 3)},
        unknown_inputs=[d],
        noise={w0: (-1, 1), w1: (-1, 1)},
        name="rig",
    )
    assert plant._system.digest == by_hand._system.digest


def test_an_imported_signal_may_be_the_time_the_step_or_an_angle():
    x, clock, h = (ca.SX.sym(name) for name in ("x", "clock", "h"))
    function = ca.Function("f", [x, clock, h], [x + h * clock, ca.sin(x)])
    plant = bw.Plant.from_casadi(
        function, time=clock, dt=h, angles=x, states=["phi"], initial=(0, 0)
    )
    assert bw.simulate(plant, time=[5, 6, 8, 8.5]).x[:, 0].tolist() == [0, 0, 2, 3.5]
    assert not plant.inputs and [angle.name for angle in plant._system.angles] == ["phi"]
    ramp = bw.Plant.from_statespace(signal.StateSpace(0, 2, 1, 0), time="u[0]", initial=(0, 0))
    assert bw.simulate(ramp, time=[0, 1, 3]).x[:, 0].tolist() == [0, 1, 9]


def test_casadi_refusals():
    x, twin, stray = ca.SX.sym("x"), ca.SX.sym("x"), ca.SX.sym("stray")
    plain, state = ca.Function("f", [x], [x / 2]), ca.MX.sym("x")
    solver = ca.integrator("solver", "cvodes", {"x": x, "ode": -x}, 0, 1)
    for function, arguments, message in [
        (x, {}, "takes a casadi Function"),
        (plain, {}, "nothing is measured"),
        (plain, {"outputs": {"y": stray}}, "no argument named 'stray'"),
        (plain, {"outputs": {"y": x}, "time": "t"}, "no input named 't'"),
        (ca.Function("f", [x], [ca.vertcat(x, x), x]), {}, "of the same size"),
        (ca.Function("f", [x], [ca.erfinv(x), x]), {}, "operation 'erfinv'"),
        (ca.Function("f", [x], [x + ca.inf, x]), {}, "constant inf"),
        (ca.Function("f", [x, twin], [x + twin, x]), {}, "share a name"),
        (ca.Function("f", [x], [stray, x], {"allow_free": True}), {}, "free symbols 'stray'"),
        (ca.Function("f", [state], [solver(x0=state)["xf"], state]), {}, "integrators"),
    ]:
        with pytest.raises(bw.BoundwiseError, match=message):
            bw.Plant.from_casadi(function, initial=(0, 1), **arguments)


def cart_pole(formulation, formed=True):
    """A cart of 1 kg, with 0.2 kg on a rod of 0.5 m."""
    x, theta, v, omega, force = me.dynamicsymbols("x theta v omega force")
    ground, origin = me.ReferenceFrame("N"), me.Point("O")
    origin.set_vel(ground, 0)
    pivot = origin.locatenew("pivot", x * ground.x)
    tip = pivot.locatenew("tip", (sp.sin(theta) * ground.x + sp.cos(theta) * ground.y) / 2)
    bodies = [me.Particle("cart", pivot, 1), me.Particle("bob", tip, 0.2)]
    loads = [(pivot, force * ground.x), (tip, -1.962 * ground.y)]
    if formulation == "kane":
        method = me.KanesMethod(
            ground, [x, theta], [v, omega], [x.diff() - v, theta.diff() - omega]
        )
        if formed:
            method.kanes_equations(bodies, loads)
    else:
        lagrangian = me.Lagrangian(ground, *bodies)
        method = me.LagrangesMethod(lagrangian, [x, theta], forcelist=loads, frame=ground)
        if formed:
            method.form_lagranges_equations()
    states = [*method.q, *method.u]
    initial = dict.fromkeys(states, (-1, 1))
    return method, {"dt": 0.01, "outputs": {"x": x}, "inputs": [force], "initial": initial}


@pytest.mark.parametrize("formulation", ["kane", "lagrange"])
def test_mechanics_gives_the_textbook_cart_pole(formulation):
    def textbook(time, state):
        _, angle, speed, rate = state
        sine, cosine = np.sin(angle), np.cos(angle)
        cart = (2 + 0.2 * sine * (0.5 * rate**2 - 9.81 * cosine)) / (1 + 0.2 * sine**2)
        return speed, rate, cart, (9.81 * sine - cart * cosine) / 0.5

    start = [0.1, 0.3, -0.2, 0.5]
    expected = solve_ivp(textbook, (0, 0.3), start, method="DOP853", rtol=1e-12, atol=1e-12).y[
        :, -1
    ]
    method, arguments = cart_pole(formulation)
    derivatives = dict(zip(arguments["initial"], method.rhs(), strict=True))
    for plant in (
        bw.Plant.from_mechanics(method, **arguments),
        bw.Plant.continuous(derivatives, **arguments),
    ):
        truth = bw.simulate(plant, 31, u=2, x0=start)
        assert_allclose(truth.x[-1], expected, atol=1e-9)
        speeds = ("v", "omega") if formulation == "kane" else ("x_dot", "theta_dot")
        assert truth.states == ("x", "theta", *speeds)
    with pytest.raises(bw.BoundwiseError, match=r"dict\(zip\(states"):
        bw.Plant.continuous(method.rhs(), **arguments)


def test_lagrange_multipliers_are_eliminated():
    a, b = me.dynamicsymbols("a b")
    lagrangian = (a.diff() ** 2 + 3 * b.diff() ** 2) / 2 + 8 * a
    method = me.LagrangesMethod(lagrangian, [a, b], hol_coneqs=[a - b])
    method.form_lagranges_equations()
    initial = dict.fromkeys(["a", "b", "a_dot", "b_dot"], 0)
    plant = bw.Plant.from_mechanics(method, dt=1, outputs={"a": a}, initial=initial)
    assert_allclose(bw.simulate(plant, 2).x[1], [1, 1, 2, 2], atol=1e-10)


def test_mechanics_refusals():
    for formulation in ("kane", "lagrange"):
        method, arguments = cart_pole(formulation, formed=False)
        with pytest.raises(bw.BoundwiseError, match="not formed yet"):
            bw.Plant.from_mechanics(method, **arguments)
    with pytest.raises(bw.BoundwiseError, match="takes a KanesMethod"):
        bw.Plant.from_mechanics({}, **arguments)
    q = me.dynamicsymbols("q")
    massless = me.LagrangesMethod(q**2, [q])
    massless.form_lagranges_equations()
    with pytest.raises(bw.BoundwiseError, match="singular in 'q_dot'"):
        bw.Plant.from_mechanics(massless, **arguments)
