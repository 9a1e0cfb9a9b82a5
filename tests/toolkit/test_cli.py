import io
import json
import os
import pickle
import signal
import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support.c import c_observer
from support.harness import ROOT, example, loaded_interpreted
from support.public_data import data_file

import boundwise as bw
from boundwise.cli import streaming
from boundwise.cli.main import main
from boundwise.logs import lines
from boundwise.modeling.errors import for_command_line, option

PENDULUM, ACCELEROMETER, UNICYCLE, SPARSE_ATTACK = (
    ROOT / f"examples/{name}.py"
    for name in ("pendulum", "accelerometer", "unicycle", "sparse_attack")
)
TANK = """\
import sympy as sp
import boundwise as bw
h, u, w, v = sp.symbols("h u w v")
plant = bw.Plant({h: h / 2 + u + w}, outputs={"level": h + v}, inputs=[u], dt=0.1,
    noise={w: (-0.01, 0.01), v: (-0.05, 0.05)}, initial={h: (0, 9)}, domain={h: (-9, 9)})
"""
PROGRAM = [sys.executable, "-m", "boundwise"]


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Runs a command line in a folder that has tank.py, and gives its status and both streams."""
    monkeypatch.chdir(tmp_path)
    write("tank.py", TANK)

    def run(*words):
        status = main([str(word) for word in words])
        return status, *capfd.readouterr()

    return run


def write(name, text):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)


def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str).map(float)


@cache
def observer(name):
    return bw.design(example(name).plant).compile()


def test_an_error_spells_its_options_for_its_reader_and_spares_quoted_text():
    cause = bw.BoundwiseError("'raise max_gap' is no number. Give ", option("dt_unit", "h"), ".")
    error = pickle.loads(pickle.dumps(bw.BoundwiseError("row 2: ", cause)))
    assert error.args == ("row 2: 'raise max_gap' is no number. Give dt_unit='h'.",)
    assert for_command_line(error) == "row 2: 'raise max_gap' is no number. Give --dt-unit 'h'."


def test_help_and_version_load_nothing_heavy():
    code = "import sys, boundwise.cli.main as c; c.main(['run', '-h']); c.main(['--version'])\n"
    code += "print({'numpy', 'sympy', 'numba', 'matplotlib'} & set(sys.modules))"
    out = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "--column NAME=HEADER" in out
    assert out.splitlines()[-2:] == [f"boundwise {bw.__version__}", "set()"]


def test_the_measured_pendulum_is_held(command):
    log = data_file("pendulum/pendulum.csv")
    assert command("run", PENDULUM, log, "-o", "out.csv") == (0, "", "")
    out, truth = pd.read_csv("out.csv"), pd.read_csv(log)
    assert list(out) == [
        "time",
        "theta_lower",
        "theta_upper",
        "omega_lower",
        "omega_upper",
        "conflict",
    ]
    assert len(out) == 5491
    assert truth.theta_ref.between(out.theta_lower, out.theta_upper).all()
    assert truth.omega_ref.between(out.omega_lower, out.omega_upper).all()
    assert (out.omega_upper - out.omega_lower)[100:].mean() <= 0.205


def test_the_measured_acceleration_is_held(command):
    log = data_file("vertical/vertical.csv")
    status, text, _ = command("run", ACCELEROMETER, log)
    out, truth = frame(text), pd.read_csv(log)
    assert status == 0 and len(out) == 1896
    assert truth.accel_true.between(out.d_lower, out.d_upper).all()
    assert (out.d_upper - out.d_lower).median() <= 1.19


@pytest.mark.parametrize("name", ["accelerometer", "unicycle", "sparse_attack"])
@pytest.mark.parametrize("doubles", [1, 500, 1 << 20])
def test_any_cut_of_the_log_gives_the_bytes_of_a_whole_run(command, monkeypatch, name, doubles):
    monkeypatch.setattr(streaming, "DOUBLES_AT_ONCE", doubles)
    monkeypatch.setattr(lines, "_BLOCK_BYTES", 900)
    plant, module = ROOT / f"examples/{name}.py", example(name)
    assert command("simulate", plant, "--steps", 40, "--seed", 3, "-o", "log.csv")[0] == 0
    truth = bw.simulate(module.plant, 40, d=module.d, seed=3)
    assert command("run", plant, "log.csv")[:2] == (0, observer(name).run(truth.y).to_csv())


def test_a_log_shorter_than_the_delay(command):
    write("log.csv", "z\n1.5\n")
    assert (
        command("run", ACCELEROMETER, "log.csv")[1] == observer("accelerometer").run([1.5]).to_csv()
    )


def test_a_gap_is_two_steps_and_has_no_row(command):
    write("log.csv", "time,level,u\n0.1,8,0\n0.2,4,0\n0.3,2,0\n0.5,,0\n")
    status, text, _ = command("run", "tank.py", "log.csv")
    out = frame(text)
    assert status == 0 and out.time.tolist() == [0.1, 0.2, 0.3, 0.5]
    # Nobody logged u in the gap. Taken as one step, the level would have been close to 1.
    assert (out.h_lower[3], out.h_upper[3]) == (-9, 9)
    out = frame(command("run", "tank.py", "log.csv", "--column", "time=")[1])
    assert out.time.tolist() == [0, 0.1, 0.2, 0.3] and 0.9 < out.h_lower[3] < out.h_upper[3] < 1.1


@pytest.mark.parametrize("doubles", [1, 1 << 20])
def test_a_conflict_in_a_gap_flags_the_next_row(command, monkeypatch, doubles):
    monkeypatch.setattr(streaming, "DOUBLES_AT_ONCE", doubles)
    write("log.csv", "time,level,u\n0,8,20\n0.4,1,0\n0.5,0.5,0\n")
    status, text, errors = command("run", "tank.py", "log.csv")
    assert status == 1 and frame(text).conflict.tolist() == [0, 1, 0]
    assert "in a gap of the log (step 1, time 0.1)" in errors


def test_dates_come_back_as_dates(command):
    write(
        "log.csv",
        "time,level,u\n2024-01-31T12:00:00.0+01:00,8,0\n2024-01-31T12:00:00.1+01:00,4,0\n",
    )
    status, text, _ = command("run", "tank.py", "log.csv", "--plot", "out.svg")
    assert status == 0 and text.splitlines()[2].startswith("2024-01-31T11:00:00.100000Z,")


def test_a_conflict_says_where_and_by_how_much(command):
    write("log.csv", "A title\ntime,level,u\n0,8,0\n0.1,4,0\n0.2,5,0\n0.3,1,0\n")
    status, text, errors = command("run", "tank.py", "log.csv")
    assert status == 1 and frame(text).conflict.tolist() == [0, 0, 1, 0]
    assert errors.startswith(
        "boundwise: warning: conflict on row 5 of the log (step 2, time 0.2): output 'level' lies 2.9"
    )
    assert errors.count("\n") == 1


def test_many_conflicts_do_not_flood(command):
    write("log.csv", "level,u\n" + "100,0\n" * 3000)
    status, _, errors = command("run", "tank.py", "log.csv")
    assert status == 1 and errors.count("\n") == 9
    assert "conflict number 1000 on row 1001" in errors and "3000 conflicts in all" in errors


def test_check_reports_and_sets_the_status(command):
    _, text, _ = command("check", PENDULUM, "--json", "--window", 1)
    assert json.loads(text) == bw.design(example("pendulum").plant, window=1).report.to_dict()
    status, text, _ = command("check", "tank.py")
    assert status == 0 and "Certified widths" in text
    write("drift.py", TANK.replace("h / 2", "2 * h").replace("h + v", "v"))
    assert command("check", "drift.py")[0] == 1


def test_generate_writes_what_the_design_does(command, tmp_path):
    design = bw.design(example("unicycle").plant)
    design.agent(3).write("expected.py")
    printed = command("generate", UNICYCLE, "--agent", 3, "-o", "agent.py")
    size = loaded_interpreted("agent.py")._engine.state.nbytes
    assert printed == (0, f"The observer's state takes {size:,} bytes.\n", "")
    assert (tmp_path / "agent.py").read_bytes() == (tmp_path / "expected.py").read_bytes()
    assert command("generate", "tank.py", "-o", "tank.c", "--problems", "problems")[0] == 0
    assert (tmp_path / "tank.h").exists() and list(tmp_path.glob("problems/*.lp"))


@pytest.mark.parametrize("path", [PENDULUM, SPARSE_ATTACK], ids=lambda path: path.stem)
def test_generate_prints_the_size_that_the_compiler_gives_the_state(command, path):
    size = c_observer(bw.design(example(path.stem).plant)).state.nbytes
    status, printed, _ = command("generate", path, "-o", "observer.c")
    assert (status, printed) == (0, f"The observer's state takes {size:,} bytes.\n")


def test_simulate_writes_the_truth_under_its_own_headers(command):
    flags = "--steps", 9, "--mode", "s2", "--noise", "corners", "--seed", 5
    assert command("simulate", SPARSE_ATTACK, *flags, "-o", "log.csv") == (0, "", "")
    module, log = example("sparse_attack"), pd.read_csv("log.csv", dtype=str).map(float)
    truth = bw.simulate(module.plant, 9, d=module.d, mode="s2", noise="corners", seed=5)
    assert list(log)[:6] == ["step", "y1", "y2", "y3", "x1_true", "x2_true"]
    assert np.array_equal(log.to_numpy()[:, 1:], np.hstack([truth.y, truth.x, truth.d]))


@pytest.mark.parametrize(
    ("output", "header"),
    [
        ("h", "time h u h_true"),
        ("h_true", "time h_true u h_true_"),
        ("time", "timestamp time u h_true"),
    ],
)
def test_simulated_headers_never_collide(command, output, header):
    write("named.py", TANK.replace('"level"', repr(output)) + "u = lambda k: k / 4\n")
    assert command("simulate", "named.py", "--steps", 3, "-o", "log.csv")[0] == 0
    log = pd.read_csv("log.csv")
    assert list(log) == header.split() and log.u.tolist() == [0, 0.25, 0.5]


def test_the_plot_shows_the_truth_of_a_simulated_log(command, tmp_path):
    # In tank.py, u is only a symbol, and this d is no signal of a plant without unknown inputs.
    write("tank.py", TANK + "d = 0.2\n")
    assert command("simulate", "tank.py", "--steps", 20, "-o", "log.csv")[0] == 0
    assert command("run", "tank.py", "log.csv", "--plot", "out.svg")[0] == 0
    assert "<!-- truth -->" in (tmp_path / "out.svg").read_text()


def test_a_plant_file_may_print_and_import_its_neighbours(command):
    write("observers.py", "GAIN = 1")
    write("modeling.py", "raise RuntimeError")
    write(
        "signal.py",
        f"import observers, os\nprint('gain', observers.GAIN)\nos.write(1, b'raw')\n"
        f"if __name__ == '__main__': raise SystemExit\n{TANK}\n_made = plant\ndel plant\n"
        "def __getattr__(name):\n    if name == 'plant': return _made\n    raise AttributeError(name)",
    )
    status, text, errors = command("check", "signal.py", "--json")
    del sys.modules["observers"]
    assert status == 0 and json.loads(text)["certified"]
    assert "gain 1" in errors and "raw" in errors


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\ny = z", "bad.py, line 2: NameError: name 'z' is not defined"),
        ("x = 1\ndef f(:", "bad.py, line 2: SyntaxError"),
        ("\0", "null bytes"),
        ("raise SystemExit(0)", "bad.py, line 1: the file exits"),
        ("", "bad.py does not define it"),
        ("plant = 3", "bad.py gives it the type int"),
        ("def __getattr__(name): return name.nothing", "line 1: AttributeError"),
        (TANK.replace("inputs=[u],", ""), "bad.py, line 4: "),
        (TANK + "u = lambda k: 1 / (k - 1)", "bad.py, line 6: ZeroDivisionError"),
        (TANK.replace('"level"', '"u"'), "'u'"),
    ],
)
def test_a_bad_plant_file(command, text, message):
    write("bad.py", text)
    status, out, errors = command("simulate", "bad.py", "--steps", 3, "-o", "log.csv")
    assert (status, out) == (2, "") and message in errors and "Traceback" not in errors
    assert not os.path.exists("log.csv")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("check absent.py", "cannot read absent.py"),
        ("check tank.py --window 0", "at least 1"),
        ("check tank.py --synthesis milp", "must be one of"),
        ("generate tank.py -o tank.py", "also uses that file"),
        ("generate tank.py -o out.txt", ".py or .c"),
        ("generate tank.py -o out.py --agent 1", "--agent is for a Network"),
        ("simulate tank.py --steps 0 -o old.csv", "at least 1"),
        ("simulate tank.py --steps 3 --mode a -o old.csv", "no modes"),
        ("run log.csv tank.py", "comes first"),
        ("run tank.py absent.csv -o old.csv", "cannot read absent.csv"),
        ("run tank.py log.csv -o log.csv", "also uses that file"),
        ("run tank.py log.csv -o nowhere/out.csv", "folder does not exist"),
        ("run tank.py log.csv -o old.csv --plot out.doc", "must end in .png"),
        ("run tank.py log.csv -o old.csv --plot out.png --panel z", "no state"),
        ("run tank.py log.csv -o old.csv --column level", "NAME=HEADER"),
        ("run tank.py log.csv -o old.csv --column level=a --column level=b", "two headers"),
        ("run tank.py log.csv -o old.csv --tolerance 2", "--tolerance is a fraction"),
        ("run tank.py late.csv -o old.csv", "row 202, column 'level'"),
    ],
)
def test_bad_input_changes_no_file(command, tmp_path, monkeypatch, line, message):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", 64)
    write("log.csv", "level,u\n0,0\n")
    write("late.csv", "level,u\n" + "0,0\n" * 200 + "broken,0\n")
    write("old.csv", "old")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, _, errors = command(*line.split())
    assert status == 2 and message in errors and "Traceback" not in errors
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_failed_plot_leaves_the_table_as_it_was(command, tmp_path, monkeypatch):
    def disk_full(*args, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", disk_full)
    write("log.csv", "level,u\n0,0\n")
    write("old.csv", "old")
    status, _, errors = command("run", "tank.py", "log.csv", "-o", "old.csv", "--plot", "out.png")
    assert status == 2 and "cannot write 'out.png'" in errors
    assert (tmp_path / "old.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["log.csv", "old.csv", "tank.py"]


@pytest.mark.parametrize(
    ("log", "advice", "flags"),
    [
        ('level,u\n"1,234",0\n', "Give --decimal '.' or --decimal ','.", "--decimal ,"),
        ("height,u\n1,0\n", "say so: --column level=HEADER.", "--column level=height"),
        ("time,level,u\n01/02/2024 12:30,1,0\n", "--day-first or --month-first", "--month-first"),
        ("time,level,u\n0,0,0\n200,0,0\n", "raise --max-gap", "--time-unit ms"),
        ("time,level,u\n0,0,0\n0.11,0,0\n", "than dt, give --time-unit.", "--tolerance 0.2"),
        ("time (h),level,u\n0,0,0\n0.1,0,0\n", "Give --dt-unit 'h' or", "--dt-unit h"),
    ],
)
def test_the_readers_advice_names_flags_that_work(command, log, advice, flags):
    write("log.csv", log)
    status, _, errors = command("run", "tank.py", "log.csv", "--max-gap", 10)
    assert status == 2 and advice in errors
    assert command("run", "tank.py", "log.csv", "--max-gap", 10, *flags.split())[0] == 0


def test_each_line_of_a_stream_is_answered_before_the_next():
    module = example("accelerometer")
    y = bw.simulate(module.plant, 6, d=module.d).y[:, 0].tolist()
    expected = observer("accelerometer").run(y)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*PROGRAM, "run", ACCELEROMETER, "-"], text=True, **pipes) as process:
        answers = ""
        for k, value in enumerate(y):
            print("z\n" * (k == 0) + repr(value), file=process.stdin, flush=True)
            answers += "".join(process.stdout.readline() for _ in range(1 + (k == 0)))
        # The reader goes away, as `head` does.
        process.stdout.close()
        print(y[-1], file=process.stdin, flush=True)
        assert process.wait(60) == 141
        (warning,) = process.stderr.readlines()
    assert warning.startswith("boundwise: warning: no width is proved for 's'")
    out = frame(answers)
    assert np.array_equal(out.s_upper, expected["s"][1])
    assert np.array_equal(out["d[k-2]_lower"][2:], expected["d"][0][:-2])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_output_as_it_was(command, tmp_path, monkeypatch, number):
    monkeypatch.setattr(streaming.BoundsWriter, "write", lambda *_: signal.raise_signal(number))
    write("log.csv", "level,u\n0,0\n")
    write("old.csv", "old")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # Background jobs ignore it.
    try:
        result = command("run", "tank.py", "log.csv", "-o", "old.csv")
    finally:
        signal.signal(signal.SIGINT, before)
    assert result == (128 + number, "", "boundwise: interrupted.\n")
    assert (tmp_path / "old.csv").read_text() == "old" and len(os.listdir()) == 3


PUMP = TANK.replace("h, u,", "h, k, u,").replace('"h u', '"h k u').replace("+ u +", "+ k * u +")
PUMP = PUMP.replace("dt=0.1,", "dt=0.1, parameters={k: (1, 3)},")
PUMP += "u, x0, parameters, steps = [0, 1, 2] * 20, [4], {'k': 2.5}, 30\n"


def test_check_shows_the_widths_of_a_trial_run(command):
    write("pump.py", PUMP)
    status, text, errors = command("check", "pump.py")
    assert (status, errors) == (0, "")
    assert "Trial run: widths in one simulation of 30 steps, which is no proof" in text
    assert "rial run" not in command("check", "pump.py", "--no-trial")[1]
    assert "of 60 steps" in command("check", "pump.py", "--trial", 99)[1]
    trial = json.loads(command("check", "pump.py", "--json", "--trial", 60)[1])["trial"]
    command("simulate", "pump.py", "--steps", 60, "-o", "log.csv")
    last = frame(command("run", "pump.py", "log.csv")[1]).iloc[-1]
    assert {entry["name"]: entry["last"] for entry in trial["widths"]} == {
        "h": last.h_upper - last.h_lower,
        "k": last.k_upper - last.k_lower,
    }


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        ("", "the plant file defines no u for 'u'"),
        ("u = lambda k: 1 / (k - 1)", "tank.py, line 6: ZeroDivisionError"),
        ("u = 100", "outside its domain"),
        ("u = [[1, 2], [3]]", ""),
    ],
)
def test_a_trial_that_cannot_run_says_why_in_one_line(command, more, reason):
    write("tank.py", TANK + more)
    status, text, errors = command("check", "tank.py")
    last = text.splitlines()[-1]
    assert (status, errors) == (0, "") and last.startswith("No trial run: ") and reason in last


def test_parameters_go_through_logs_streams_and_plots(command, monkeypatch, tmp_path):
    write("pump.py", PUMP)
    assert command("simulate", "pump.py", "--steps", 60, "-o", "log.csv") == (0, "", "")
    log = pd.read_csv("log.csv")
    assert (
        list(log)[-2:] == ["h_true", "k_true"] and log.h_true[0] == 4 and set(log.k_true) == {2.5}
    )
    status, text, _ = command("run", "pump.py", "log.csv", "--plot", "k.svg", "--panel", "k")
    assert status == 0 and text.splitlines()[0].endswith("conflict,k_lower,k_upper")
    assert 2.4 < frame(text).k_lower.iloc[-1] <= 2.5
    assert "<!-- truth -->" in (tmp_path / "k.svg").read_text()
    with open("log.csv") as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        assert command("run", "pump.py", "-")[1] == text
    assert set(frame(command("run", "pump.py", "log.csv", "--adaptive", "off")[1]).k_lower) == {1}


def test_a_file_may_use_x0_and_parameters_for_other_things(command):
    write("pump.py", PUMP + "x0, parameters = [50], {k: (1, 3), 'mass': 2}\n")
    status, _, errors = command("simulate", "pump.py", "--steps", 60, "-o", "log.csv")
    assert status == 0 and errors.count("\n") == 1 and "x0 of pump.py is no point" in errors


def test_the_adaptive_flags(command):
    for word, is_on in {"auto": False, "on": True, "True": True, "false": False}.items():
        report = json.loads(command("check", "tank.py", "--json", "--adaptive", word)[1])
        assert report["parts"][0]["adaptive"] is is_on
    assert "pieces was not used" in command("check", "tank.py", "--pieces", 4)[1]
    for flags, message in {
        "--adaptive maybe": "--adaptive: expected auto, on or off",
        "--pieces 2.5": "--pieces: expected a whole number",
        "--pieces 999": "the limit is",
        "--adaptive off --pieces 4": "--pieces cuts the adaptive set, which --adaptive turns off",
    }.items():
        status, _, errors = command("generate", "tank.py", "-o", "out.py", *flags.split())
        assert status == 2 and message in errors


def test_a_run_that_ends_at_the_domain_names_the_state_and_a_sensor(command):
    write("blind.py", TANK.replace("h / 2", "2 * h").replace("h + v", "v"))
    write("log.csv", "level,u\n" + "0,0\n" * 20)
    status, _, errors = command("run", "blind.py", "log.csv", "--adaptive", "off")
    before, after = errors.splitlines()
    assert status == 0 and "for 'h', which the outputs seem not to see" in before
    assert "'h' end as wide as the domain. Add a sensor that reads 'h'" in after


UNEVEN_CART = """\
import numpy as np
import sympy as sp
import boundwise as bw
x, w, v = sp.symbols("x w v")
plant = bw.Plant.continuous({x: 10 + w}, outputs={"y": x + v},
    noise={w: (-1e-6, 1e-6), v: (-1e-3, 1e-3)}, initial={x: 0})
