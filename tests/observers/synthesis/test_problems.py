"""The problems that are handed to the user have the optimum that the design reports."""

import re
from collections.abc import Mapping

import highspy
import numpy as np
import picos
import pytest
import qics
import sympy as sp
from support import plants
from support.plants import first_state_measured, v, w, within, x1

import boundwise as bw

OWN_FIGURE = {
    "l1": "gamma",
    "hinf": "gamma",
    "milp": "gamma",
    "ultimate": "ultimate_bound",
    "cpdn": "largest_row_sum",
    "cpdn_width": "total_width",
}


def reported(design, name):
    if name != "width":
        return design.report.figures[OWN_FIGURE[name]]
    widths = design.steady_width
    return np.sum(list(widths.values()) if isinstance(widths, dict) else widths)


def solved(problem, **options):
    problem.solve(**options)
    return problem.value


def read_back(path):
    """The optimum of the file, by a reader that is not ours; None if it is infeasible."""
    if path.suffix == ".dat-s":  # qics takes the file's dual, as a minimum.
        return -qics.Solver(qics.io.read_sdpa(str(path)), verbose=0).solve()["p_obj"]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return None
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def trio():
    """Three agents in a ring, each of which reads one mixture of two states."""
    a, b, w1, w2, *noises = sp.symbols("a b w1 w2 v1:4")
    outputs = {"y0": a + noises[0], "y1": b + noises[1], "y2": a + 0.5 * b + noises[2]}
    plant = bw.Plant(
        {a: 0.9 * a + 0.3 * b + w1, b: 0.4 * b - 0.2 * a + 0.1 * sp.sin(b) + w2},
        outputs=outputs,
        noise=within(0.1, w1, w2) | within(0.02, *noises),
        initial=within(1, a, b),
    )
    sensors = {"north": ["y0"], "east": ["y1"], "west": ["y2"]}
    hears = {"north": ["east"], "east": ["west"], "west": ["north"]}
    return bw.Network(plant, sensors=sensors, hears=hears)


@pytest.mark.parametrize(
    ("model", "names", "files"),
    [
        (
            plants.vehicle,
            ["width", "l1", "hinf", "ultimate"],
            ["width.lp", "l1.lp", "hinf.dat-s", "ultimate.dat-s"],
        ),
        (
            trio,
            ["width", "l1", "cpdn", "milp", "cpdn_width"],
            ["width.lp", "l1.lp", "cpdn.lp", "milp.lp", "cpdn_width.lp"],
        ),
    ],
)
def test_every_problem_and_file_has_the_reported_optimum(model, names, files, tmp_path, capfd):
    exported = bw.design(model(), window=1).problems
    paths = exported.write(tmp_path / "new" / "folder")
    assert list(exported) == names and [path.name for path in paths] == files
    assert sorted(paths) == sorted(paths[0].parent.iterdir())
    assert capfd.readouterr().out == ""
    for name, path in zip(names, paths, strict=True):
        expected = reported(bw.design(model(), window=1, synthesis=name), name)
        assert isinstance(exported[name], picos.Problem)
        assert solved(exported[name]) == pytest.approx(expected, rel=1e-5), name
        assert read_back(path) == pytest.approx(expected, rel=1e-5), name


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (plants.coarse_pendulum, {}),
        (plants.attacked_linear, {"window": 3}),
        (plants.oscillator, {"window": 1, "coordinates": [[1, -0.3], [1, -0.1]]}),
        (plants.vehicle, {"gain": [0.5038, -0.05]}),
        (plants.vehicle, {"window": 2, "form": "jss"}),
        (trio, {"window": 2}),
    ],
)
def test_the_width_problem_follows_the_designs_options(model, options):
    design = bw.design(model(), **options)
    assert solved(design.problems["width"]) == pytest.approx(reported(design, "width"), rel=1e-5)


