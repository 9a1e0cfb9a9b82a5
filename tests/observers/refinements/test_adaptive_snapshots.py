"""Saving, restoring and copying an observer whose adaptive set is running."""

import json
import zipfile
from copy import copy, deepcopy

import numpy as np
import pytest
from support.carts import half_steps
from support.harness import assert_holds
from support.noise import width
from support.sets import piece_count, running_sets
from support.swings import STEPS, assert_gravity_is_held, design, swing_run, troubled_swing

import boundwise as bw
from boundwise.codegen.adaptive.layout import CENTRE, SIZE, SLACK

pytestmark = pytest.mark.filterwarnings("ignore::boundwise.ConflictWarning")


@pytest.mark.parametrize("kind", ["plain", "ode", "modes", "network"])
def test_a_handover_at_every_half_step_gives_the_same_bits(kind, tmp_path):
    (_, y, u), path = troubled_swing(is_ode=kind == "ode"), tmp_path / "saved"
    steady, moving, other = (design(kind).compile() for _ in range(3))
    expected, records, pieces = half_steps(steady, y, u, 0, 50), [], []
    for half in range(50):
        records += [*half_steps(moving, y, u, half, half + 1)]
        moving.save(path)
        other.reset()
        other.restore(path)
        pieces.append(piece_count(other))
        moving, other = other, moving
    assert np.array(records).tobytes() == expected.tobytes()
    assert max(pieces[::2]) > 1 and max(pieces[1::2]) > 1


@pytest.mark.parametrize("copied", [copy, deepcopy])
def test_a_copy_has_pieces_of_its_own(copied):
    (_, y, u), observer = swing_run(), design().compile()
    half_steps(observer, y, u, 0, 3)
    twin = copied(observer)
    assert piece_count(twin) > 1
    expected = half_steps(observer, y, u, 3, 30)
    assert half_steps(twin, y, u, 3, 30).tobytes() == expected.tobytes()


def saved_after(halves, path, **options):
    (_, y, u), observer = swing_run(), design(**options).compile()
    half_steps(observer, y, u, 0, halves)
    observer.save(path)
    return observer


def finish(observer, halves):
    """The last bounds of the run, all of which hold the truth."""
    run = swing_run()
    if halves % 2:
        observer.predict(run.u[halves // 2])
    for k in range((halves + 1) // 2, STEPS):
        bounds = observer.step(run.y[k], run.u[k])
        assert_holds(bounds, run.x[k])
        assert_gravity_is_held(bounds)
    return bounds


@pytest.mark.parametrize("halves", [2, 3, 24])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"adaptive": False}),
        ({"adaptive": False}, {}),
        ({}, {"pieces": 0}),
        ({}, {"pieces": 3}),
        ({"pieces": 3}, {}),
    ],
    ids=str,
)
def test_another_design_continues_soundly(first, second, halves, tmp_path):
    saved_after(halves, tmp_path / "saved", **first)
    observer = design(**second).compile()
    observer.restore(tmp_path / "saved")
    bounds = finish(observer, halves)
    assert bool(running_sets(observer)) == second.get("adaptive", True)
    if halves == 24:  # Gravity is narrowed by one design or the other, and stays so.
        assert width(bounds["gravity"]) < 1


def rewrite(path, change):
    with zipfile.ZipFile(path) as members:
        manifest, numbers = json.loads(members.read("manifest.json")), members.read("numbers.f64")
    numbers = np.frombuffer(numbers, "<f8").copy()
    change(manifest["units"][""], numbers)
    with zipfile.ZipFile(path, "w") as members:
        members.writestr("manifest.json", json.dumps(manifest))
        members.writestr("numbers.f64", numbers.tobytes())


@pytest.mark.parametrize("halves", [6, 7])
def test_a_file_without_sets_or_parameters_as_the_first_release_wrote(halves, tmp_path):
    def as_released(instance, numbers):
        del instance["sets"], instance["slots"]["reported gravity"]

    saved_after(halves, path := tmp_path / "saved", adaptive=False)
    rewrite(path, as_released)
    observer = design().compile()
    half_steps(observer, *swing_run(seed=1)[1:], 0, 30)  # None of this may survive.
    observer.restore(path)
    assert not running_sets(observer)
    assert width(finish(observer, halves)["gravity"]) < 1


def in_part(key, value):
    return lambda instance, numbers: instance["sets"][0].update({key: value})


def in_piece(key, value):
    return lambda instance, numbers: instance["sets"][0]["sets"][-1].update({key: value})


def in_numbers(key, at, value):
    return lambda instance, numbers: numbers.put(
        instance["sets"][0]["sets"][-1][key][0] + at, value
    )


DAMAGE = {
    "no list of sets": in_part("sets", 7),
    "an age that is text": in_part("age", "old"),
    "negative generators": in_piece("generators", -1),
    "rows of another length": in_piece("generators", 9973),
    "no rows": in_piece("rows", [0, 0]),
    "rows beyond the file": in_piece("rows", [10**9, 12]),
    "a short box": in_piece("box", [0, 2]),
    "no substep": in_piece("substep", 0.0),
    "a substep that is not dyadic": in_piece("substep", 0.3),
    "a negative slack": in_numbers("rows", SLACK, -1.0),
    "a negative size": in_numbers("rows", SIZE, -1.0),
    "a centre that is NaN": in_numbers("rows", CENTRE, np.nan),
    "a side that is NaN": in_numbers("box", 0, np.nan),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_set_is_refused_and_changes_nothing(damage, tmp_path):
    assert piece_count(saved_after(2, path := tmp_path / "saved")) > 1
    rewrite(path, DAMAGE[damage])
    observer = saved_after(5, tmp_path / "other")
    before = observer._engine.state.tobytes()
    with pytest.raises(bw.BoundwiseError, match="not a whole saved observer"):
        observer.restore(path)
    assert observer._engine.state.tobytes() == before
