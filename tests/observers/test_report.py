import json

import pytest
import sympy as sp
from support import plants
from support.plants import v, w, x1, x2

import boundwise as bw
from boundwise.observers.report.visibility import RankTests

k, d = sp.symbols("k d")
x3, u = plants.x3, plants.u


def test_the_verdict_comes_first_and_the_sections_follow():
    text = str(bw.design(plants.driven_pendulum()).report)
    assert text.startswith("plant: certified.")
    places = [
        text.index(title) for title in ("Conditions", "Premises", "Certified widths", "Notes")
    ]
    assert places == sorted(places)
    assert "w in [-0.1, 0.1]" in text


def test_widths_are_traced_to_their_causes():
    """x2 is never measured, so its width is 2 * 0.1 / (1 - 0.5) from w, and 0.02 / 0.5 from v."""
    plant = plants.first_state_measured(
        {x1: sp.Symbol("w1"), x2: x2 / 2 + x1 + w},
        plants.within(0.1, w) | plants.within(0.01, v) | plants.within(9, sp.Symbol("w1")),
    )
    entry = bw.design(plant).report.widths[1]
    assert entry.width == pytest.approx(0.44)
    assert dict(entry.causes) == pytest.approx({"w": 0.4, "v": 0.04})


def test_an_unobserved_state_gets_a_remedy():
    plant = plants.first_state_measured({x1: x1 / 2, x2: x2 + w}, plants.within(0.1, w, v))
    report = bw.design(plant).report
    assert report.conditions["detectability"].holds is False
    assert report.conditions["stability"].holds is False
    assert any("'x2'" in remedy and "sensor" in remedy for remedy in report.remedies)
    assert " ".join(report.remedies).count("a sensor") == 1
    data = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert [entry["width"] is None for entry in data["widths"]] == [False, True]


def test_a_jump_is_named_and_its_range_is_used():
    plant = plants.first_state_measured({x1: x2, x2: x2 / 2 + sp.sign(x2) / 10}, {v: (-1, 1)})
    design = bw.design(plant)
    assert design.report.conditions["jacobian_bounds"].holds is False
    assert "sign(x2)" in design.report.conditions["jacobian_bounds"].detail
    assert design.steady_width[1] == pytest.approx(0.4)


def test_names_stay_text():
    name = sp.Symbol("<script>\x1b[2J")
    plant = bw.Plant({name: name / 2}, outputs={}, initial={name: (0, 1)}, name="<b>")
    report = bw.design(plant).report
    assert "<script>" not in report._repr_html_()
    assert "&lt;b&gt;" in report._repr_html_()
    assert "\x1b" not in str(report)


def test_recovery_is_not_promised_from_a_reading_that_wraps():
    plant = plants.first_state_measured({x1: x1 + w}, plants.within(0.01, w, v), periods={"y": 7})
    assert "'x1' may stay infinite" in " ".join(bw.design(plant).report.notes)


def test_the_verdict_is_qualified_where_the_bounds_may_never_become_finite():
    plant = bw.Plant({x1: x1 / 2 + w}, outputs={}, noise={w: (-1, 1)}, initial={x1: (0, sp.oo)})
    report = bw.design(plant).report
    assert not report.certified and "needs finite bounds on 'x1'" in report.verdict


def test_a_real_power_and_a_jump_in_an_input_add_premises():
    u = plants.u
    plant = bw.Plant({x1: x1**u + sp.sign(u)}, outputs={}, inputs=[u], initial={x1: (1, 2)})
    text = " ".join(bw.design(plant).report.premises)
    assert "never negative: 'x1'" in text and "rounding of a jump" in text


def robot(**more):
    """Its heading x3 shows only through the way that it moves."""
    return bw.Plant(
        {x1: x1 + u * sp.cos(x3) / 10, x2: x2 + u * sp.sin(x3) / 10, x3: x3 + w},
        outputs={"east": x1 + v, "north": x2 + plants.v2},
        inputs=[u],
        noise=plants.within(0.01, w, v, plants.v2),
        initial=plants.within(0.5, x1, x2, x3),
        domain={u: (0, 2)},
        **more,
    )


