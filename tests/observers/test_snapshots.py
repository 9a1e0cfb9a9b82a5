"""Saving and restoring a running observer."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support.carts import (
    STEPS,
    cart,
    cart_run,
    design,
    half_steps,
    learning_cart,
    spring,
    troubled_run,
)
from support.harness import ROOT
from support.noise import assert_between, width

import boundwise as bw
from boundwise.modeling.errors import ConflictWarning
from boundwise.results.records import EXCESS

pytestmark = pytest.mark.filterwarnings("ignore::boundwise.modeling.errors.ConflictWarning")

STORED = Path(__file__).parents[1] / "fixtures" / "cart_format1.observer"


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in ("pool", "grid", "input", "modes", "network")),
        ("plain", {"coordinates": ((1, 1),)}),
        ("plain", {"cells": 3}),
    ],
)
def test_a_run_that_is_handed_over_at_every_half_step_gives_the_same_bits(kind, options, tmp_path):
    (y, drive), path = troubled_run(), tmp_path / "saved"
    steady, moving, other = (design(kind, **options).compile() for _ in range(3))
    expected = half_steps(steady, y, drive, 0, 2 * STEPS)
    assert expected[12, 0, EXCESS] > 0 and expected[-1, 0, EXCESS] == 0
    assert kind != "modes" or (expected[11, 1:, EXCESS] > 0).tolist() == [False, True, True]
    records = []
    for half in range(2 * STEPS):
        records += [*half_steps(moving, y, drive, half, half + 1)]
        moving.save(path)
        other.reset()
        other.restore(path)
        moving, other = other, moving
    assert np.array(records).tobytes() == expected.tobytes()
    steady.save(tmp_path / "steady")
    assert (tmp_path / "steady").read_bytes() == path.read_bytes()


def test_lone_agents_are_handed_over_between_their_messages(tmp_path):
    y, drive = troubled_run()

    def run(hand_over):
        agents = [design("network").agent(name).compile() for name in ("left", "right")]
        history = []
        for k in range(STEPS):
            for agent, reading in zip(agents, y[k], strict=True):
                agent.update([reading])
                hand_over(agent)
            for agent, message in zip(
                agents, [sender.message() for sender in agents[::-1]], strict=True
            ):
                history += [message.tobytes(), agent.receive(message)._records.tobytes()]
                hand_over(agent)
                agent.predict(drive[k])
                hand_over(agent)
        return history

    def through_a_file(agent):
        agent.save(tmp_path / "agent")
        agent.reset()
        agent.restore(tmp_path / "agent")

    assert run(through_a_file) == run(lambda agent: None)


CONTINUE = """
import sys
import numpy as np
from support.carts import STEPS, design, half_steps, troubled_run

