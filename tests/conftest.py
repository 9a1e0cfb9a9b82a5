import gc
import os
import shutil
import tempfile

import matplotlib
import pytest

from boundwise.codegen.machine.library import general_library


def pytest_configure(config):
    """Start from a cold cache, which the workers and the subprocesses then share."""
    matplotlib.use("agg")
    gc.set_threshold(50_000, 20, 20)  # Each full collection walks all that sympy and numba keep.
    if "BOUNDWISE_CACHE" not in os.environ:
        folder = os.environ["BOUNDWISE_CACHE"] = tempfile.mkdtemp(prefix="boundwise-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture
def empty_cache(tmp_path):
    """For a fault: a design from the shared cache would lack it, and one with it must not get there."""
    general_library()  # Or else it would be compiled again.
    return lambda patch: patch.setenv("BOUNDWISE_CACHE", str(tmp_path / "cache"))
