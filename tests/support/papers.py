"""Runs a publication's script without compiling, and keeps its figures out of the tree."""

import importlib

import boundwise as bw
from support.harness import ROOT, interpreted


def script(name, monkeypatch, folder):
    """The module examples/papers/NAME.py, whose figures then go into that folder."""
    monkeypatch.syspath_prepend(ROOT / "examples/papers")
    monkeypatch.setattr(importlib.import_module("_shared"), "FIGURES", folder)
    monkeypatch.setattr(bw.Design, "compile", interpreted)
    return importlib.import_module(name)
