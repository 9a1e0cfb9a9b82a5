"""The cache may save time, and may never change a result."""

import os
import shutil
import signal
import subprocess
import sys
import time
from importlib.util import spec_from_file_location

import numpy as np
import pytest
import sympy as sp
from support.harness import ROOT

import boundwise as bw
from boundwise import BoundwiseError
from boundwise.codegen import cache, modules, pruning

SCRIPT = """
import numpy, sympy, boundwise as bw
x = sympy.Symbol("x")
observer = bw.design(bw.Plant({x: x / 4}, outputs={}, initial={x: 1})).compile(specialize=True)
print(round(observer.run(numpy.empty((2, 0))).lower[1, 0], 9), len(observer._engine.kernel.stats.cache_hits))
"""


def start(folder, prelude="", **more):
    environment = os.environ | {"BOUNDWISE_CACHE": str(folder)} | more
    command = [sys.executable, "-W", "error", "-c", prelude + SCRIPT]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def result(process):
    return process.communicate()[0].split()


def test_a_kill_two_processes_at_once_and_corruption(tmp_path):
    killed = start(tmp_path, "import os\nos.replace = lambda *_: os.kill(os.getpid(), 9)\n")
    assert result(killed) == [] and killed.returncode == -signal.SIGKILL
    assert list(tmp_path.glob(".boundwise-*.tmp"))

    first, second = start(tmp_path), start(tmp_path)
    assert result(first)[0] == result(second)[0] == "0.25"
    result(start(tmp_path))  # The two may have left each other's checksum.
    assert result(start(tmp_path)) == ["0.25", "1"]

    for path in tmp_path.rglob("*"):
        if path.is_file() and path.suffix != ".sha256" and path.stat().st_size:
            content = bytearray(path.read_bytes())
            content[len(content) // 2] ^= 0xFF
            path.write_bytes(content)
    assert result(start(tmp_path)) == ["0.25", "0"]


def test_a_home_that_cannot_be_written(tmp_path):
    (home := tmp_path / "home").touch()  # Nothing can be made under a file, even by root.
    process = start("", HOME=str(home), XDG_CACHE_HOME="")
    assert result(process) == ["0.25", "0"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_the_cache_is_private(tmp_path, monkeypatch):
    monkeypatch.setenv("BOUNDWISE_CACHE", str(folder := tmp_path / "cache"))
    assert cache.folder() == folder
    assert folder.stat().st_mode & 0o077 == 0
    umask = os.umask(0)
    try:
        cache.remembered("key", lambda: 1)
    finally:
        os.umask(umask)
    assert {entry.stat().st_mode & 0o777 for entry in folder.iterdir()} == {0o600}
    folder.chmod(0o777)
    assert cache.folder() != folder


def test_entries_go_by_content_and_by_toolchain(tmp_path, monkeypatch):
    monkeypatch.setenv("BOUNDWISE_CACHE", str(tmp_path))
    assert [cache.remembered("key", lambda i=i: i) for i in (1, 2)] == [1, 1]
    assert cache.remembered("other key", lambda: 3) == 3
    monkeypatch.setattr(cache, "toolchain", lambda: "a later release")
    assert cache.remembered("key", lambda: 4) == 4


def age(path, days):
    os.utime(path, (time.time() - days * pruning.DAY,) * 2)


def test_what_is_long_unused_is_pruned_once_a_day_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setenv("BOUNDWISE_CACHE", str(tmp_path))
    for key in ("used", "unused"):
        cache.remembered(key, lambda: "old")
    module = tmp_path / modules.import_source(f"# {tmp_path}").__name__
    (users_file := tmp_path / "my.design").touch()
    for entry in tmp_path.iterdir():
        age(entry, 0.5 if entry.suffix == ".pruned" else 31)
    cache.remembered("used", lambda: "new")
    cache.remembered("first", lambda: 1)
    assert module.exists()
    age(tmp_path / "boundwise.pruned", 1.5)
    cache.remembered("second", lambda: 2)
    assert users_file.exists() and not module.exists()
    assert [cache.remembered(key, lambda: "new") for key in ("used", "unused")] == ["old", "new"]


def test_the_least_recently_used_are_pruned_until_the_rest_fits(tmp_path, monkeypatch):
    monkeypatch.setattr(pruning, "MOST_BYTES", 250)
    entries = [tmp_path / f"{days:040}.design" for days in (3, 5, 2, 4)]
    for entry in entries:
        entry.write_bytes(bytes(100))
        age(entry, int(entry.stem))
    pruning.prune_daily(tmp_path)
    assert [entry.exists() for entry in entries] == [True, False, True, False]


def test_the_order_of_the_noises_does_not_shift_their_factors():
    x, w, v = sp.symbols("x w v")
    noise, y = {w: (-1, 1), v: (-1, 1)}, np.array([0.0, 5.0])
    for order in (noise, dict(reversed(noise.items()))):
        plant = bw.Plant({x: w}, outputs={"y": x + 2 * v}, noise=order, initial={x: 0})
        assert bw.calibrate(plant, y).scales == pytest.approx({"w": 3, "v": 2}, rel=0.02)


def test_parameters_keep_the_order_in_which_they_are_declared():
    x, p, q = sp.symbols("x p q")
    for parameters in ({p: (0, 1), q: (5, 6)}, {q: (5, 6), p: (0, 1)}):
        plant = bw.Plant({x: p - q}, outputs={}, parameters=parameters, initial={x: 0})
        bounds = bw.design(plant).compile().step([])
        assert bounds.parameter_lower.tolist() == [low for low, _ in parameters.values()]


def test_the_report_has_the_assumptions_of_its_own_symbols():
    for assumed in ({}, {"integer": True}):
        x = sp.Symbol("x", **assumed)
        report = bw.design(bw.Plant({x: -x}, outputs={}, initial={x: (1, 2)})).report
        assert ("x is integer" in " ".join(str(report).split())) == bool(assumed)


LAYERS = ("modeling", "codegen", "observers")


@pytest.mark.parametrize("layer", LAYERS)
def test_the_key_reads_every_source_file_and_template(layer):
    root = ROOT / layer
    expected = {path for path in root.rglob("*") if path.suffix in (".py", ".in")}
    assert expected and expected <= {root / name for name in cache.source_files(layer)}


@pytest.fixture
def copied_source(tmp_path, monkeypatch):
    """A copy of the package's source, which the key then reads in place of the real one."""
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, tmp_path / layer, ignore=shutil.ignore_patterns("*.pyc"))

    def find_spec(name):
        return spec_from_file_location(name, tmp_path / name.split(".")[1] / "__init__.py")

    monkeypatch.setattr(cache, "find_spec", find_spec)
    return tmp_path


def test_a_change_deep_in_the_tree_alters_the_key(copied_source):
    key = cache.toolchain.__wrapped__
    keys = [key()]
    (copied_source / "codegen/__pycache__").mkdir(exist_ok=True)
    (copied_source / "codegen/__pycache__/cache.pyc").write_text("no source")
    assert key() == keys[0]
    for name in (
        "modeling/arithmetic/intervals.py",
        "codegen/kernels/history.py",
        "codegen/c/templates/prelude.c.in",
        "codegen/python/templates/module.py.in",
        "observers/runtime/engine.py",
    ):
        path = copied_source / name
        path.write_bytes(path.read_bytes() + b" ")
        keys.append(key())
    path.rename(path.with_stem("engine_moved"))
    keys.append(key())
    assert len(set(keys)) == len(keys)


@pytest.mark.parametrize("layer", LAYERS)
def test_source_that_cannot_be_found_is_an_error(layer, copied_source):
    shutil.rmtree(copied_source / layer)
    with pytest.raises(BoundwiseError, match=f"cannot find the source of boundwise.{layer}"):
        cache.toolchain.__wrapped__()