def test_a_gain_can_be_read_from_the_solved_variables():
    """With noise-free dynamics x+ = 2 x and a pinned gain, the multiplier over the scale is L."""
    plant = first_state_measured({x1: 2 * x1}, within(1, v))
    problem = bw.design(plant, gain=[[1.75]]).problems["width"]
    assert solved(problem, solver="cvxopt") == pytest.approx(1.75 * 2 / (1 - 0.25), rel=1e-5)
    values = {name: variable.value for name, variable in problem.variables.items()}
    assert values["multiplier_x1_output_y_lag1"] / values["scale_x1"] == pytest.approx(1.75)


def test_it_is_a_lazy_read_only_mapping_with_the_designs_own_problem_first():
    exported = bw.design(plants.vehicle(), synthesis="hinf").problems
    assert isinstance(exported, Mapping) and len(exported) == 4
    assert next(iter(exported)) == "hinf" and "milp" not in exported
    assert exported["l1"] is exported["l1"]
    with pytest.raises(KeyError):
        exported["milp"]
    with pytest.raises(TypeError):
        exported["l1"] = None


def test_each_mode_has_problems_and_files_of_its_own(tmp_path):
    def mode(radius):
        return first_state_measured({x1: x1 / 2 + w}, within(radius, w) | within(9, v))

    design = bw.design(bw.Modes({"../a": mode(1), "A": mode(2)}), window=1)
    assert list(design.problems)[:3] == ["../a/width", "A/width", "../a/l1"]
    assert solved(design.problems["A/width"]) == pytest.approx(8, rel=1e-5)
    paths = design.problems.write(tmp_path)
    assert {path.parent for path in paths} == {tmp_path}
    assert len({path.name.lower() for path in paths}) == 8
    assert [read_back(path) for path in paths[:2]] == pytest.approx([4, 8])


def test_any_names_are_safe_in_a_file(tmp_path):
    states = [sp.Symbol(name) for name in ("θ", "theta", "e+1 <= [2]:", "x" * 300)]
    plant = bw.Plant(
        {state: state / 2 + w for state in states},
        outputs={"End\\": v},
        noise=within(1, v, w),
        initial=within(1, *states),
    )
    exported = bw.design(bw.Network(plant, sensors={"a b": [], (1, 2): []}, hears={})).problems
    names = exported["l1"].variables
    assert all(re.fullmatch(r"[a-z]\w{0,254}", name, re.ASCII) for name in names)
    assert {"scale_agent_a_b_theta", "scale_agent_a_b_theta_2"} <= names.keys()
    assert read_back(exported.write(tmp_path)[0]) == pytest.approx(2 * 4 * 4)


def test_an_infeasible_problem_is_exported_as_it_is(tmp_path):
    paths = bw.design(plants.triple_integrator(), window=1).problems.write(tmp_path)
    assert len(paths) == 4 and [read_back(path) for path in paths[:2]] == [None, None]


def test_a_changed_integer_problem_is_not_solved_as_the_original(monkeypatch):
    problem = bw.design(trio(), window=1).problems["milp"]
    problem.add_constraint(problem.variables["gamma"] >= 100)
    monkeypatch.setattr(picos.Problem, "solve", lambda self, **options: "left to picos")
    assert problem.solve() == "left to picos"


def test_what_is_too_large_is_refused_or_skipped(tmp_path):
    exported = bw.design(plants.vehicle(), synthesis="l1", window=120).problems
    with pytest.raises(bw.BoundwiseError, match=r"'hinf' has \d+ variables"):
        exported["hinf"]
    with pytest.warns(bw.BoundwiseWarning, match="not written: the problem '(hinf|ultimate)'"):
        assert [path.name for path in exported.write(tmp_path)] == ["l1.lp", "width.lp"]


def test_a_failed_write_is_refused_and_leaves_nothing(tmp_path):
    (tmp_path / "width.lp").mkdir()
    with pytest.raises(bw.BoundwiseError, match=r"cannot write .*width\.lp"):
        bw.design(plants.vehicle(), window=1).problems.write(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["width.lp"]