observer = design("grid").compile()
observer.restore(sys.argv[1])
np.save(sys.argv[2], half_steps(observer, *troubled_run(), 19, 2 * STEPS))
"""


def test_a_new_process_continues_with_the_same_bits(tmp_path):
    observer, paths = design("grid").compile(), [tmp_path / "saved", tmp_path / "records.npy"]
    half_steps(observer, *troubled_run(), 0, 19)
    observer.save(paths[0])
    expected = half_steps(observer, *troubled_run(), 19, 2 * STEPS)
    environment = {**os.environ, "PYTHONHASHSEED": "1", "PYTHONPATH": str(ROOT / "tests")}
    command = [sys.executable, "-c", CONTINUE, *paths]
    subprocess.run(command, env=environment, check=True)
    assert np.load(paths[1]).tobytes() == expected.tobytes()


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("pool", {"window": 1}),
        ("input", {"window": 1}),
        ("modes", {"window": 8}),
        ("plain", {"form": "jss", "window": 8}),
        ("plain", {"coordinates": ((1, 1),)}),
        ("plain", {"cells": 3}),
    ],
)
def test_another_design_continues_soundly(kind, options, tmp_path):
    states, y, drive = cart_run()
    observers = [design(kind).compile(), design(kind, **options).compile()]
    for half in range(2 * STEPS):
        if half % 7 == 0:  # Both ways, and both between steps and within one.
            observers[0].save(tmp_path / "saved")
            observers.reverse()
            observers[0].reset()
            observers[0].restore(tmp_path / "saved")
        if half % 2:
            observers[0].predict(drive[half // 2])
            continue
        bounds = observers[0].update(y[half // 2])
        assert not bounds.conflict and bounds.width.max() <= 0.04 + 1e-9  # One sample's worth.
        assert_between((bounds.lower, bounds.upper), states[half // 2])
    if kind == "modes":
        assert [bool(mode.possible) for mode in bounds.modes.values()] == [True, False, False]
    if kind == "pool":
        envelope = observers[0].learned("r")(states[:, 0])
        assert_between(envelope, spring(states[:, 0]))
        assert width(envelope).max() < 0.5


def test_a_fault_keeps_its_explanation_in_another_design(tmp_path):
    first, second = (
        design("modes").compile(),
        design("modes", synthesis="l1", window=1).compile(),
    )
    _, y, drive = cart_run()
    before = first.run(y[:10], drive[:10])
    first.save(tmp_path / "saved")
    second.restore(tmp_path / "saved")
    assert second.step(y[10], drive[10]).modes[3].explain() == before.modes[3].explain(9)


def test_the_stored_file_still_opens_and_continues_soundly():
    """It was saved after 20 steps of `cart_run`. Never write it again: add a file for a new format."""
    states, y, drive = cart_run()
    observer = bw.design(learning_cart()).compile()
    observer.restore(STORED)
    assert "at step 20" in repr(observer)
    y[20] = np.nan  # So that this row rests on the file alone.
    for k in range(20, STEPS):
        bounds = observer.step(y[k], drive[k])
        assert not bounds.conflict and bounds.width.max() < 0.2
        assert_between((bounds.lower, bounds.upper), states[k])
    points = np.linspace(-2, 2, 41)
    assert_between(observer.learned("r")(points), spring(points))


# ---- Refusals


@pytest.fixture
def saved(tmp_path):
    observer, (_, y, drive) = design("plain").compile(), cart_run()
    observer.run(y[:8], drive[:8])
    observer.save(tmp_path / "saved")
    return tmp_path / "saved"


def assert_refused(observer, path, message):
    before = observer._engine.state.tobytes(), observer._updated
    with pytest.raises(bw.BoundwiseError, match=message):
        observer.restore(path)
    assert (observer._engine.state.tobytes(), observer._updated) == before


def rewrite(path, change):
    with zipfile.ZipFile(path) as members:
        manifest, numbers = json.loads(members.read("manifest.json")), members.read("numbers.f64")
    numbers = np.frombuffer(numbers, "<f8").copy()
    change(manifest, manifest["units"][""], numbers)
    with zipfile.ZipFile(path, "w") as members:
        members.writestr("manifest.json", json.dumps(manifest))
        members.writestr("numbers.f64", numbers.tobytes())


def test_every_truncation_is_refused(saved):
    observer, whole = design("plain").compile(), saved.read_bytes()
    for length in range(0, len(whole), 3):
        saved.write_bytes(whole[:length])
        assert_refused(observer, saved, "not a whole saved observer")


def test_a_changed_byte_is_refused_or_changes_nothing(saved):
    observer, whole = design("plain").compile(), saved.read_bytes()
    observer.restore(saved)
    expected, refused = observer._engine.state.tobytes(), 0
    for at in range(len(whole)):
        saved.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        try:
            observer.restore(saved)
        except bw.BoundwiseError:
            refused += 1
        assert observer._engine.state.tobytes() == expected
    assert refused > len(whole) - 150  # The rest are such fields of the archive as its dates.


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda top, instance, numbers: top.update(format=2), "format 2, which is newer"),
        (lambda top, instance, numbers: top.update(format="1"), "not a whole"),
        (lambda top, instance, numbers: top.pop("late_fault"), "not a whole"),
        (lambda top, instance, numbers: instance.update(clock=-1), "not a whole"),
        (lambda top, instance, numbers: instance["history"][-1][1].insert(0, 10**9), "not a whole"),
        (
            lambda top, instance, numbers: instance["slots"].update({"reported x": [10**9, 2]}),
            "not a whole",
        ),
        (lambda top, instance, numbers: numbers.put(-1, np.nan), "not a whole"),
        # A box may be empty after a prediction, but not after an update.
        (
            lambda top, instance, numbers: (top.update(updated=True), numbers.put(0, 100)),
            "not a whole",
        ),
    ],
)
def test_a_file_that_makes_no_sense_is_refused(saved, change, message):
    observer = design("plain").compile()
    observer.update([0.5, 0.5])
    rewrite(saved, change)
    assert_refused(observer, saved, message)


def test_another_model_or_agent_is_refused(saved):
    assert_refused(design("input").compile(), saved, "another version of the model 'cart'")
    renamed = bw.design(cart(name="trolley"), window=1).compile()
    assert_refused(renamed, saved, "from 'cart', not from the model 'trolley'")
    assert_refused(renamed, saved.with_name("absent"), "cannot read .*absent")
    design("network").agent("left").compile().save(saved)
    right = design("network").agent("right").compile()
    assert_refused(right, saved, "from agent 'left', but this observer is agent 'right'")
    assert_refused(design("network").compile(), saved, "this observer is the whole network")


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def fail(*args):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    observer = design("plain").compile()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(bw.BoundwiseError, match="No space left"):
        observer.save(saved)
    assert saved.read_bytes() == before and os.listdir(saved.parent) == [saved.name]


def test_a_restored_conflict_is_not_warned_of_again(saved, recwarn):
    observer = design("plain").compile()
    with pytest.warns(ConflictWarning):
        observer.update([9.0, 9.0])
    observer.save(saved)
    observer.reset()
    observer.restore(saved)
    observer.predict([0.0])
    assert not recwarn and not observer.update([0.0, 0.0]).conflict
