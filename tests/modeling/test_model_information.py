"""What a model says beside its equations is used or refused: order, assumptions, units and time."""

import datetime
import math
from collections import namedtuple

import casadi as ca
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import signal
from support.harness import assert_holds
from sympy.physics import mechanics as me

import boundwise as bw
from boundwise.modeling import limits
from boundwise.modeling.expressions import from_sympy as reading

pytestmark = pytest.mark.filterwarnings("error::boundwise.BoundwiseWarning")

x, t, v = sp.symbols("x t v")
SENSOR = {"outputs": {"y": x + v}, "noise": {v: (-0.1, 0.1)}}


def two_springs(formulation, constrained):
    """a'' = -a and b'' = -9 b; or, with b = 2 a, a'' = -37 a / 5. b's speed is listed first."""
    a, b, p, r = me.dynamicsymbols("a b p r")
    system, kane = me.System(), formulation is me.KanesMethod
    rates = (p, r) if kane else (a.diff(), b.diff())
    frame = system.frame
    point = system.fixed_point.locatenew("point", a * frame.x + b * frame.y)
    point.set_vel(frame, rates[0] * frame.x + rates[1] * frame.y)
    system.add_bodies(me.Particle("mass", point, 1))
    system.add_loads((point, -a * frame.x - 9 * b * frame.y))
    system.add_coordinates(a, b, independent=[True, not constrained])
    system.add_speeds(rates[1], rates[0], independent=[True, not constrained])
    if kane:
        system.add_kdes(b.diff() - r, a.diff() - p)
    if constrained:
        system.add_holonomic_constraints(b - 2 * a)
    system.form_eoms(formulation)
    return system, (a, b, rates[1], rates[0])


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("formulation", [me.LagrangesMethod, me.KanesMethod])
def test_each_speed_gets_its_own_acceleration(formulation, constrained):
    system, states = two_springs(formulation, constrained)
    initial = dict(zip(states, (1, 2, 0, 0), strict=True))
    plant = bw.Plant.from_mechanics(
        system, dt=0.01, outputs={"a": states[0] + v}, noise={v: (-0.1, 0.1)}, initial=initial
    )
    assert plant.states == states
    slow, fast = [math.sqrt(37 / 5)] * 2 if constrained else (1, 3)
    a, b = slow * np.arange(10) / 100, fast * np.arange(10) / 100
    truth = np.column_stack([np.cos(a), 2 * np.cos(b), -2 * fast * np.sin(b), -slow * np.sin(a)])
    bounds = bw.design(plant).compile().run(truth[:, 0])
    assert_allclose([bounds.lower, bounds.upper], [truth, truth], atol=1e-9)


def lags(**arguments):
    system = signal.StateSpace(np.eye(2) / 2, [[0], [0]], [[1, 0]], [[0]], dt=0.01)
    return bw.Plant.from_statespace(system, **{"states": ["a", "b"], "initial": (0, 1)} | arguments)


def test_labelled_ranges_go_by_name_and_names_by_order():
    for initial in (
        pd.Series({"b": (2, 2), "a": (1, 1)}),
        pd.Series({"b": 2.0, "a": 1.0}),
        namedtuple("Ranges", "b a")((2, 2), (1, 1)),
    ):
        assert bw.simulate(lags(initial=initial), 1).x.tolist() == [[1, 2]]
    assert (bw.simulate(lags(initial=namedtuple("Pair", "low high")(3, 3)), 1).x == 3).all()
    with pytest.raises(bw.BoundwiseError, match="a set has no order"):
        lags(states={"a", "b"})
    with pytest.warns(bw.BoundwiseWarning, match="renames and does not reorder"):
        lags(states=["x[1]", "x[0]"])


def test_no_entry_silently_replaces_another():
    state = ca.SX.sym("s", 2)
    function = ca.Function("f", [state], [state, state[0]])
    plant = bw.Plant.from_casadi(function, initial={"s_1": 5, "s": 0})
    assert bw.simulate(plant, 1).x.tolist() == [[0, 5]]
    with pytest.raises(bw.BoundwiseError, match="two entries for 's_0'"):
        bw.Plant.from_casadi(function, initial={"s": 0, "i0": 1})
    with pytest.raises(bw.BoundwiseError, match="two outputs are named 'y_0'"):
        bw.Plant.from_casadi(function, initial=(0, 1), outputs={"y": state, "y_0": state[1]})
    matrix = ca.SX.sym("m", 2, 3)
    with pytest.raises(bw.BoundwiseError, match="one shape"):
        bw.Plant.from_casadi(ca.Function("f", [matrix], [matrix.T, matrix[0]]), initial=(0, 1))
    with pytest.raises(bw.BoundwiseError, match="two entries for 'x'"):
        bw.Plant({x: x}, outputs={"x": x, x: 2 * x}, initial={x: 0})
    with pytest.raises(bw.BoundwiseError, match="two entries for 'x'"):
        bw.Plant({x: x}, outputs={x: x}, initial={x: 0}, periods={"x": 1, x: 2})


