"""The warning about a run whose last bounds say nothing."""

import copy
import warnings
import zipfile
from functools import cache

import numpy as np
import pytest
import sympy as sp
from support.harness import ROOT, loaded_interpreted
from support.plants import first_state_measured, v, w, within, x1, x2, x3

import boundwise as bw

pytestmark = pytest.mark.filterwarnings("error")
ZEROS = np.zeros(30)


@cache
def drifting():
    """x2 spreads by 0.1 a step, and fills its domain after ten. x3 is a point."""
    third = (sp.Rational(1, 3),) * 2
    plant = bw.Plant(
        {x1: x1 / 2 + w, x2: x2 + w, x3: x3},
        outputs={"y": x1 + v},
        noise=within(0.1, w, v),
        initial=within(1, x1, x2) | {x3: third},
        domain=within(2, x1, x2) | {x3: third},
    )
    return bw.design(plant, adaptive=False).compile()


def test_a_run_that_fills_the_domain_warns_once_and_a_shorter_one_does_not():
    drifting().run(ZEROS[:5])
    drifting().run(ZEROS[:0])
    with pytest.warns(bw.BoundwiseWarning) as caught:
        copy.copy(drifting()).run(ZEROS)
    (warning,) = caught
    assert str(warning.message).startswith("the bounds of 'x2' end as wide as the domain. ")
    assert warning.filename == __file__
    drifting().reset()
    assert [drifting().step(y) for y in ZEROS][-1].width[1] == 4


def test_a_last_conflict_is_warned_of_only_as_that():
    spoiled = np.append(ZEROS[1:], 50)
    with pytest.warns(bw.BoundwiseWarning) as caught:
        drifting().run(spoiled)
    assert [warning.category for warning in caught] == [bw.ConflictWarning]
    with pytest.warns(bw.BoundwiseWarning) as caught:
        drifting().run_batch([ZEROS, spoiled, ZEROS])
    assert len(caught) == 2 and "'x2' end as wide as the domain in 2 of the 3" in str(
        caught[1].message
    )


def test_an_infinite_end_names_the_input_and_its_range_helps():
    def run(**more):
        d = sp.Symbol("d")
        plant = first_state_measured({x1: x2, x2: d}, within(0.1, v), unknown_inputs=[d], **more)
        bw.design(plant, adaptive=False).compile().run(ZEROS)

    with pytest.warns(bw.BoundwiseWarning, match="'x2' end infinite. Give 'd' a range in domain="):
        run()
    with warnings.catch_warnings(action="error"):
        run(domain={"d": (-1, 1)})


def test_a_module_of_format_1_knows_its_domain(tmp_path):
    with zipfile.ZipFile(ROOT / "tests/fixtures/release_0_1_0/ode.zip") as archive:
        observer = loaded_interpreted(archive.extract("module.py", tmp_path))
    lost = np.full((150, len(observer._metadata.outputs)), np.nan)
    with pytest.warns(bw.BoundwiseWarning, match="as wide as the domain. See whether samples are"):
        bounds = observer.run(lost, np.full(150, np.nan))
    assert bounds.width[-1].max() == 6


def test_modes_are_held_to_the_hull_of_their_domains():
    def mode(gain, reach):
        dynamics = {x1: gain * x1, x2: x2 + w}
        return first_state_measured(dynamics, within(0.1, w, v), domain=within(reach, x2))

    modes = bw.Modes({"still": mode(1, 2), "decaying": mode(0, 3)})
    observer = bw.design(modes, adaptive=False).compile()
    observer.run(ZEROS + 0.5)
    with pytest.warns(bw.BoundwiseWarning, match="'x2' end as wide"):
        observer.run(ZEROS)
