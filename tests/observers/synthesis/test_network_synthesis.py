"""Designs for networks, against reference figures, hand calculations and an independent program."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import linprog
from support.harness import assert_holds, example
from support.plants import v, w, w1, w2, within, x1, x2

import boundwise as bw
from boundwise.observers.solvers import solve as solvers
from boundwise.observers.stability.comparison import WidthBounds
from boundwise.observers.synthesis import cpdn
from boundwise.observers.synthesis import linear_programs as central
from boundwise.observers.synthesis.formulation import SynthesisData, slope_bounds

METHODS = ["width", "l1", "cpdn", "milp", "cpdn_width"]


@cache
def unicycle(sensors):
    return example("unicycle").unicycle(sensors)


def widths(design):
    return np.array(list(design.steady_width.values()))


def graph_of(design):
    return design._pipeline.graphs[0]


def condition(design):
    return cpdn.cpdn_condition(graph_of(design), list(design.steady_width))


def blind_pair(dynamics, noise, **more):
    plant = bw.Plant(
        dynamics, outputs={"y": v}, noise=noise | within(1, v), initial=within(1, *dynamics), **more
    )
    return bw.Network(plant, sensors={"a": [], "b": []}, hears={"a": ["b"], "b": ["a"]})


def chain(rounds=1):
    plant = bw.Plant(
        {x1: x1 + w},
        outputs={"y": x1 + v},
        noise=within(0.5, w) | within(0.05, v),
        initial=within(1, x1),
    )
    sensors, hears = {1: ["y"], 2: [], 3: [], 4: []}, {1: [2], 2: [1, 3], 3: [2, 4], 4: [3]}
    return bw.Network(plant, sensors=sensors, hears=hears, rounds=rounds)


def assert_contains(design, network, steps=15, **more):
    truth = bw.simulate(network.plant, steps, noise="corners", **more)
    bounds = design.compile().run(truth.y)
    for own in bounds.agents.values():
        assert_holds(own, truth.x, truth.d if "d" in more else None)
    return bounds


@pytest.mark.parametrize(
    ("sensors", "total", "states", "inputs"),
    [
        (4, 1.3945, [0.1458, 0.0669, 0.0902, 0.1730], [12.82, 22.61]),
        (3, 3.1346, [0.2656, 0.0897, 0.1764, 0.3411], [19.96, 27.19]),
        (2, 16.825, [0.8908, 0.8863, 0.9068, 0.9779], [48.33, 34.79]),
    ],
)
def test_the_unicycles_one_step_widths(sensors, total, states, inputs):
    design = bw.design(unicycle(sensors), window=1)
    assert widths(design).sum() == pytest.approx(total, rel=1e-4)
    assert widths(design).max(axis=0) == pytest.approx(states, rel=1e-3)
    largest = np.max(list(design.steady_input_width.values()), axis=0)
    assert (largest <= np.array(inputs) * 1.001).all()


@pytest.mark.parametrize("sensors", [4, 3, 2])
def test_the_default_is_no_wider_than_one_step(sensors):
    default, one_step = bw.design(unicycle(sensors)), bw.design(unicycle(sensors), window=1)
    assert (widths(default) <= widths(one_step) * (1 + 1e-9)).all()


@pytest.mark.parametrize(("sensors", "total"), [(4, 1.3945), (3, 3.1640), (2, 18.594)])
def test_the_unicycle_in_jss_form(sensors, total):
    """The reference bounds terms by their slopes only. A design may also use their ranges."""
    design = bw.design(unicycle(sensors), window=1, form="jss")
    by_slopes = SynthesisData(graph_of(design), 1, slope_bounds(graph_of(design).lifted))
    assert by_slopes.narrowest.widths.sum() == pytest.approx(total, rel=1e-4)
    centered = widths(bw.design(unicycle(sensors), window=1)).sum()
    assert centered * (1 - 1e-9) <= widths(design).sum() <= total * (1 + 1e-4)


@pytest.mark.parametrize(("sensors", "gamma"), [(4, 1.7273), (3, 2.4511), (2, 13.667)])
def test_the_unicycles_l1_gain(sensors, gamma):
    design = bw.design(unicycle(sensors), synthesis="l1")
    assert design.certified
    assert design.report.figures["gamma"] == pytest.approx(gamma, rel=1e-4)


@pytest.mark.parametrize(
    ("sensors", "largest", "total"), [(4, 0, 1.39), (3, 0.6514, 3.31), (2, 1.0257, 17.1)]
)
def test_the_unicycle_by_cpdn(sensors, largest, total):
    design = bw.design(unicycle(sensors), synthesis="cpdn")
    assert design.report.figures["largest_row_sum"] == pytest.approx(largest, abs=1e-4)
    assert widths(design).sum() == pytest.approx(total, rel=5e-3)
    checked = condition(bw.design(unicycle(sensors), window=1))
    assert checked.holds is (largest < 1)
    assert f"row sum is {largest:g}" in checked.detail and "only sufficient" in checked.detail


def test_binaries_never_beat_the_linear_program():
    design = bw.design(unicycle(2), synthesis="milp")
    assert design.certified and "optimality_gap" not in design.report.figures
    assert 13.667 <= design.report.figures["gamma"] <= 13.667 * 1.02


def test_a_search_that_is_cut_short_gives_a_design_and_its_gap(monkeypatch):
    monkeypatch.setattr(solvers, "MOST_NODES", 1)
    design = bw.design(unicycle(3), synthesis="milp")
    figures = design.report.figures
    assert design.certified and 0 < figures["optimality_gap"] < 1
    assert figures["gamma"] >= 2.4511


@pytest.mark.parametrize("synthesis", METHODS)
def test_a_chain_relays_its_one_sensor(synthesis):
    design, expected = bw.design(chain(), synthesis=synthesis), np.array([0.1, 0.1, 1.1, 2.1])
    if synthesis in ("l1", "milp"):
        # Blind to the noises' sizes, gamma = 4 max(Gamma, 1 - Gamma) lets half of w through.
        assert design.report.figures["gamma"] == pytest.approx(2)
        expected += 0.5
    assert widths(design).ravel() == pytest.approx(expected)
    checked = condition(design)
    assert (
        checked.holds is False and "'3: x1', '4: x1'. The largest row sum is 1." in checked.detail
    )
    assert condition(bw.design(chain(rounds=3), synthesis=synthesis)).holds is True


@pytest.mark.parametrize("synthesis", METHODS)
def test_relations_that_nobody_selects_are_kept(synthesis):
    """Everyone relies on the better sensor, but the worse one serves when messages are lost."""
    # The l1 problem would blend the two sensors, unless a slow state sets gamma.
    dynamics = {x1: 2 * x1 + w} | ({x2: 0.99 * x2 + w} if synthesis == "l1" else {})
    plant = bw.Plant(
        dynamics,
        outputs={"fine": x1 + w1, "coarse": 0.1 * x1 + w2},
        noise=within(1, w, w2) | within(0.01, w1),
        initial=within(1, *dynamics),
    )
    network = bw.Network(plant, sensors={1: ["fine"], 2: ["coarse"]}, hears={2: [1]})
    design = bw.design(network, synthesis=synthesis)
    own = design._pipeline.plans[0].certificate.own[:, 0]
    assert widths(design)[:, 0] == pytest.approx([own[0], own[0]])
    assert own[0] < own[1] <= 20 * (1 + 1e-9)


@pytest.mark.parametrize("synthesis", METHODS)
def test_two_blind_agents_are_unproved(synthesis):
    """The published MILP finds gamma = 2 here, although nothing is measured."""
    network = blind_pair({x1: 2 * x2 + w1, x2: 2 * x1 + w2}, within(1, w1, w2))
    design = bw.design(network, synthesis=synthesis)
    assert not design.certified and np.isinf(widths(design)).all()
    assert "gamma" not in design.report.figures
    assert_contains(design, network, 8)


@pytest.mark.parametrize("synthesis", METHODS)
def test_a_spectral_radius_does_not_stand_in_for_a_norm(synthesis):
    network = blind_pair({x1: x1 / 2 + 10 * x2 + w1, x2: x2 / 2 + w2}, within(0.5, w1, w2))
    assert bw.design(network, window=1, synthesis=synthesis).steady_width["a"] == pytest.approx(
        [42, 2]
    )


@pytest.mark.parametrize(
    ("step", "form", "row_sum"),
    [
        (x1 / 2, "centered", 0.5),
        (x1 / 2, "jss", 0.5),
        (-x1 - sp.sin(x1), "centered", 1 + 1),
        (-x1 + sp.sin(x1), "jss", 0 + 2),  # The split takes the sine's upper slope.
        (sp.sin(x1), "jss", 1 + 2),
    ],
)
def test_cpdn_sums_the_linear_part_and_the_slack(step, row_sum, form):
    design = bw.design(blind_pair({x1: step + w}, within(1, w)), synthesis="cpdn", form=form)
    assert design.report.figures["largest_row_sum"] == pytest.approx(row_sum, rel=1e-5)
    assert condition(design).holds is (row_sum < 1)


@pytest.mark.parametrize("sign", [1, -1])
def test_jss_corners_hold_whichever_end_the_slope_is_at(sign):
    plant = bw.Plant(
        {x1: sign * sp.sin(x1) + (1 - sign) / 2},
        outputs={"y": x1 + 5 + v},
        noise=within(0.3, v),
        initial={x1: (0, 1)},
        domain={x1: (0, 1)},
    )
    network = bw.Network(plant, sensors={1: ["y"], 2: []}, hears={})
    assert_contains(bw.design(network, synthesis="cpdn", form="jss"), network)


@pytest.mark.parametrize("synthesis", ["width", "cpdn"])
def test_a_nonlinear_output_keeps_its_offset_and_its_band(synthesis):
    plant = bw.Plant(
        {x1: x1 + w},
        outputs={"y": x1 + sp.sin(x1) / 10 + 5 + v},
        noise=within(0.5, w) | within(0.01, v),
        initial=within(1, x1),
    )
    network = bw.Network(plant, sensors={1: ["y"], 2: []}, hears={2: [1]})
    design = bw.design(network, window=1, synthesis=synthesis)
    assert widths(design).ravel() == pytest.approx([0.22, 0.22], rel=1e-5)
    assert_contains(design, network)


def test_the_cpdn_check_stops_early_and_says_so(monkeypatch, empty_cache):
    empty_cache(monkeypatch)
    monkeypatch.setattr(cpdn, "BRIEF_WORK", 0)
    checked = condition(bw.design(unicycle(2), window=1))
    assert (
        checked.holds is False
        and "of the 24 pairs" in checked.detail
        and "at least" in checked.detail
    )
    monkeypatch.setattr(cpdn, "MOST_WORK", 0)
    checked = condition(bw.design(unicycle(4), window=1))
    assert checked.holds is None and "stopped after 1 of the 24 pairs" in checked.detail


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"synthesis": "hinf"}, "synthesis must be one of .*'cpdn_width' for a network"),
        ({"gain": [[1]]}, "gain is for a single observer"),
        ({"synthesis": "milp", "window": 100}, "synthesis='milp' has .* variables; the limit is"),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, message):
    with pytest.raises(bw.BoundwiseError, match=message):
        bw.design(unicycle(4), **arguments)


@dataclass
class Ring:
    """x+ = a x + k sin x + g d + w, and y = c x + h d + v at each agent, who hears the last."""

    a: np.ndarray
    k: np.ndarray
    g: np.ndarray
    sensors: list  # Of (c, h).
    dw = 0.1
    dv = 0.04

    @staticmethod
    def random(seed):
        rng = np.random.default_rng(seed)

        def draw(rows, columns, density=1.0, size=1.0):
            entries = rng.uniform(-size, size, (rows, columns)).round(3)
            return entries * (rng.random((rows, columns)) < density)

        sensors = [(draw(m, 4), draw(m, 2, 0.2)) for m in rng.integers(1, 5, 5)]
        return Ring(draw(4, 4, size=0.7), draw(4, 4, size=0.1), draw(4, 2, 0.4), sensors)

    def network(self):
        n, p = self.g.shape
        x, d, noise = (sp.Matrix(sp.symbols(f"{s}:{m}")) for s, m in (("x", n), ("d", p), ("w", n)))
        step = self.a * x + self.k * x.applyfunc(sp.sin) + self.g * d + noise
        outputs, sensors, bounds = {}, {}, within(self.dw / 2, *noise)
        for agent, (c, h) in enumerate(self.sensors):
            sensors[agent] = [f"y{agent}_{i}" for i in range(len(c))]
            for name, reading in zip(sensors[agent], c * x + h * d, strict=True):
                outputs[name] = reading + sp.Symbol(f"v{name}")
                bounds |= within(self.dv / 2, sp.Symbol(f"v{name}"))
        plant = bw.Plant(
            dict(zip(x, step, strict=True)),
            outputs=outputs,
            unknown_inputs=list(d),
            noise=bounds,
            initial=within(1, *x),
        )
        hears = {agent: [(agent - 1) % len(sensors)] for agent in sensors}
        return bw.Network(plant, sensors=sensors, hears=hears)

    def narrowest_relation(self, agent, state, e):
        """The weighted l1 regression in the gains Gamma and L, with the attack cancelled."""
        (c, h), unit = self.sensors[agent], np.eye(len(e))[state]
        m, none = len(c), np.zeros_like(c)
        eye, zero = np.eye(m), np.zeros((m, m))
        z = np.block([[c @ self.a, c @ self.k, c, eye, zero], [c, none, none, zero, eye]])
        target = np.concatenate([unit @ self.a, unit @ self.k, unit, np.zeros(2 * m)])
        weights = np.concatenate([e, np.minimum(e, 2), [self.dw] * len(e), [self.dv] * 2 * m])
        cancel, slack = np.block([[h, c @ self.g], [0 * h, h]]).T, -np.eye(len(target))
        optimum = linprog(
            np.concatenate([np.zeros(2 * m), weights]),
            A_ub=np.block([[z.T, slack], [-z.T, slack]]),
            b_ub=np.concatenate([target, -target]),
            A_eq=np.hstack([cancel, np.zeros((len(cancel), len(target)))]),
            b_eq=np.concatenate([np.zeros(h.shape[1]), self.g[state]]),
            bounds=(None, None),
        )
        return optimum.fun if optimum.success else math.inf


def test_policy_iteration_agrees_with_the_central_program_and_an_oracle():
    outcomes = []
    for seed in range(12):
        ring = Ring.random(seed)
        design = bw.design(ring.network(), window=1)
        e, graph = widths(design), graph_of(design)
        program = central.width_problem(SynthesisData(graph, 1, WidthBounds(graph.lifted))).program
        optimum = solvers.solve_linear(program)
        assert (optimum is not None) == design.certified, seed
        outcomes.append(design.certified)
        if design.certified:
            assert program.value(optimum.values) == pytest.approx(e.sum(), rel=1e-7), seed
            # The finite fixed point is unique, so meeting its equation settles optimality.
            own = np.array(
                [[ring.narrowest_relation(j, s, e[j]) for s in range(4)] for j in range(5)]
            )
            assert np.minimum(own, np.roll(own, 1, axis=0)) == pytest.approx(e, rel=1e-6), seed
    assert 10 <= sum(outcomes) < len(outcomes)


@pytest.mark.parametrize(("rank", "synthesis"), [(i % 4, name) for i, name in enumerate(METHODS)])
def test_states_and_inputs_are_enclosed_at_every_rank_of_feedthrough(rank, synthesis):
    """The published reduced dynamics lack a projector, and the input estimate has a wrong sign."""
    rng = np.random.default_rng(rank)
    a, k, g, c = (rng.integers(-9, 10, (5, columns)) for columns in (5, 5, 3, 5))
    h = rng.integers(-3, 4, (5, rank)) @ rng.integers(-3, 4, (rank, 3))
    assert np.linalg.matrix_rank(h) == rank
    network = Ring(a / 50, k / 500, g, [(c, h), (c[:1], h[:1])]).network()
    design = bw.design(network, window=1, synthesis=synthesis)
    bounds = assert_contains(design, network, 10, d=rng.uniform(-1e6, 1e6, (10, 3)))
    assert np.isfinite(bounds.input_upper[1:-1] - bounds.input_lower[1:-1]).all()
