"""What `make gallery` prints and returns, and its yardsticks on a plant that is solved by hand."""

import json

import numpy as np
import pytest
import sympy as sp

from benchmarks.gallery import measure, page
from benchmarks.gallery.__main__ import main
from benchmarks.gallery.cases import Case
from benchmarks.gallery.truth import simulate
from benchmarks.gallery.yardsticks import ekf, lp_hull

x, v = sp.symbols("x v")
CONSTANT = Case(
    name="constant",
    dynamics={x: x},
    continuous=False,
    dt=1,
    outputs={"y": x + v},
    noise={v: (-0.5, 0.5)},
    initial={x: (-5, 5)},
    steps=20,
    x0=[1],
    true_parameters=[],
    u=lambda k: (),
)


def exact_widths(truth):
    """A constant lies in the intersection of its readings' intervals."""
    return 1 - (np.maximum.accumulate(truth.y) - np.minimum.accumulate(truth.y))


def test_the_lp_hull_of_a_linear_plant_is_exact():
    truth = simulate(CONSTANT)
    assert lp_hull(CONSTANT, truth, [3, 19]) == pytest.approx(exact_widths(truth)[[3, 19]])


def test_the_filter_averages_the_readings_of_a_constant():
    truth = simulate(CONSTANT)
    lower, upper = ekf(CONSTANT, truth)
    information = 12 / 10**2 + 12 * 20
    assert (lower + upper)[-1] / 2 == pytest.approx(12 * truth.y.sum() / information)
    assert (upper - lower)[-1] == pytest.approx(6 / np.sqrt(information))


@pytest.fixture
def run_on_the_constant(monkeypatch):
    monkeypatch.setattr(measure, "read_case", lambda name: CONSTANT)
    return lambda *options: main(["--plants", "spring", "--noise", "uniform", *options])


def test_the_table_and_the_json_give_the_width(run_on_the_constant, tmp_path, capsys):
    assert run_on_the_constant("--json", str(tmp_path / "results.json")) == 0
    width = exact_widths(simulate(CONSTANT))[10:].mean()
    (result,) = json.loads((tmp_path / "results.json").read_text())
    assert [*result["width"], *result["lp_width"]] == pytest.approx([width, width])
    assert f"| spring | x | {width:.3g} / {width:.3g} / " in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::boundwise.BoundwiseWarning")
@pytest.mark.parametrize(
    "signal, message", [("x", "1 missed rows and 0 conflicts"), ("y", "and 1 conflicts")]
)
def test_a_miss_or_a_conflict_fails_the_run(
    run_on_the_constant, monkeypatch, capsys, signal, message
):
    truth = simulate(CONSTANT)
    getattr(truth, signal)[-1] += 3
    monkeypatch.setattr(measure, "simulate", lambda case, noise: truth)
    assert run_on_the_constant("--no-yardsticks") == 1
    assert message in capsys.readouterr().err


def test_the_page_gets_new_tables_for_the_plants_that_were_run(
    run_on_the_constant, monkeypatch, tmp_path, capsys
):
    old = page.PAGE.read_text("utf-8")
    monkeypatch.setattr(page, "PAGE", tmp_path / "gallery.md")
    page.PAGE.write_text(old, "utf-8")
    with pytest.raises(SystemExit):
        run_on_the_constant("--page")
    assert "--page needs every noise" in capsys.readouterr().err
    assert main(["--plants", "spring", "--page"]) == 0
    (before, after), (still_before, new) = (
        text.split("<!-- widths of spring -->") for text in (old, page.PAGE.read_text("utf-8"))
    )
    table, _, still_after = new.partition("<!-- end -->")
    assert (still_before, still_after) == (before, after.partition("<!-- end -->")[2])
    width = exact_widths(simulate(CONSTANT))[10:].mean()
    assert f"| `x` | {width:.3g} | {width:.3g} | " in table and "misses no row." in table
