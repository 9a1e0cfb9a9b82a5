"""The checks around the tests: the fuzzer, the public data and the lowest versions."""

import multiprocessing
import os
import tomllib

import fuzz
import pytest
from packaging.requirements import Requirement
from support.public_data import REPOSITORY, data_file

forks = pytest.mark.skipif(
    multiprocessing.get_all_start_methods()[0] != "fork", reason="workers must inherit the patch"
)


def stand_in(seed):
    if seed == 5:
        os._exit(1)
    assert seed != 3, "the truth is lost"
    return {"something"}


@forks
def test_the_fuzzer_names_each_seed_that_fails_or_crashes(monkeypatch, capsys):
    monkeypatch.setattr(fuzz, "check", stand_in)
    assert fuzz.main(["--first=2", "--seeds=6", "--jobs=1"]) == 1
    printed = capsys.readouterr().out
    for part in ("the truth is lost", "Checked 6 models", "something 4", "Failing seeds: 3, 5"):
        assert part in printed
    assert fuzz.main(["--seeds=3", "--jobs=1"]) == 0


def test_the_fuzzer_does_not_pass_when_time_ran_out_before_any_model(capsys):
    assert fuzz.main(["--minutes=0", "--jobs=1"]) == 1
    assert "Checked 0 models" in capsys.readouterr().out


@pytest.mark.parametrize("required, outcome", [("", pytest.skip), ("1", pytest.fail)])
def test_missing_data_is_a_failure_where_it_is_required(required, outcome, monkeypatch, tmp_path):
    monkeypatch.setenv("BOUNDWISE_DATA", str(tmp_path))
    monkeypatch.setenv("BOUNDWISE_REQUIRE_DATA", required)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception)) as raised:
        data_file("absent.csv")
    assert raised.type is outcome.Exception


def requirements():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    return {need.name: need.specifier for need in map(Requirement, project["dependencies"])}


def test_every_dependency_has_a_lowest_version_for_make_oldest_to_try():
    for name, specifier in requirements().items():
        assert ">=" in {clause.operator for clause in specifier}, name


def test_the_qics_that_cannot_be_imported_is_not_allowed():
    assert "1.1.0" not in requirements()["qics"]
