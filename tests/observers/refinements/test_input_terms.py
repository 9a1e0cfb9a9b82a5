"""Sums of unknown inputs that show at once, and attacks g(x, d) that are lumped."""

import pickle

import numpy as np
import pytest
import sympy as sp
from support.c import c_observer
from support.harness import assert_holds, assert_same_bits, example
from support.noise import assert_between, width
from support.plants import d1, d2, v, v1, v2, v3, w, w1, w2, within, x1, x2

import boundwise as bw


def mixed_attacks(**more):
    return bw.Plant(
        {x1: 0.9 * x1 + 0.1 * x2 + x2 * d1 + w1, x2: 0.5 * x2 + 1 + w2},
        outputs={"a": x1 + v1, "b": x2 + v2, "c": x1 + sp.sin(x2) * d2**3 + v3},
        unknown_inputs=[d1, d2],
        noise=within(0.01, w1, w2, v1, v2, v3),
        initial={x1: (-1, 1), x2: (1, 2)},
        **more,
    )


@pytest.mark.parametrize("size", [1, 1e9])
def test_the_sum_that_the_outputs_show_has_no_delay(size):
    plant = example("feedthrough").plant
    design = bw.design(plant, window=1)
    inputs = np.random.default_rng(0).uniform(-size, size, (40, 2))
    truth, observer = bw.simulate(plant, 40, d=inputs, noise="corners"), design.compile()
    bounds = observer.run(truth.y)
    assert design.input_delay == {"d1": 1, "d2": 1} and bounds.input_terms == {"d1 - 3*d2": 0}
    assert "The outputs show 'd1 - 3*d2' at once" in str(design.report)
    assert_between(bounds[d1 - 3 * d2], inputs @ [1, -3])
    # The second output is sin(x1) + (d1 - 3 d2) / 4 + v2, whatever the state.
    assert width(bounds["d1 - 3*d2"]).max() < 4 * (2 + 0.4) + 1e-3
    observer.reset()
    assert observer.step(truth.y[0])["d1 - 3*d2"] == tuple(end[0] for end in bounds["d1 - 3*d2"])
    assert_same_bits(c_observer(design).run(truth.y), bounds)


def test_a_sum_is_bounded_where_its_inputs_never_are():
    plant = bw.Plant(
        {x1: x1 / 2 + w},
        outputs={"a": x1 + v1, "b": x1 + 2 * d1 + 2 * d2 + v2},
        unknown_inputs=[d1, d2],
        noise=within(0.1, w, v1, v2),
        initial=within(1, x1),
    )
    bounds = bw.design(plant).compile().run([[0, 10], [0, np.nan]])
    np.testing.assert_allclose(bounds[d1 + d2], [[4.9, -np.inf], [5.1, np.inf]])
    assert np.isinf(bounds.input_lower).all()
    network = bw.Network(plant, sensors={1: ["a"], 2: ["b"], 3: []}, hears={1: [], 2: [1], 3: [2]})
    agents = bw.design(network).compile().run([[0, 10]]).agents
    assert [width(agents[i][d1 + d2])[0] for i in agents] == pytest.approx([np.inf, 1.1, 1.1])


@pytest.mark.parametrize("kind", ["long names", "close factors", "large terms"])
def test_agents_do_not_intersect_sums_that_only_look_alike(kind):
    ds = sp.symbols("attack_on_sensor_0:6")
    ripple = sum(sp.sin(k * x1) / k**2 for k in range(1, 20))
    first, second = {
        "long names": (sum(ds), sum(ds) + ds[5]),
        "close factors": (ds[0] + 0.12345671 * ds[1], ds[0] + 0.12345672 * ds[1]),
        "large terms": (ds[0] + sp.sinh(ds[1] / 1e8 + ripple) * k * 1e8 for k in (1, 2)),
    }[kind]
    used = sorted(first.free_symbols - {x1}, key=str)
    plant = bw.Plant(
        {x1: x1 / 2 + w},
        outputs={"a": x1 + first + v1, "b": x1 + second + v2},
        unknown_inputs=used,
        noise=within(0.01, w, v1, v2),
        initial=within(0.01, x1),
    )
    network = bw.Network(plant, sensors={1: ["a"], 2: ["b"]}, hears={1: [2], 2: [1]})
    truth = bw.simulate(network, 3, d=np.full((3, len(used)), 1e8))
    bounds = bw.design(network, window=1, adaptive=False).compile().run(truth.y)
    assert_holds(bounds, truth.x, truth.d)
    assert sum(np.isfinite(bounds[name]).all() for name in bounds.input_terms) == 2


