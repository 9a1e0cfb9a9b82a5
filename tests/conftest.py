import os
import shutil
import tempfile

import matplotlib


def pytest_configure(config):
    """Start from a cold cache, which the workers and the subprocesses then share."""
    matplotlib.use("agg")
    if "BOUNDWISE_CACHE" not in os.environ:
        folder = os.environ["BOUNDWISE_CACHE"] = tempfile.mkdtemp(prefix="boundwise-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
