"""Other libraries change the floating-point mode. Then we refuse, and never return a bound."""

import ctypes
import platform
from contextlib import contextmanager

import numpy as np
import pytest
from support import plants

import boundwise as bw

pytestmark = pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64"), reason="sets the x86-64 MXCSR"
)

MODES = {
    "downward": 0x2000,
    "upward": 0x4000,
    "toward zero": 0x6000,
    "flush to zero": 0x8000,
    "denormals are zero": 0x0040,
}


@contextmanager
def changed(bits):
    libm, saved = ctypes.CDLL("libm.so.6"), (ctypes.c_uint32 * 8)()
    libm.fegetenv(saved)
    libm.fesetenv((ctypes.c_uint32 * 8)(*saved[:7], saved[7] | bits))
    try:
        yield
    finally:
        libm.fesetenv(saved)


@pytest.mark.parametrize("specialize", [False, True])
@pytest.mark.parametrize("mode", MODES)
def test_a_changed_mode_is_refused(mode, specialize):
    plant, y = plants.driven_pendulum(), np.zeros((2, 1))
    observer = bw.design(plant).compile(specialize=specialize)
    for action in (
        lambda: observer.run(y, y),
        lambda: observer.step(y[0], 0.0),
        lambda: observer.run_batch([y], [y]),
        lambda: bw.design(plant),
        lambda: bw.enclose(plants.x1 / 3, {plants.x1: (1, 2)}),
    ):
        with pytest.raises(bw.BoundwiseError, match="rounding mode"), changed(MODES[mode]):
            action()
    if specialize:
        with pytest.raises(FloatingPointError), changed(MODES[mode]):
            observer._engine.module.run(y, y)
    assert not observer.run(y, y).conflict.any()
