"""Finds the data sets, which are kept outside the repository."""

import os
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).resolve().parent.parent


def data_file(name: str) -> Path:
    """The path of a data file. Skips the calling test if it is absent."""
    folder = Path(os.environ.get("BOUNDWISE_DATA") or REPOSITORY.parent / "shared" / "data")
    if not (folder / name).exists():
        pytest.skip(f"{name} is not in {folder}; set BOUNDWISE_DATA to the data folder")
    return folder / name