"""


@pytest.mark.parametrize(
    "stamps, second",
    [
        ("1.7e9 + np.array([0, 0.24, 0.3, 2, 3])", "1700000000.24"),
        ("np.array([0, 240, 300, 2000, 3000], 'm8[ms]')", "0.24"),
        ("np.array([0, 240, 300, 2000, 3000], 'M8[ms]')", "1970-01-01T00:00:00.240"),
    ],
)
def test_an_uneven_plant_is_simulated_at_its_files_stamps_and_run_at_the_logs(
    command, stamps, second
):
    write("cart.py", UNEVEN_CART)
    status, _, err = command("simulate", "cart.py", "--steps", 4, "-o", "log.csv")
    assert status == 2 and "define stamps =" in err
    write("cart.py", f"{UNEVEN_CART}stamps = {stamps}\n")
    status, _, err = command("simulate", "cart.py", "--steps", 6, "-o", "log.csv")
    assert status == 2 and "has 5 stamps" in err
    assert command("simulate", "cart.py", "--steps", 4, "-o", "log.csv")[0] == 0
    assert command("run", "cart.py", "log.csv", "-o", "out.csv", "--plot", "out.png")[0] == 0
    log, out = (pd.read_csv(name, dtype={"time": str}) for name in ("log.csv", "out.csv"))
    assert log["time"][1] == second and out["time"][1].startswith(second)
    for truth in (log["x_true"], [0, 2.4, 3, 20]):
        assert ((out["x_lower"] <= truth) & (truth <= out["x_upper"])).all()
    assert "one simulation of 5 steps" in command("check", "cart.py")[1]
