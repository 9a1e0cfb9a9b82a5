"""The generated module's own `run` and `step`, as a program without Boundwise calls them."""

import os
import subprocess
import sys
from collections import namedtuple
from functools import cache

import numba
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal

import boundwise as bw
from boundwise.codegen.machine.loading import import_observer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

Swapped, Ordered = namedtuple("Swapped", "b a"), namedtuple("Ordered", "a b")
NONE = np.empty(0)


@cache
def design(error=0.1):
    """Two states that take any value within 9, and a sensor on each."""
    a, b, v, e, w, r = sp.symbols("a b v e w r")
    noise = {v: (-error, error), e: (-error, error), w: (-9, 9), r: (-9, 9)}
    initial = {a: (-9, 9), b: (-9, 9)}
    return bw.design(
        bw.Plant({a: w, b: r}, outputs={"a": a + v, "b": b + e}, noise=noise, initial=initial)
    )


@pytest.fixture
def module():
    return import_observer(design()._module_text())


def test_run_matches_columns_by_name(module):
    frame = pd.DataFrame({"note": ["p", "q"], "b": [2.0, 2.0], "a": [1.0, 1.0]})
    for y in (
        frame,
        frame.to_dict("list"),
        frame.to_dict("records"),
        frame.to_records(),
        [row for _, row in frame.iterrows()],
        [Swapped(2, 1)] * 2,
        pd.DataFrame([[1, 2]] * 2),
    ):
        assert_allclose(module.run(y).lower, [[0.9, 1.9]] * 2)
    with pytest.raises(ValueError, match=r"came with the names \['b', 'c'\]"):
        module.run(pd.DataFrame({"b": [1], "c": [2]}))
    for index in ([0, 1, 5], pd.to_datetime([0, 1, 5], unit="s", utc=True)):
        with pytest.warns(UserWarning, match="index is uneven"):
            module.run(pd.DataFrame(np.ones((3, 2)), index=index))


def test_run_keeps_masks_at_any_depth(module):
    row = np.ma.array([1.0, 5.0], mask=[False, True])
    for y in (np.ma.stack([row]), [row], [[1.0, np.ma.masked]], [(1, np.ma.array(5, mask=True))]):
        assert_allclose(module.run(y).lower, [[0.9, -9]])


def test_step_refuses_what_is_no_state_and_misplaced_names(module):
    y, state = np.array([1.0, 2.0]), module.init()
    strided = np.repeat(state, 2)[::2]
    for wrong in (strided, state.view(np.int64), np.zeros_like(state), state[1:]):
        with pytest.raises(ValueError, match="contiguous float64 copy"):
            module.step(wrong, y, NONE)
    assert_array_equal(strided, state)
    assert_allclose(module.step(strided.copy(), y, NONE).lower, [0.9, 1.9])
    with pytest.raises(ValueError, match="in that order"):
        module.step(state, Swapped(2.0, 1.0), NONE)
    assert_allclose(module.step(state, Ordered(1.0, 2.0), NONE).lower, [0.9, 1.9])


def test_the_module_keeps_to_numbas_public_face_and_names_what_is_missing(monkeypatch):
    text = design()._module_text()
    assert "numba.core" not in text
    monkeypatch.delattr(numba.extending.models, "ArrayModel")
    with pytest.raises(ImportError, match=f"does not work with numba {numba.__version__}"):
        exec(text, {"__name__": "observer"})


WITHOUT_JIT = """
import numpy as np, boundwise as bw, observer
assert np.allclose(bw.load("observer.py").run_batch(np.ones((2, 3, 2))).lower, 0.9)
assert np.allclose(observer.step(observer.init(), np.ones(2), np.empty(0)).lower, 0.9)
"""


def test_batches_and_steps_run_without_the_jit(tmp_path, module):
    assert module.ABOUT["in_lanes"]
    design().write(tmp_path / "observer.py")
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", WITHOUT_JIT], cwd=tmp_path, env=environment, check=True)


def test_replacing_an_observer_warns_of_callers_caches(tmp_path):
    for _ in range(2):
        design().write(path := tmp_path / "observer.py")
    with pytest.warns(bw.BoundwiseWarning, match="cache=True"):
        design(0.2).write(path)
    assert path.read_text() == design(0.2)._module_text()
