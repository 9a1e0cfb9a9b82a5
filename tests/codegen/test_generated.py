"""The checked-in observers are what the examples give today, and each one stands alone."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from support import plants
from support.compasses import assert_arcs_hold
from support.harness import ROOT, assert_holds, example, loaded_interpreted

import boundwise as bw

NAMES = [
    "accelerometer",
    "cell",
    "feedthrough",
    "landmarks",
    "pendulum",
    "predator_prey",
    "sparse_attack",
    "three_areas",
    "unicycle",
    "vehicle",
]
COMPILED = ("predator_prey", "three_areas", "unicycle")  # Learning, modes and a network.


def test_no_file_is_left_over():
    assert sorted(path.stem for path in (ROOT / "generated").glob("*.py")) == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_a_checked_in_observer_is_current_and_holds_the_truth(name, tmp_path):
    module, stored = example(name), ROOT / "generated" / f"{name}.py"
    fresh = stored if os.environ.get("BOUNDWISE_REFRESH") else tmp_path / "fresh.py"
    bw.design(module.plant).write(fresh)
    if fresh.read_text() != stored.read_text():
        pytest.fail(f"generated/{name}.py is out of date: run `make generated`")
    signals = {key: getattr(module, key, None) for key in ("u", "d", "x0", "functions")}
    truth = bw.simulate(module.plant, 200, noise="corners", **signals)
    bounds = (bw.load if name in COMPILED else loaded_interpreted)(stored).run(truth.y, truth.u)
    if name == "landmarks":
        assert_arcs_hold(bounds, truth.x, angles=[2])
    else:
        assert_holds(bounds, truth.x, truth.d)


def test_the_same_plant_gives_the_same_bytes_in_every_process(tmp_path):
    for seed in ("1", "2"):
        environment = os.environ | {"PYTHONHASHSEED": seed, "BOUNDWISE_CACHE": str(tmp_path / seed)}
        command = ["generate", ROOT / "examples/feedthrough.py", "-o", tmp_path / f"{seed}.py"]
        subprocess.run([sys.executable, "-m", "boundwise", *command], env=environment, check=True)
    assert (tmp_path / "1.py").read_bytes() == (tmp_path / "2.py").read_bytes()


ALONE = """
import sys

class OnlyNumpyAndNumba:
    def find_spec(self, name, path=None, target=None):
        allowed = {"numpy", "numba", "llvmlite", "observer", *sys.stdlib_module_names}
        if name.partition(".")[0] not in allowed and not name.startswith("_sysconfigdata"):
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, OnlyNumpyAndNumba())
import numpy, observer
numpy.savez("bounds.npz", **observer.run(numpy.load("y.npy"))._asdict())
"""


def test_a_module_needs_only_numpy_and_numba(tmp_path):
    module = example("accelerometer")
    design, truth = bw.design(module.plant), bw.simulate(module.plant, 50, d=module.d)
    design.write(tmp_path / "observer.py")
    np.save(tmp_path / "y.npy", truth.y)
    unoptimised = os.environ | {"NUMBA_OPT": "0"}  # Its adaptive set is slow to optimise.
    subprocess.run([sys.executable, "-c", ALONE], cwd=tmp_path, env=unoptimised, check=True)
    expected = design.compile().run(truth.y)
    for name, array in np.load(tmp_path / "bounds.npz").items():
        np.testing.assert_array_equal(array, getattr(expected, name))


def test_the_users_fast_math_does_not_reach_the_step():
    plant = plants.driven_pendulum()
    observer, truth = bw.design(plant).compile(specialize=True), bw.simulate(plant, 100, u=0.5)
    init, step = observer._engine.module.init, observer._engine.module.step

    @numba.njit(fastmath=True)
    def last_upper(y, u):
        state = init()
        for k in range(len(y)):
            bounds = step(state, y[k], u[k])
        return bounds.upper

    truth.y[50] = np.nan
    assert (last_upper(truth.y, truth.u) == observer.run(truth.y, truth.u).upper[-1]).all()


def test_what_is_no_observer_is_refused(tmp_path):
    design = bw.design(plants.oscillator())
    with pytest.raises(bw.BoundwiseError, match=r"\.py or \.c"):
        design.write(tmp_path / "observer.txt")
    design.write(path := tmp_path / "observer.py")
    text = path.read_text()
    for damaged, message in [
        (text[: len(text) // 2], "not a whole observer"),
        ("print(1)", "not a whole observer"),
        (text.replace("FORMAT = 2", "FORMAT = 3"), "Upgrade Boundwise"),
    ]:
        path.write_text(damaged)
        with pytest.raises(bw.BoundwiseError, match=message):
            bw.load(path)
    with pytest.raises(bw.BoundwiseError, match="cannot read"):
        bw.load(tmp_path / "absent.py")