def findings(dynamics, outputs, build=bw.Plant, **more):
    more.setdefault("initial", dict.fromkeys(dynamics, (1, 2)))
    system = build(dynamics, outputs=dict(zip("ab", outputs, strict=False)), dt=0.1, **more)._system
    names = [variable.name for variable in (*system.states, *system.parameters)]
    visibility = RankTests(list(system.outputs)).of(system, names)
    return " ".join(str(visibility.get(name)) for name in names)


ODE = {"build": bw.Plant.continuous}
MOVING = {"inputs": [u], "domain": {u: (0, 2)}}
GAIN, ATTACK = {"parameters": {k: (1, 2)}}, {"unknown_inputs": [d]}
ROLLING = {x1: u * sp.cos(x3), x2: u * sp.sin(x3), x3: u}


@pytest.mark.parametrize(
    ("dynamics", "outputs", "more", "expected"),
    [
        (ROLLING, [x1, x2], ODE | MOVING, "seen seen seen"),
        # Turning the whole scene about the one beacon changes no range.
        (ROLLING, [x1**2 + x2**2], ODE | MOVING, "hidden hidden hidden"),
        ({x1: x1, x2: x2}, [x1 / 3 + x2 / 7], {}, "hidden hidden"),
        ({x1: x1, x2: x2}, [x1 + u * x2], MOVING, "seen seen"),
        ({x1: x1, x2: x1, x3: x2}, [x1], {}, "seen fading fading"),
        ({x1: x1, x2: x2 / 2, x3: x3 + x2}, [x1], {}, "seen fading hidden"),
        ({x1: x1, x2: x2 / 2, x3: 2 * x3 + x2}, [x1], {}, "seen fading hidden"),
        ({x1: -x1, x2: x1 - x2**3}, [x1], ODE, "seen fading"),
        ({x1: -x1, x2: x1 - u * x2}, [x1], ODE | MOVING, "seen hidden"),
        ({x1: -x1, x2: x3, x3: -x2}, [x1], ODE, "seen hidden hidden"),
        ({x1: x1}, [k * x1], GAIN, "tied hidden"),
        ({x1: x1 + u}, [k * x1], GAIN | MOVING, "seen seen"),
        ({x1: x1 + x2, x2: x2 + d}, [x1], ATTACK, "seen driven"),
        ({x1: x1 + x2, x2: x2 + d}, [x1], ATTACK | {"domain": {d: (-1, 1)}}, "seen seen"),
        ({x1: x1}, [x1 + d], ATTACK, "hidden"),
        ({x1: x1}, [x1 + d, d], ATTACK, "seen"),
        # The zeros of these two are at 1/2 and at 3/2.
        ({x1: x1 + d / 2}, [x1 + d], ATTACK, "fading"),
        ({x1: x1 - d / 2}, [x1 + d], ATTACK, "hidden"),
        ({x1: x1 + u, x2: x2 + sp.sign(x2)}, [sp.sign(x1)], MOVING, "seen hidden"),
        ({x1: x1 + u}, [sp.Max(x1, 1000)], MOVING, "seen"),
        ({x1: x1 * k}, [x1], GAIN | {"initial": {x1: (0, 0)}}, "seen seen"),
        ({x1: sp.log(x1 - 1) - 9}, [x1], {}, "None"),
    ],
)
def test_the_rank_test(dynamics, outputs, more, expected):
    assert findings(dynamics, outputs, **more) == expected


@pytest.mark.parametrize("scale", [sp.Rational(1, 10**40), sp.Integer(10**40)])
def test_units_do_not_matter_to_the_rank_test(scale):
    dynamics = {x1: sp.sin(x2 / scale), x2: -scale * x1, x3: (x1 - x3 * scale) / scale}
    initial = {x1: (0, 1), x2: (0, scale), x3: (0, 1 / scale)}
    assert findings(dynamics, [x1 * scale], initial=initial, **ODE) == "seen seen fading"


def test_a_long_chain_is_seen_from_its_end_and_a_longer_one_is_not_tested():
    for count, expected in ((24, "seen"), (40, "None")):
        x = sp.symbols(f"s:{count}")
        chain = {x[i]: x[i] + x[(i + 1) % count] / 100 for i in range(count)}
        assert set(findings(chain, [x[0]]).split()) == {expected}