@pytest.mark.parametrize(("factor", "name"), [(11, "d1 + d2/11"), (10, "d1 + 0.1*d2")])
def test_the_name_of_a_sum_is_what_is_bounded(factor, name):
    plant = bw.Plant(
        {x1: x1 / 2},
        outputs={"y": x1 + factor * d1 + d2},
        unknown_inputs=[d1, d2],
        initial=within(1, x1),
    )
    bounds = bw.design(plant).compile().run([factor * 1e8])
    assert bounds.input_terms == {name: 0}
    assert_between(bounds[sp.sympify(name)], np.array([1e8]))


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("size", [1, 1e4])
def test_an_attack_that_holds_the_state_is_lumped(size, adaptive):
    plant, attacks = mixed_attacks(), np.random.default_rng(1).uniform(-size, size, (60, 2))
    design = bw.design(plant, adaptive=adaptive)
    assert design.steady_width == pytest.approx([0.02, 0.02])
    assert "The term d1*x2 is treated as an unknown input of its own." in design.report.notes
    truth = bw.simulate(plant, 60, d=attacks, noise="corners")
    bounds = design.compile().run(truth.y)
    assert_holds(bounds, truth.x, truth.d)
    assert bounds.input_terms == {"d1*x2": 1, "d2**3*sin(x2)": 0}
    assert_between(bounds[x2 * d1], truth.x[:, 1] * attacks[:, 0])
    assert_between(bounds["d2**3*sin(x2)"], np.sin(truth.x[:, 1]) * attacks[:, 1] ** 3)
    assert width(bounds["d1*x2"])[:-1].max() < 0.061
    # Dividing by the box of x2, at the step where the term acted, gives d1 itself.
    assert (width(bounds[d1]) < 0.061 + 0.021 * abs(attacks[:, 0]))[:-1].all()


def test_lumped_attacks_in_a_network_and_through_a_pickle():
    network = bw.Network(mixed_attacks(), sensors={1: ["a"], 2: ["b", "c"]}, hears={1: [2], 2: [1]})
    truth = bw.simulate(network, 12, d=lambda k: (1e3 * k, -k))
    observer = bw.design(network).compile()
    bounds = observer.run(truth.y)
    for agent in bounds.agents.values():
        assert_holds(agent, truth.x, truth.d)
        assert width(agent["d1*x2"])[:-1].max() < 0.07
    observer.run(truth.y[:6])
    resumed = pickle.loads(pickle.dumps(observer)).step(truth.y[6])
    assert resumed["d1*x2"] == tuple(end[5] for end in bounds["d1*x2"])


def test_an_ode_is_told_that_such_a_term_is_not_held():
    def plant(**more):
        return bw.Plant.continuous(
            {x1: -x1 + d1 * x1 + w},
            dt=0.1,
            outputs={"y": x1 + v},
            unknown_inputs=[d1],
            noise=within(0.1, w, v),
            initial=within(1, x1),
            **more,
        )

    with pytest.raises(bw.BoundwiseError, match="changes between the samples.*domain=.*'euler'"):
        plant()
    for remedy in ({"discretize": "euler"}, {"domain": within(1, d1)}):
        assert bw.design(plant(**remedy)).certified
