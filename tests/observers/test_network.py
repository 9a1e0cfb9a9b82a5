"""Networks at run time: every agent holds the truth, together or alone, with messages lost."""

import networkx as nx
import numpy as np
import pytest
import sympy as sp
from support import plants
from support.harness import assert_holds, example
from support.plants import v, v1, v2, w, x1
from support.public_data import data_file

import boundwise as bw


def unicycle_run(network, steps, seed=0, noise="corners"):
    """The heading is thrown about by 1e6, and the speed jumps anywhere in its domain."""
    rng = np.random.default_rng(seed)

    def attack(k, x):
        return rng.uniform(-1e6, 1e6), (rng.uniform(-0.999, 0.999) - x[3]) / 0.01

    return bw.simulate(network, steps, d=attack, x0=[0, 0, 0, 0.5], noise=noise, seed=seed)


def relay(rounds=1, **more):
    """Four agents in a line, of which only the first has a sensor."""
    plant = bw.Plant(
        {x1: x1 + w},
        outputs={"y": x1 + v},
        noise={w: (-0.5, 0.5), v: (-0.05, 0.05)},
        initial={x1: (-1, 1)},
        **more,
    )
    sensors = {0: ["y"], 1: [], 2: [], 3: []}
    return bw.Network(plant, sensors=sensors, hears=nx.path_graph(4), rounds=rounds)


def run_alone(network, design, y, arrives=lambda: True):
    """Each agent in an observer of its own. Returns its lower and upper bounds by step."""
    agents = {name: design.agent(name).compile() for name in network.sensors}
    results = {name: [] for name in agents}
    for row in y:
        readings = dict(zip(network.plant.outputs, row, strict=True))
        now = {name: agent.update(readings) for name, agent in agents.items()}
        for _ in range(network.rounds):
            messages = {name: agent.message() for name, agent in agents.items()}
            for name, agent in agents.items():
                for other in network.hears[name]:
                    now[name] = agent.receive(messages[other]) if arrives() else now[name]
        for name, agent in agents.items():
            results[name].append(now[name])
            agent.predict()
    return results


def test_every_agent_holds_the_state_and_the_attack():
    network = example("unicycle").unicycle(2)
    design = bw.design(network)
    observer = design.compile()
    for seed, noise in enumerate(["corners", "corners", "uniform"]):
        truth = unicycle_run(network, 400, seed, noise)
        bounds = observer.run(truth.y)
        assert_holds(bounds, truth.x, truth.d)
        for name, agent in bounds.agents.items():
            assert_holds(agent, truth.x, truth.d)
            assert (agent.width[300:] <= design.steady_width[name] * 1.0001).all()
        np.testing.assert_array_equal(
            bounds.lower, np.max([a.lower for a in bounds.agents.values()], 0)
        )

    whole = observer.run(truth.y)
    observer._engine.threaded = True  # As a large network runs.
    for name, agent in observer.run(truth.y).agents.items():
        np.testing.assert_array_equal(agent.upper, whole.agents[name].upper)
    batch = observer.run_batch([truth.y, truth.y, truth.y])
    np.testing.assert_array_equal(batch.agents[3].upper[2], whole.agents[3].upper)


def test_agents_on_their_own_devices_agree_with_the_network():
    network = example("unicycle").unicycle(3)
    design, truth = bw.design(network, window=2), unicycle_run(network, 15)
    together = design.compile().run(truth.y)
    for name, steps in run_alone(network, design, truth.y).items():
        np.testing.assert_array_equal([step.lower for step in steps], together.agents[name].lower)
    assert (design.agent(2).steady_width == design.steady_width[2]).all()


def test_lost_messages_never_break_the_guarantee():
    network, rng = example("unicycle").unicycle(3), np.random.default_rng(1)
    truth = unicycle_run(network, 80)
    results = run_alone(network, bw.design(network, window=2), truth.y, lambda: rng.random() > 0.3)
    for steps in results.values():
        for k, bounds in enumerate(steps):
            assert_holds(bounds, truth.x[k], truth.d[k - 1] if k else None)


def test_a_message_for_another_step_or_of_another_size_is_never_used():
    design = bw.design(relay())
    sender, listener = design.agent(0).compile(), design.agent(1).compile()
    sender.update([0.5])
    late = sender.message()
    listener.predict()
    before = listener.update([])
    assert listener.receive(late).width == before.width == pytest.approx(3)
    with pytest.raises(bw.BoundwiseError, match="has 5 numbers"):
        listener.receive(np.append(late, 0.0))
    stranger = bw.design(relay(name="other")).agent(0).compile()
    stranger.predict()
    stranger.update([0.5])
    with pytest.raises(bw.BoundwiseError, match="another network"):
        listener.receive(stranger.message())
    sender.predict()
    sender.update([0.5])
    assert listener.receive(sender.message().tobytes()).width == pytest.approx(0.1)
    with pytest.raises(bw.BoundwiseError, match="no agent named '9'"):
        design.agent(9)