def test_a_heading_is_left_to_the_adaptive_set_and_needs_no_sensor():
    design = bw.design(robot())
    report = design.report
    assert [entry.status for entry in report.widths] == ["proved", "proved", "adaptive"]
    assert report.verdict.startswith("not certified.") and "nothing in the way" in report.verdict
    assert report.status == "adaptive" and "trial run" in report.first_remedy
    data = report.to_dict()
    assert "sensor" not in json.dumps(data) and "Add an output" not in json.dumps(data)
    assert data["widths"][2]["visibility"] == "seen" and data["parts"][0]["adaptive"]
    for text in (" ".join(str(report).split()), report._repr_html_()):
        assert "on, because the fixed relations" in text
        assert "the outputs see it (advice)" in text and "First" in text
    assert "x3 unproved (adaptive set)" in design._module_text()


def test_without_the_set_the_first_remedy_is_to_turn_it_on():
    report = bw.design(robot(), window=1, pieces=4).report
    assert report.status == "unproved" and "adaptive=True" in report.first_remedy
    assert "off, because a window was given" in str(report)
    assert "pieces was not used" in " ".join(report.notes)
    followed = bw.design(robot(), window=1, pieces=4, adaptive=True).report
    assert followed.status == "adaptive" and "pieces" not in " ".join(followed.notes)


def test_only_a_hidden_state_that_lasts_is_a_problem():
    dynamics = {x1: x1 / 2, x2: x2 + w, x3: x3 - sp.tanh(x3) / 2 + w}
    noise = plants.within(0.1, w, v)
    report = bw.design(plants.first_state_measured(dynamics, noise)).report
    assert [entry.status for entry in report.widths] == ["proved", "unseen", "adaptive"]
    assert "cannot see 'x2'," in report.verdict and "advice" in report.verdict
    assert "sensor" in report.first_remedy and "'x2'" in report.first_remedy
    assert "x3" not in report.first_remedy and report.remedies[0] == report.first_remedy


def test_a_large_plant_is_told_that_it_goes_without():
    x = [x1, *sp.symbols("s:24")]
    chain = {state: state / 4 + later / 4 for state, later in zip(x, [*x[1:], k], strict=True)}
    plant = plants.first_state_measured(chain, plants.within(0.1, v), parameters={k: (1, 2)})
    report = bw.design(plant).report
    assert report.certified and report.first_remedy is None
    assert "off, because 26 states and parameters" in " ".join(str(report).split())
    assert "'k': not narrowed" in str(report) and not report.parameters[0].adaptive


def test_a_period_that_is_too_long_is_named_where_no_set_takes_substeps():
    def report(dt, **options):
        plant = bw.Plant.continuous(
            {x1: w - 50 * x1**3},
            dt=dt,
            outputs={"y": x1 + v},
            noise=plants.within(0.1, w, v),
            initial={x1: (1, 2)},
        )
        return bw.design(plant, **options).report

    remedy = report(1, adaptive=False).first_remedy
    assert remedy.startswith("dt=1 is too long to enclose the motion of 'x1'")
    shorter = float(remedy.split("Sample with dt=")[1].split()[0])
    for followed in (report(shorter, adaptive=False), report(1, adaptive=True)):
        assert "too long" not in str(followed)


@pytest.mark.parametrize(("reach", "stays"), [(0.1, True), (10, False)])
def test_a_note_names_an_unknown_input_that_stays_at_its_range(reach, stays):
    plant = bw.Plant(
        {x1: x1 / 2 + d},
        outputs={"y": x1 + v},
        unknown_inputs=[d],
        noise={v: (-0.1, 0.1)},
        initial={x1: (-1, 1)},
        domain={d: (-reach, reach)},
    )
    design = bw.design(plant)
    lower, upper = design.compile().run([0.0] * 5)["d"]
    assert (upper[2] - lower[2] >= 2 * reach) == stays
    assert any("'d' stay at the range" in note for note in design.report.notes) == stays


def test_with_uneven_steps_a_proof_is_not_promised_from_a_domain():
    def report(**more):
        ranges = {"noise": plants.within(0.1, w, v), "initial": {x1: (-1, 1), x2: (-1, 1)}}
        ode = {x1: x2, x2: w - sp.sin(x1) - x2}
        plant = bw.Plant.continuous(ode, outputs={"y": x1 + v}, **ranges, **more)
        return bw.design(plant).report

    domain = {x1: (-3, 3), x2: (-3, 3)}
    remedy = report(domain=domain).conditions["stability"].remedy
    assert "Give the plant a dt" in remedy and "domain" not in remedy
    assert report(domain=domain, dt=0.05).certified
