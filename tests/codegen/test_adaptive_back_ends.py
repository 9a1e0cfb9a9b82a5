"""The adaptive set as machine code: numba and C give the same bits, and both report parameters."""

import os
import pickle
import subprocess
from functools import cache

import numpy as np
import pytest
from support import c
from support.carts import half_steps
from support.harness import assert_same_bits, interpreted
from support.sets import piece_count
from support.swings import assert_gravity_is_held, design, swing_run, troubled_swing

pytestmark = [
    pytest.mark.filterwarnings("ignore::boundwise.ConflictWarning"),
    pytest.mark.filterwarnings("ignore:the data contradict"),
]

PRINT_GRAVITY = r"""
#include <stdio.h>
#include "observer.h"

int main(void) {
    static observer_state state;
    observer_bounds bounds;
    double row[OBSERVER_OUTPUTS + OBSERVER_INPUTS];
    if (observer_init(&state) != OBSERVER_OK) return 1;
    while (fread(row, sizeof row, 1, stdin) == 1) {
        if (observer_step(&state, row, row + OBSERVER_OUTPUTS, &bounds) < 0) return 2;
        printf("%a %a\n", bounds.parameter_lower[0], bounds.parameter_upper[0]);
    }
    return 0;
}
"""


@cache
def compiled(kind):
    return design(kind).compile()


@pytest.mark.parametrize("kind", ["plain", "ode"])
def test_c_gives_numbas_bits_through_pieces_and_a_conflict(kind):
    (_, y, u), observer = troubled_swing(is_ode=kind == "ode"), compiled(kind)
    observer.run(y[:2], u[:2])
    assert piece_count(observer) > 1
    expected = observer.run(y, u)
    assert expected.conflict[20] and expected.parameter_upper[19] - expected.parameter_lower[19] < 1
    assert_same_bits(c.c_observer(design(kind)).run(y, u), expected)


def test_python_alone_gives_numbas_bits():
    _, y, u = swing_run()
    bounds = interpreted(design(), wholly=True).run(y[:4], u[:4])
    assert_same_bits(bounds, compiled("plain").run(y[:4], u[:4]))


def test_c_reports_parameters_under_the_sanitizers(tmp_path):
    _, y, u = troubled_swing(is_ode=True)
    c.write_c(c.program_of(design("ode")), tmp_path)
    (tmp_path / "main.c").write_text(PRINT_GRAVITY)
    sanitizers = "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"
    c.build(tmp_path, *c.STRICT, *sanitizers, "main.c", "observer.c", "-o", "main", "-lm")
    # Containers may forbid the ptrace that finding leaks needs.
    environment = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}
    rows = np.hstack([y, u]).tobytes()
    done = subprocess.run([tmp_path / "main"], input=rows, capture_output=True, env=environment)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    ends = np.reshape([*map(float.fromhex, done.stdout.decode().split())], (-1, 2))
    np.testing.assert_array_equal(ends.T, compiled("ode").run(y, u)["gravity"])


def test_a_batch_gives_the_bits_of_its_runs():
    runs, observer = [troubled_swing(), *(swing_run(seed=i) for i in range(9))], compiled("plain")
    batch = observer.run_batch([run.y for run in runs], [run.u for run in runs])
    for i, run in enumerate(runs):
        assert batch._records[i].tobytes() == observer.run(run.y, run.u)._records.tobytes()


def test_a_pickle_in_mid_step_keeps_its_pieces():
    (_, y, u), observer = swing_run(), compiled("plain")
    observer.reset()
    half_steps(observer, y, u, 0, 3)
    twin = pickle.loads(pickle.dumps(observer))
    assert piece_count(twin) == piece_count(observer) > 1
    assert half_steps(twin, y, u, 3, 40).tobytes() == half_steps(observer, y, u, 3, 40).tobytes()


def test_the_module_reports_parameters_from_run_and_from_a_state():
    (_, y, u), module = troubled_swing(), design().compile(specialize=True)._engine.module
    bounds, expected = module.run(y, u), compiled("plain").run(y, u)
    assert_gravity_is_held(bounds)
    np.testing.assert_array_equal(bounds.parameter_lower, expected.parameter_lower)
    np.testing.assert_array_equal(bounds.parameter_upper, expected.parameter_upper)
    state = module.init()
    np.testing.assert_array_equal(module.parameter_bounds(state), [[1], [4]])
    for k in range(len(y)):
        np.testing.assert_array_equal(module.step(state, y[k], u[k]).lower, expected.lower[k])
        lower, upper = module.parameter_bounds(state)
        assert expected.parameter_lower[k] <= lower <= 2.5 <= upper <= expected.parameter_upper[k]
