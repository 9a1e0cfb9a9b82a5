"""The gallery's files load, and a few plants that need the adaptive set reach their widths."""

from dataclasses import replace

import numpy as np
import pytest
from support.harness import assert_holds

import boundwise as bw
from benchmarks.gallery.cases import FOLDER, NAMES, read_case
from benchmarks.gallery.measure import mean_width
from benchmarks.gallery.truth import simulate
from boundwise.cli.plant_file import PlantFile

# Mean widths over the last half, from seed 0. Each is the narrower of release 0.1.0's and that of a
# separate prototype of the adaptive set, which did not round outward.
TARGETS = {
    "robot_gps": {"uniform": [0.304, 0.275, 0.381], "normal": [0.772, 0.816, 0.907]},
    "spring": {
        "uniform": [0.00637, 0.0482, 0.104, 0.0663],
        "normal": [0.0175, 0.122, 0.232, 0.148],
    },
    "four_tanks": {"uniform": [0.103, 0.0882, 0.221, 0.19], "normal": [0.172, 0.169, 0.221, 0.19]},
    "epidemic": {"uniform": [0.202, 0.0217, 0.119], "normal": [0.255, 0.0213, 0.135]},
    "robertson": {"uniform": [0.1, 2.56e-06, 0.00242], "normal": [0.117, 2.83e-06, 0.00649]},
}


def test_the_gallery_has_nineteen_plants():
    assert len(NAMES) == 19


@pytest.mark.parametrize("name", NAMES)
def test_a_plant_file_loads_as_the_plant_that_is_measured(name):
    file, case = PlantFile(str(FOLDER / f"{name}.py")), read_case(name)
    assert file.plant.name == name
    assert file.plant._system.digest == case.plant()._system.digest
    assert len(case.x0) == len(file.states)
    assert np.size(case.u(0)) == len(file.inputs)


@pytest.mark.parametrize(
    "name, wide_start, factor",
    [
        ("robot_gps", True, 1.2),
        ("spring", False, 1.3),
        ("four_tanks", False, 1.3),
        ("epidemic", False, 1.3),
        ("robertson", False, 1.3),
    ],
)
def test_the_bounds_hold_the_truth_and_reach_their_targets(name, wide_start, factor):
    case = read_case(name).with_wide_start() if wide_start else read_case(name)
    observer, ratios = bw.design(case.plant()).compile(), {}
    for noise in ("uniform", "normal", "corners"):
        # Corner noise has no target, so the start of the run will do.
        truth = simulate(replace(case, steps=40) if noise == "corners" else case, noise=noise)
        bounds = observer.run(truth.y, truth.u if case.inputs else None)
        assert_holds(bounds, truth.x)
        if noise in TARGETS[name]:
            ratios[noise] = np.divide(mean_width(bounds.lower, bounds.upper), TARGETS[name][noise])
    assert np.max([*ratios.values()]) <= factor, ratios