def drag(s, initial, **rest):
    return bw.Plant(
        {s: s - s * sp.Abs(s) / 10},
        outputs={"y": s + v},
        noise={v: (-9, 9)},
        initial={s: initial},
        **rest,
    )


def test_a_positive_symbol_with_a_negative_range_is_refused_and_the_remedy_works():
    with pytest.raises(bw.BoundwiseError, match=r"positive=True.*real=True"):
        drag(sp.Symbol("s", positive=True), (-2, -1), domain={"s": (-5, 5)})
    plant = drag(sp.Symbol("s", real=True), (-2, -1), domain={"s": (-5, 5)})
    bounds = bw.design(plant).compile().run([0, 0])
    assert_allclose([bounds.lower[1, 0], bounds.upper[1, 0]], [-1.6, -0.9])


@pytest.mark.parametrize("make", [sp.Symbol, me.dynamicsymbols])
@pytest.mark.parametrize(
    ("assumed", "ends"),
    [
        ({"positive": True}, (-1, 1)),
        ({"positive": True}, (0, 0)),
        ({"nonnegative": True}, (-1e-9, 1)),
        ({"negative": False}, (-1, 1)),
        ({"negative": True}, (-1, 1)),
        ({"nonpositive": True}, (1, 2)),
        ({"nonzero": True}, (0, 0)),
        ({"zero": True}, (0, 1)),
        ({"integer": True}, (0.2, 0.8)),
        ({"integer": True}, (0.5, 0.5)),
        ({"even": True}, (0.5, 1.5)),
        ({"imaginary": True}, (0, 1)),
        ({"real": False}, (0, 1)),
    ],
    ids=str,
)
def test_every_range_is_held_to_its_symbols_assumptions(make, assumed, ends):
    s, rest = make("s", **assumed), {"outputs": {"y": x}, "initial": {x: 0}}
    for build in (
        lambda: bw.Plant({s: s}, outputs={"y": s}, initial={s: ends}),
        lambda: bw.Plant({x: s}, inputs=[s], domain={s: ends}, **rest),
        lambda: bw.Plant({x: s}, noise={s: ends}, **rest),
        lambda: bw.Plant({x: s}, parameters={s: ends}, **rest),
        lambda: bw.enclose(s, {s: ends}),
    ):
        with pytest.raises(bw.BoundwiseError, match=r"'s'.*real=True"):
            build()


@pytest.mark.parametrize(
    ("assumed", "initial", "domain", "premise"),
    [
        ("positive", (1, 2), None, "s is positive"),
        ("positive", (-math.inf, math.inf), None, "s is positive"),
        ("positive", (0, 5), (0, 5), "s is positive"),
        ("positive", (-1, 2), (0.5, 5), None),
        ("nonnegative", (0, 2), (0, 6), None),
        ("nonzero", (-1, 3), (-4, 4), "s is nonzero"),
        ("integer", (0, 3), (0, 7), "s is integer"),
    ],
)
def test_an_assumption_that_no_range_proves_is_a_premise(assumed, initial, domain, premise):
    s = sp.Symbol("s", **{assumed: True})
    plant = drag(s, initial, domain={s: domain} if domain else None)
    listed = [line for line in bw.design(plant).report.premises if "assumptions" in line]
    assert [line.rpartition(": ")[2] for line in listed] == ([f"{premise}."] if premise else [])


def test_assumptions_outside_a_report():
    s, n = sp.Symbol("s", positive=True), sp.Symbol("n", integer=True)
    assert bw.enclose(s, {s: (0, 5)}) == (0, 5)
    with pytest.warns(bw.BoundwiseWarning, match="only where 'n' is integer"):
        assert bw.enclose(sp.sin(sp.pi * n), {n: (0, 1)}) == (0, 0)
    with pytest.warns(bw.BoundwiseWarning, match="'s' is -0.5 at row 2, outside its symbol's"):
        bw.simulate(bw.Plant({s: s - 1}, outputs={"y": s}, initial={s: 1.5}), 3)


