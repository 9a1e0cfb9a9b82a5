"""A copy of a running observer is independent, and continues with the same bits."""

import copy
import os
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp

import boundwise as bw

pytestmark = pytest.mark.filterwarnings("ignore::boundwise.ConflictWarning")

x, u, w, v, v2 = sp.symbols("x u w v v2")
NOISE = {w: (-0.01, 0.01), v: (-0.1, 0.1)}
WAYS = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda observer: pickle.loads(pickle.dumps(observer)),
}
in_every_way = pytest.mark.parametrize("duplicate", WAYS.values(), ids=WAYS)


def tank(leak=0):
    return bw.Plant(
        {x: x + u + w + leak},
        outputs={"y": x + v},
        inputs=[u],
        noise=NOISE,
        initial={x: (-9, 9)},
        domain={u: (-1, 1), x: (-9, 9)},
    )


def bits(observer, readings=(1.05, None, 0.97, 1.0)):
    return [observer.step(y, 0.0)._records.tobytes() for y in readings]


@in_every_way
def test_stepping_a_copy_leaves_the_original_in_its_place(duplicate):
    observer = bw.design(tank()).compile()
    observer.step(1.0, 0.0)
    twin = duplicate(observer)
    assert twin.step(np.array([1.19]), 0.0)["x"] == pytest.approx((1.09, 1.11))
    assert observer.step(None, 0.0)["x"] == pytest.approx((0.89, 1.11))
    assert "step 2" in repr(observer)
    assert twin.step(None, 0.0)["x"] == pytest.approx((1.08, 1.12))


@in_every_way
@pytest.mark.parametrize("moment", ["start", "step", "update", "conflict", "late conflict"])
def test_a_copy_continues_with_the_same_bits(duplicate, moment):
    observer = bw.design(tank()).compile()
    if moment != "start":
        bits(observer)
    if moment in ("update", "late conflict"):
        observer.update(1.02)
    if moment == "conflict":
        assert observer.step(5.0, 0.0).conflict
    if moment == "late conflict":
        observer.predict(3.0)
    twin = duplicate(observer)
    if moment == "update":
        twin.predict(0.01)
        observer.predict(0.01)
    assert bits(twin) == bits(observer)


@in_every_way
def test_a_copy_keeps_its_modes_and_what_it_has_learned(duplicate):
    leak = bw.unknown_function("leak", lipschitz=0.1, prior=(-1, 1))
    sound, leaking = sp.Symbol("sound"), ("leak", 1)
    observer = bw.design(bw.Modes({sound: tank(0.5), leaking: tank(leak(x))})).compile()
    bits(observer, [1.0] * 20)
    twin = duplicate(observer)
    learned = twin.learned("leak", leaking)(1.0)
    assert learned == observer.learned("leak", leaking)(1.0)
    assert -0.5 < learned[0] <= 0 <= learned[1] < 0.5
    assert bits(twin) == bits(observer)
    assert not twin.step(1.0, 0.0).modes[sound].possible
    twin.reset()
    assert copy.deepcopy(observer.learned("leak", leaking))(1.0)[1] < 0.5


@in_every_way
def test_an_agent_is_copied_between_its_messages(duplicate):
    plant = bw.Plant(
        {x: x + w},
        outputs={"near": x + v, "far": x + v2},
        noise=NOISE | {v2: (-0.1, 0.1)},
        initial={x: (-9, 9)},
    )
    sensors, hears = {"a": ["near"], "b": ["far"]}, {"a": ["b"], "b": ["a"]}
    design = bw.design(bw.Network(plant, sensors=sensors, hears=hears))
    agent, neighbour = design.agent("a").compile(), design.agent("b").compile()
    agent.update(1.0)
    neighbour.update(1.15)
    twin, message = duplicate(agent), neighbour.message()
    alone = agent.message().tobytes()
    assert twin.receive(message)["x"] == pytest.approx((1.05, 1.1))
    assert agent.message().tobytes() == alone
    agent.receive(message)
    for member in (agent, twin):
        member.predict()
        member.update(1.08)
    assert twin.message().tobytes() == agent.message().tobytes()


@in_every_way
def test_the_users_attributes_are_copied_too(duplicate):
    observer = bw.design(tank()).compile()
    observer.notes = ["north tank"]
    twin = duplicate(observer)
    assert twin.notes == ["north tank"]
    assert (twin.notes is observer.notes) == (duplicate is copy.copy)


def test_a_loaded_observer_goes_on_in_a_process_with_an_empty_cache(tmp_path):
    bw.design(tank()).write(tmp_path / "tank.py")
    observer = bw.load(tmp_path / "tank.py")
    (tmp_path / "tank.py").unlink()
    bits(observer)
    observer.update(1.02)
    script = (
        "import pickle, sys\n"
        "observer = pickle.load(sys.stdin.buffer)\n"
        "observer.predict(0.01)\n"
        "print(observer.step(1.0, 0.0)._records.tobytes().hex())\n"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps(observer),
        env=os.environ | {"BOUNDWISE_CACHE": str(tmp_path / "cache")},
        capture_output=True,
        check=True,
    ).stdout
    observer.predict(0.01)
    assert printed.decode().strip() == bits(observer, [1.0])[0].hex()


def test_a_pickle_names_one_class_and_refuses_a_newer_format():
    """Whatever it names has to stay importable under that name."""
    observer = bw.design(tank()).compile()
    operations = pickletools.genops(pickle.dumps(observer, protocol=3))
    named = {argument for operation, argument, _ in operations if operation.name == "GLOBAL"}
    assert named == {"boundwise.observer Observer"}
    with pytest.raises(bw.BoundwiseError, match="Upgrade"):
        observer.__setstate__(observer.__getstate__() | {"format": 2})
