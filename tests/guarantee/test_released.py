"""The modules and saved observers that a release wrote keep working. fixtures/freeze.py made them."""

import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support.harness import assert_holds, loaded_interpreted
from support.released_models import BOUNDS, MODELS, POINTS, SAVED_ON, STEPS, design, follow, stacked

import boundwise as bw

RELEASE = Path(__file__).parents[1] / "fixtures" / "release_0_1_0"
COMPILED = "plain"  # Python runs the text of the others, which saves compiling them.
LATER = slice(SAVED_ON + 1, STEPS)
MOMENTS = ["updated", "predicted"]


@pytest.fixture(scope="module", params=MODELS)
def frozen(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    with zipfile.ZipFile(RELEASE / f"{request.param}.zip") as archive:
        archive.extractall(folder)
    log, results = (dict(np.load(folder / f"{part}.npz")) for part in ("log", "results"))
    return SimpleNamespace(name=request.param, folder=folder, log=log, results=results)


def old_observer(frozen):
    load = bw.load if frozen.name == COMPILED else loaded_interpreted
    return load(frozen.folder / "module.py")


def restore(observer, frozen, moment):
    observer.restore(frozen.folder / f"{moment}.observer")
    if moment == "updated":
        observer.predict(frozen.log["u"][SAVED_ON])


def assert_frozen_bits(results, frozen, rows=slice(None)):
    for part in BOUNDS:
        expected = frozen.results[part][rows]
        np.testing.assert_array_equal(results[part], expected, err_msg=part, strict=True)


def test_an_old_module_gives_the_frozen_bits(frozen):
    observer, log = old_observer(frozen), frozen.log
    assert_frozen_bits(follow(observer, log, range(STEPS)), frozen)
    if "messages" in log:  # `run` and `step` leave no room for an agent's exchange.
        return
    bounds = observer.run(log["y"], log["u"])
    assert_holds(bounds, log["x"], log["d"])
    assert_frozen_bits({part: getattr(bounds, part) for part in BOUNDS}, frozen)
    observer.reset()
    steps = [observer.step(y, u) for y, u in zip(log["y"], log["u"], strict=True)]
    assert_frozen_bits(stacked(steps), frozen)
    if frozen.name == COMPILED:
        batch = observer.run_batch(np.stack([log["y"]] * 3), np.stack([log["u"]] * 3))
        for record in range(3):
            assert_frozen_bits({part: getattr(batch, part)[record] for part in BOUNDS}, frozen)


@pytest.mark.parametrize("moment", MOMENTS)
def test_an_old_saved_observer_continues_in_its_module_with_the_frozen_bits(frozen, moment):
    observer = old_observer(frozen)
    restore(observer, frozen, moment)
    if "learned" in frozen.results:
        np.testing.assert_array_equal(observer.learned("drag")(POINTS), frozen.results["learned"])
    assert_frozen_bits(follow(observer, frozen.log, range(STEPS)[LATER]), frozen, LATER)


@pytest.mark.parametrize("moment", MOMENTS)
def test_an_old_saved_observer_continues_in_todays_design(frozen, moment):
    today = design(frozen.name)
    restored, fresh = today.compile(), today.compile()
    log = {key: frozen.log[key] for key in ("y", "u")}  # Messages belong to the old design.
    restore(restored, frozen, moment)
    for u in log["u"][: LATER.start]:
        fresh.predict(u)
    if "learned" in frozen.results:
        lower, upper = restored.learned("drag")(POINTS)
        drag = POINTS / (1 + POINTS**2)
        assert ((lower <= drag) & (drag <= upper)).all()
        old_lower, old_upper = frozen.results["learned"]
        assert (old_upper - old_lower).min() < 0.4  # The prior is 4 wide.
        assert (upper - lower <= (old_upper - old_lower) * (1 + 1e-9)).all()

    kept, lost = (follow(observer, log, range(STEPS)[LATER]) for observer in (restored, fresh))
    x, d = frozen.log["x"][LATER], frozen.log["d"][LATER]
    assert not kept["conflict"].any()
    assert ((kept["lower"] <= x) & (x <= kept["upper"])).all()
    assert ((kept["input_lower"] <= d) & (d <= kept["input_upper"])).all()
    kept_width, lost_width = ((run["upper"] - run["lower"])[0, 1] for run in (kept, lost))
    assert kept_width < 0.8 * lost_width  # Of the state that no honest sensor reads.
    if frozen.name == "modes":
        assert not restored.step(None, 0.0).modes["s"].possible
        assert fresh.step(None, 0.0).modes["s"].possible
