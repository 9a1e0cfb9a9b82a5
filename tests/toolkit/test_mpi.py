import os
import shutil
import subprocess
import sys
from importlib.util import find_spec

import pandas as pd
import pytest
from support.harness import ROOT

from boundwise.cli.main import main

UNICYCLE = str(ROOT / "examples/unicycle.py")
MPIEXEC = shutil.which("mpiexec", path=os.path.dirname(sys.executable)) or shutil.which("mpiexec")
needs_mpi = pytest.mark.skipif(not (MPIEXEC and find_spec("mpi4py")), reason="needs the mpi extra")

# Three agents in a one-way ring, so that a conflict takes both rounds to travel.
RING = """\
import sympy as sp
import boundwise as bw
x, w, v = sp.symbols("x:3"), sp.symbols("w:3"), sp.symbols("v:3")
ring = bw.Plant({x[i]: x[i] + w[i] for i in range(3)}, initial=dict.fromkeys(x, (-1, 1)),
    outputs={f"y{i}": x[i] + v[i] for i in range(3)}, noise=dict.fromkeys(w + v, (-0.1, 0.1)))
plant = bw.Network(ring, sensors={i: f"y{i}" for i in range(3)},
    hears={0: [2], 1: [0], 2: [1]}, rounds=2)
"""
FAULTY = """\
import sys
from mpi4py import MPI
from boundwise.cli.main import main
from boundwise.observers.runtime.engine import Engine

def advance_some(self, *args, real=Engine.advance_some, calls=[]):
    calls.append(None)
    if len(calls) == 30:
        raise MemoryError("planted")
    real(self, *args)

if MPI.COMM_WORLD.rank == 1:
    Engine.advance_some = advance_some
sys.exit(main())
"""


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def on_ranks(count, *words, program=("-m", "boundwise")):
    line = [MPIEXEC, "-n", str(count), sys.executable, *program, "run", *words, "--mpi"]
    return subprocess.run(
        line, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=300
    )


def log_with_an_outlier(plant):
    assert main(["simulate", plant, "--steps", "40", "-o", "log.csv"]) == 0
    log = pd.read_csv("log.csv")
    log.iloc[10, 2], log.iloc[25, 1] = 50.0, None
    log.to_csv("log.csv", index=False)


@needs_mpi
@pytest.mark.parametrize(("plant", "count"), [(UNICYCLE, 2), (UNICYCLE, 4), ("ring.py", 4)])
def test_ranks_give_the_bytes_of_one_process(tmp_path, capfd, plant, count):
    (tmp_path / "ring.py").write_text(RING)
    log_with_an_outlier(plant)
    assert main(["run", plant, "log.csv", "-o", "alone.csv"]) == 1
    result = on_ranks(count, plant, "log.csv", "-o", "spread.csv")
    assert (result.returncode, result.stdout, result.stderr) == (1, "", capfd.readouterr().err)
    assert (tmp_path / "spread.csv").read_bytes() == (tmp_path / "alone.csv").read_bytes()


@needs_mpi
def test_ranks_narrow_a_parameter_as_one_process_does(tmp_path):
    drifting = RING.replace("x[i] + w[i]", "x[i] + w[i] + sp.Symbol('drift')")
    drifting = drifting.replace("initial=", "parameters={sp.Symbol('drift'): (-1, 1)}, initial=")
    (tmp_path / "ring.py").write_text(drifting)
    assert main(["simulate", "ring.py", "--steps", "20", "-o", "log.csv"]) == 0
    assert main(["run", "ring.py", "log.csv", "-o", "alone.csv"]) == 0
    assert on_ranks(2, "ring.py", "log.csv", "-o", "spread.csv").returncode == 0
    assert (tmp_path / "spread.csv").read_bytes() == (tmp_path / "alone.csv").read_bytes()
    last, drift = pd.read_csv("spread.csv").iloc[-1], pd.read_csv("log.csv").drift_true[0]
    assert last.index[-1] == "drift_upper[2]"
    assert drift - 0.25 < last.drift_lower <= drift <= last.drift_upper < drift + 0.25


@needs_mpi
def test_a_failure_on_one_rank_ends_all(tmp_path):
    log_with_an_outlier(UNICYCLE)
    (tmp_path / "old.csv").write_text("old")
    result = on_ranks(2, UNICYCLE, "log.csv", "-o", "old.csv", program=("-c", FAULTY))
    assert result.returncode == 2
    assert result.stderr == "boundwise: error: on rank 1: MemoryError: planted\n"
    assert sorted(os.listdir()) == ["log.csv", "old.csv"]
    assert (tmp_path / "old.csv").read_text() == "old"


@needs_mpi
def test_only_a_network_is_spread():
    result = on_ranks(2, str(ROOT / "examples/pendulum.py"), "log.csv")
    assert result.returncode == 2 and result.stderr.count("--mpi is for a Network") == 1


def test_without_mpi4py(monkeypatch, capfd):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert main(["run", UNICYCLE, "log.csv", "--mpi"]) == 2
    assert "pip install mpi4py mpich" in capfd.readouterr().err