@pytest.mark.parametrize(("rounds", "widths"), [(1, [0.1, 0.1, 1.1, 2.1]), (3, [0.1] * 4)])
def test_bounds_travel_one_link_a_round(rounds, widths):
    design = bw.design(relay(rounds))
    assert [own[0] for own in design.steady_width.values()] == pytest.approx(widths)
    bounds = design.compile().run(np.zeros(6))
    assert [part.width[-1, 0] for part in bounds.agents.values()] == pytest.approx(widths)


@pytest.mark.filterwarnings("ignore::boundwise.ConflictWarning")
def test_a_conflict_travels_among_lone_agents_and_restarts_each_once():
    y = np.array([[0], [0], [0], *[[40.0]] * 7])
    results = run_alone(relay(), bw.design(relay()), y).values()
    flagged = [[k for k, step in enumerate(steps) if step.conflict] for steps in results]
    assert flagged == [[3], [3], [4], [5]]
    for (row,), steps in zip(flagged, results, strict=True):
        assert all(step.lower <= 40 <= step.upper for step in steps[row:])
        assert np.isfinite(steps[-1].width).all()


@pytest.mark.parametrize("hears", [{"b": ["a"]}, {}])
def test_a_whole_network_restarts_at_once_whatever_its_links(hears):
    """Agent a accepts the outlier, and only what b knows shows that it is one."""
    plant = bw.Plant(
        {x1: x1},
        outputs={"coarse": x1 + v1, "fine": x1 + v2},
        noise={v1: (-1, 1), v2: (-0.1, 0.1)},
        initial={x1: (-5, 5)},
    )
    network, y = (
        bw.Network(plant, sensors={"a": "coarse", "b": "fine"}, hears=hears),
        np.zeros((8, 2)),
    )
    y[3, 0] = 1.5
    with pytest.warns(bw.ConflictWarning, match="row 3.*agent"):
        bounds = bw.design(network).compile().run(y)
    for part in (bounds, *bounds.agents.values()):
        assert np.flatnonzero(part.conflict).tolist() == [3]
        assert ((part.lower <= 0) & (part.upper >= 0)).all() and part.width[-1] < 2.01


def test_nonlinear_outputs_keep_their_offset():
    plant = bw.Plant(
        {x1: 0.9 * x1 + w},
        outputs={"a": x1 + 5 + v1, "b": 7 + sp.exp(x1) + v2},
        noise=plants.within(0.1, w, v1, v2),
        initial={x1: (-1, 1)},
        domain={x1: (-2, 2)},
    )
    network = bw.Network(plant, sensors={"p": ["a"], "q": ["b"]}, hears={"p": ["q"]})
    truth = bw.simulate(network, 60, noise="corners")
    for agent in bw.design(network).compile().run(truth.y).agents.values():
        assert_holds(agent, truth.x)
        assert agent.width[5:].max() < 0.6


def test_the_145_bus_grid():
    network = example("power_grid").power_grid(data_file("ieee145/bus.csv").parent)
    design = bw.design(network)
    assert len(design.steady_width) == 145
    assert max(own[50] for own in design.steady_width.values()) <= 0.49
    assert max(own[0] for own in design.steady_input_width.values()) <= 108
    assert all(f"agent {name} " in str(design.report) for name in (1, 60, 145))
    attack = np.random.default_rng(0).uniform(-1e6, 1e6, 40)
    truth = bw.simulate(network, 40, d=attack, x0=np.zeros(100), noise="corners")
    for name, agent in design.compile().run(truth.y).agents.items():
        assert_holds(agent, truth.x, truth.d)
        assert (agent.width[30:] <= 1.001 * design.steady_width[name]).all()


def test_agents_that_track_other_directions_do_not_hear_each_other():
    network = bw.Network(plants.oscillator(), sensors={"a": "y", "b": []}, hears={"b": "a"})
    a, b = (
        bw.design(network, window=1, coordinates=[[1, slope]]).agent(name).compile()
        for name, slope in (("a", -1), ("b", -2))
    )
    a.update([0.0])
    b.update([])
    with pytest.raises(bw.BoundwiseError, match="another network or design"):
        b.receive(a.message())


def test_agents_whose_input_delays_differ_refuse_each_other():
    a, b, d, v1, v2 = sp.symbols("a b d v1 v2")
    plant = bw.Plant(
        {a: a / 2 + b, b: b / 2 + d},
        outputs={"y1": a + v1, "y2": a + v2},
        unknown_inputs=[d],
        noise=dict.fromkeys([v1, v2], (-0.01, 0.01)),
        initial=dict.fromkeys([a, b], (-1, 1)),
    )
    network = bw.Network(plant, sensors={"A": ["y1"], "B": ["y2"]}, hears={"A": ["B"]})
    short, long = bw.design(network, window=1), bw.design(network)
    assert short.input_delay != long.input_delay
    listener, alike, other = (
        design.agent(name).compile() for design, name in ((short, "A"), (short, "B"), (long, "B"))
    )
    for agent in (listener, alike, other):
        agent.update([0.0])
    listener.receive(alike.message())
    with pytest.raises(bw.BoundwiseError, match="another network or design"):
        listener.receive(other.message())