@pytest.mark.parametrize(
    ("dt", "expected"),
    [
        (np.timedelta64(10, "ms"), 0.01),
        (np.timedelta64(10**9, "ns"), 1),
        (np.timedelta64(2, "5m"), 600),
        (datetime.timedelta(days=1, microseconds=5), 86400.000005),
        (pd.Timedelta(1500, "ns"), 1.5e-6),
    ],
)
def test_a_timedelta_as_dt_is_in_seconds(dt, expected):
    for build in (bw.Plant, bw.Plant.continuous):
        assert build({x: 0}, initial={x: 0}, dt=dt, **SENSOR).dt == expected
    assert lags(dt=np.timedelta64(10, "ms")).dt == 0.01


def test_a_unit_is_never_dropped():
    class Metres(float):
        unit = "m"

    for dt in (np.timedelta64(1, "M"), np.timedelta64(1), np.timedelta64("NaT", "s")):
        with pytest.raises(bw.BoundwiseError, match="no fixed length"):
            bw.Plant({x: x}, initial={x: 0}, dt=dt, **SENSOR)
    for value in (np.timedelta64(5, "ns"), pd.Timedelta(1, "s"), Metres(2)):
        with pytest.raises(bw.BoundwiseError, match="has a unit"):
            bw.Plant({x: x}, initial={x: (0, value)}, **SENSOR)
        with pytest.raises(bw.BoundwiseError, match="has a unit"):
            bw.Plant({x: x}, initial={x: 0}, parameters={t: value}, **SENSOR)


def test_time_in_an_ode_is_not_advised_as_an_input_and_works_as_a_state():
    forced = {x: -x + sp.sin(t)}
    with pytest.raises(bw.BoundwiseError, match="give time=t") as refusal:
        bw.Plant.continuous(forced, dt=0.1, initial={x: 0}, **SENSOR)
    assert "input" not in str(refusal.value)
    with pytest.raises(bw.BoundwiseError, match="time cannot be one"):
        bw.Plant.continuous({x: sp.Symbol("tau")}, dt=0.1, initial={x: 0}, **SENSOR)
    with pytest.warns(bw.BoundwiseWarning, match="'t' is held over each period"):
        bw.Plant.continuous(forced, dt=0.1, inputs=[t], initial={x: 0}, **SENSOR)
    plant = bw.Plant.continuous(forced | {t: 1}, dt=0.1, initial={x: 0, t: 0}, **SENSOR)
    times = np.arange(100) / 10
    truth = (np.sin(times) - np.cos(times) + np.exp(-times)) / 2
    assert_holds(bw.design(plant).compile().run(truth), np.column_stack([truth, times]))


def test_the_advice_on_time_works_for_mechanics():
    q = me.dynamicsymbols("q")
    method = me.LagrangesMethod(q.diff() ** 2 / 2 + 6 * t * q, [q])
    method.form_lagranges_equations()
    initial = {"q": 0, "q_dot": 0}
    with pytest.raises(bw.BoundwiseError, match="give time=t"):
        bw.Plant.from_mechanics(method, dt=1, outputs={"q": q}, initial=initial)
    plant = bw.Plant.from_mechanics(method, dt=1, time=t, outputs={"q": q}, initial=initial)
    assert bw.simulate(plant, 3).x[2].tolist() == [8, 12]


def test_too_large_a_model_is_refused_before_any_of_it_is_read(monkeypatch):
    monkeypatch.setattr(limits, "NODES", limits.Limit(20, "distinct subexpressions", ""))
    waves = [sp.sin(x + i) for i in range(1, 13)]
    assert bw.enclose(3 * sum(waves[:5]), {x: (0, 0)})[0] > 0
    monkeypatch.delattr(reading.Reader, "read")
    with pytest.raises(bw.BoundwiseError, match="output 'y' has too many distinct"):
        bw.Plant({x: sum(waves[:6])}, outputs={"y": sum(waves[6:])}, initial={x: 0})
    with pytest.raises(bw.BoundwiseError, match="too many distinct"):
        bw.enclose(waves, {x: (0, 1)})


def test_a_forgotten_constant_in_an_ode_is_sent_to_parameters():
    with pytest.raises(bw.BoundwiseError, match="A constant goes in parameters") as refusal:
        bw.Plant.continuous({x: -x / sp.Symbol("mass")}, dt=0.1, initial={x: 0}, **SENSOR)
    assert "time=mass" not in str(refusal.value)
