import io
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support.harness import example

import boundwise as bw


@cache
def bounds_of(name):
    module = example(name)
    return bw.design(module.plant).compile().run(bw.simulate(module.plant, 8, d=module.d).y)


def renamed(bounds, instances=None, **metadata):
    origin = bounds._origin
    origin = replace(
        origin,
        metadata=replace(origin.metadata, **metadata),
        instances=instances or origin.instances,
    )
    return bw.Bounds(bounds._records, origin)


def test_the_text_reads_back_to_the_same_doubles(tmp_path):
    bounds = bounds_of("accelerometer")
    assert bounds.to_csv(tmp_path / "out.csv") is None
    assert (tmp_path / "out.csv").read_text() == bounds.to_csv()
    read = pd.read_csv(tmp_path / "out.csv", dtype=str).map(float)
    assert list(read) == [
        "time",
        "z_lower",
        "z_upper",
        "s_lower",
        "s_upper",
        "d_lower",
        "d_upper",
        "conflict",
    ]
    assert read.time.tolist()[:4] == [0, 0.07, 0.14, 0.21]
    assert np.array_equal(read[["z_upper", "s_upper"]], bounds.upper)
    assert np.array_equal(read[["d_lower"]], bounds.input_lower) and read.d_lower[7] == -np.inf
    pd.testing.assert_frame_equal(
        read.astype({"conflict": bool}), bounds.to_pandas(), check_exact=True
    )


def test_each_agent_follows_the_whole():
    bounds = bounds_of("unicycle")
    whole, own = bounds.to_pandas(), bounds.agents[3].to_pandas()
    assert list(whole)[: len(own.columns)] == list(own) and len(whole.columns) == 1 + 7 * 13
    assert all(own[header].equals(whole[f"{header}[3]"]) for header in list(own)[1:])
    assert np.array_equal(own.d2_upper, bounds.agents[3]["d2"][1])


def test_each_mode_says_whether_it_is_possible():
    bounds = bounds_of("sparse_attack")
    whole, own = bounds.to_pandas(), bounds.modes["s1"].to_pandas()
    assert whole.step.tolist() == list(range(8)) and "possible" not in whole
    assert whole["possible[a]"].all() and not whole["possible[s1]"].all()
    assert list(own)[-2:] == ["conflict", "possible"] and own.possible.equals(whole["possible[s1]"])


def test_awkward_names_stay_distinct_and_are_no_formulas():
    states, instances = (
        ["=x", "=x_lower[a", 'b,"c"', "time"],
        ["a_lower[b", "b", "c", "d", "e", "f"],
    )
    bounds = renamed(bounds_of("unicycle"), instances, states=states)
    read = pd.read_csv(io.StringIO(bounds.to_csv()))
    assert len(read.columns) == 1 + 7 * 13
    assert list(read)[1] == "'=x_lower" and list(read)[5] == 'b,"c"_lower'


def test_without_pandas(monkeypatch):
    bounds = bounds_of("accelerometer")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(bw.BoundwiseError, match="pip install pandas"):
        bounds.to_pandas()
