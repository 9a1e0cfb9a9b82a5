"""What a model accepts, and how it refuses the rest."""

import math
import subprocess
import sys

import pytest
import sympy as sp

import boundwise as bw

x, z, u, d, w, v, k = sp.symbols("x z u d w v k")


def plant(next_x=x / 2 + w, **changes):
    arguments = {
        "outputs": {"y": x + v},
        "initial": {x: (-1, 1)},
        "noise": {w: (-0.1, 0.1), v: (-0.1, 0.1)},
    }
    return bw.Plant({x: next_x}, **arguments | changes)


def test_importing_the_package_loads_nothing_heavy():
    code = (
        "import sys, boundwise as bw; assert 'simulate' in dir(bw); "
        "print([m for m in ('sympy', 'numba', 'numpy') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_public_names_are_listed_consistently():
    assert sorted(bw.__all__) == sorted(bw._MODULES)
    assert not hasattr(bw, "no_such_name")


def test_orders_and_names_are_the_users():
    model = bw.Plant(
        {z: x + u, x: z + d},
        outputs={"x": x, "a": z},
        inputs=[u],
        unknown_inputs=[d],
        initial={"x": (0, 1), z: 2},
        dt=0.5,
    )
    assert (model.states, model.inputs, model.unknown_inputs) == ((z, x), (u,), (d,))
    assert (model.outputs, model.dt) == (("x", "a"), 0.5)


def test_a_float_means_its_shortest_decimal():
    tenth = plant(sp.Rational(1, 10) * x)._system.digest
    assert plant(0.1 * x)._system.digest == tenth
    assert plant(k * x, parameters={k: 0.1})._system.digest == tenth
    assert plant(math.nextafter(0.1, 1) * x)._system.digest != tenth


REFUSALS = [
    ({"next_x": x + z}, "equation for 'x' uses 'z', which is undeclared"),
    ({"outputs": {"y": z}}, "output 'y' uses 'z'"),
    ({"next_x": sp.Symbol("x", real=True)}, "other assumptions"),
    ({"next_x": sp.Function("f")(x)}, "unknown_function"),
    ({"next_x": "x / 2"}, "Write it in sympy"),
    ({"inputs": [x]}, "'x' is declared as a state and again as an input"),
    ({"unknown_inputs": [w]}, "'w' is declared as an unknown input and again as a noise"),
    ({"inputs": [sp.Symbol("x", real=True)]}, "two different symbols are named 'x'"),
    ({"inputs": {u, z}}, "a set has no order"),
    ({"inputs": ["u"]}, "must be a sympy symbol"),
    ({"initial": {x: (1, -1)}}, "initial range of 'x' is reversed"),
    ({"initial": {x: (math.nan, 1)}}, "lower end of the initial range of 'x'"),
    ({"initial": {}}, "initial has no range for 'x'"),
    ({"initial": {x: 0, "x": 1}}, "two entries for 'x'"),
    ({"initial": {x: 0, z: 1}}, "'z', which is not a state"),
    ({"initial": {sp.Symbol("x", real=True): 0}}, "assumptions"),
    ({"noise": {w: (1, -1), v: (0, 1)}}, "noise range of 'w' is reversed"),
    ({"noise": {w: (0, math.inf), v: (0, 1)}}, "noise range of 'w' must be a finite"),
    ({"noise": {w: 0.1, v: (0, 1)}}, "noise range of 'w' must be a pair"),
    ({"domain": {x: (0, math.nan)}}, "upper end of the domain range of 'x'"),
    ({"domain": {x: (2, 3)}}, "'x' lies outside its domain"),
    ({"parameters": {k: math.nan}}, "parameter 'k'"),
    ({"next_x": sp.gamma(x)}, "equation for 'x': gamma is not supported"),
    ({"next_x": sp.I * x}, "not a finite real number"),
    ({"next_x": sp.Piecewise((1, x > 0))}, "does not cover every case"),
    ({"next_x": sp.log(x - 2), "domain": {x: (-1, 1)}}, "log needs a positive argument"),
    ({"dt": 0}, "dt must be positive"),
    ({"periods": {"angle": 1}}, "no output named 'angle'"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSALS, ids=[refusal[1] for refusal in REFUSALS])
def test_bad_input_is_refused_in_the_users_symbols(changes, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        plant(**changes)


def test_a_domain_lets_an_unknown_input_multiply_a_state():
    model = plant(d * x, unknown_inputs=[d], domain={d: (0, 1)})
    assert bw.simulate(model, 2, d=0.5, x0=[1]).x[1, 0] == 0.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors": {"a": ["yy"]}}, "agent 'a'.* no output named 'yy'. Did you mean 'y'"),
        ({"hears": {"a": ["c"]}}, "no agent named 'c'"),
        ({"hears": {"c": ["a"]}}, "no agent named 'c'"),
        ({"rounds": 0}, "rounds must be a whole number"),
        ({"rounds": 10**9}, "1000000000 rounds; the limit is 2000"),
        ({"sensors": dict.fromkeys(range(2001), ())}, "2001 agents; the limit is 2000"),
    ],
)
def test_bad_networks_are_refused(changes, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        bw.Network(plant(), **{"sensors": {"a": ["y"], "b": []}, "hears": {}} | changes)


def test_a_networkx_graph_says_who_hears_whom():
    graph = pytest.importorskip("networkx").path_graph(3)
    network = bw.Network(plant(), sensors={0: ["y"], 1: [], 2: []}, hears=graph)
    assert network.hears == {0: (1,), 1: (0, 2), 2: (1,)}


def test_samples_that_contradict_the_lipschitz_constant_are_named():
    points, values = [0, 5, 0.1], [0, 0, 1]
    with pytest.raises(bw.BoundwiseError, match="samples 0 and 2 of 'r' contradict"):
        bw.unknown_function("r", lipschitz=1, prior=(-2, 2), samples=bw.Samples(points, values))
    excused = bw.Samples(points, values, value_error=0.45)
    assert bw.unknown_function("r", lipschitz=1, prior=(-2, 2), samples=excused).name == "r"


def test_attack_modes_are_named_by_their_channels():
    model = plant(x + d + z + u, unknown_inputs=[d, z, u])
    assert list(bw.attack_modes(model, at_most=2).modes) == ["d+z", "d+u", "z+u"]


def test_too_many_modes_are_refused_with_their_count():
    channels = sp.symbols("d:40")
    model = plant(x + sum(channels), unknown_inputs=channels)
    with pytest.raises(bw.BoundwiseError, match=f"{math.comb(40, 20)} modes; the limit is 512"):
        bw.attack_modes(model, at_most=20)


def test_a_step_too_long_gets_substeps_or_else_a_dt_that_works():
    def report(dt, **options):
        cubic = bw.Plant.continuous({x: -(x**3)}, dt=dt, outputs={"y": x}, initial={x: (9, 11)})
        return bw.design(cubic, **options).report

    assert report(1).parts[0].adaptive
    remedy = report(1, adaptive=False).first_remedy
    assert remedy.startswith("dt=1 is too long")
    suggested = float(remedy.split("dt=")[2].split()[0])
    assert "too long" not in str(report(suggested, adaptive=False))


def test_an_unknown_discretization_lists_the_known_ones():
    with pytest.raises(bw.BoundwiseError, match="'guaranteed', 'euler', 'midpoint', 'rk4'"):
        bw.Plant.continuous({x: -x}, dt=1, discretize="zoh", outputs={}, initial={x: 0})


def test_sizes_past_the_limits_are_refused():
    nested = x
    for _ in range(200):
        nested = sp.sin(nested, evaluate=False)
    with pytest.raises(bw.BoundwiseError, match="levels of nesting; the limit is 150"):
        plant(nested)
    with pytest.raises(bw.BoundwiseError, match="whole exponent; the limit is 10000"):
        plant(x ** (10**9))
    with pytest.raises(bw.BoundwiseError, match="5001 states; the limit is 5000"):
        bw.Plant(dict.fromkeys(sp.symbols("s:5001"), 0), outputs={}, initial={})
