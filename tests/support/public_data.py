"""Finds the data sets, which are kept outside the repository."""

import os
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).resolve().parents[2]


def data_file(name: str) -> Path:
    """The path of a data file. If it is absent the test skips, or fails where data is required."""
    folder = Path(os.environ.get("BOUNDWISE_DATA") or REPOSITORY.parent / "shared" / "data")
    if not (folder / name).exists():
        give_up = pytest.fail if os.environ.get("BOUNDWISE_REQUIRE_DATA") else pytest.skip
        give_up(f"{name} is not in {folder}; set BOUNDWISE_DATA to the data folder")
    return folder / name
